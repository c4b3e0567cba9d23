"""Arrays known only by their measured responses."""

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.directions import ahead, to_angles, to_sines
from bahw.antenna.element import BACK_LOBE
from bahw.arrays import Complex, Mask, Real
from bahw.errors import InputError

MAX_RESPONSES = 2**22


class MeasuredArray(Array):
    """Complex `responses` [direction, element], measured at directions in any order and spacing.

    Any scale will do, and each direction may have a phase of its own. They are scaled so that
    the largest squared norm is the number of elements, and interpolated, which needs directions
    less than a beamwidth apart. Only the range that was measured is searched. Directions behind
    the array are left out, and taken to be 30 dB down. Without `elevation_deg` the array is taken
    to be a level line.

    >>> from bahw import LinearArray
    >>> line, azimuths = LinearArray(8), np.arange(-60, 61, 5)
    >>> measured = MeasuredArray(azimuths, 0.01 * line.steering(azimuths))
    >>> round(float(measured.gain(line.pencil(12.5), 12.5)), 2)
    8.0
    """

    azimuth_deg: Real  # [direction]
    elevation_deg: Real  # [direction]
    responses: Complex  # [direction, element], scaled

    def __init__(
        self, azimuth_deg: ArrayLike, responses: ArrayLike, elevation_deg: ArrayLike | None = None
    ) -> None:
        fields = _checked(azimuth_deg, responses, elevation_deg)
        for field in fields:
            field.flags.writeable = False
        self.azimuth_deg, self.elevation_deg, self.responses = fields
        self.elements = self.responses.shape[1]
        self._digest = hashlib.sha256(b"".join(field.tobytes() for field in fields)).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredArray) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"MeasuredArray({self.elements} elements, {len(self.responses)} directions)"

    def __reduce__(self) -> tuple[type["MeasuredArray"], tuple[Real, Complex, Real]]:
        return MeasuredArray, (self.azimuth_deg, self.responses, self.elevation_deg)

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        amplitude = np.where(ahead(azimuth_deg, elevation_deg) < -1e-9, BACK_LOBE**0.5, 1)
        return self._interpolant(to_sines(azimuth_deg, elevation_deg)) * amplitude[..., None]

    @cached_property
    def centre(self) -> tuple[float, float]:
        nearest = (
            np.clip(0, angles.min(), angles.max())
            for angles in (self.azimuth_deg, self.elevation_deg)
        )
        across, up = to_sines(*nearest)
        return float(across), float(up)

    def covers(self, sines: Real) -> Mask:
        covered = super().covers(sines)
        measured = self.azimuth_deg, self.elevation_deg
        for asked, known in zip(to_angles(sines), measured, strict=True):
            if np.ptp(known):
                covered &= (asked >= known.min() - 1e-6) & (asked <= known.max() + 1e-6)
        if not np.ptp(self.elevation_deg):
            covered &= np.abs(sines[..., 1] - self.centre[1]) < 1e-9
        return covered

    @cached_property
    def _interpolant(self) -> Callable[[Real], Complex]:
        from bahw.antenna.interpolation import Interpolant  # scipy is slow to load

        return Interpolant(self.azimuth_deg, self.elevation_deg, self.responses)


def _checked(
    azimuth_deg: ArrayLike, responses: ArrayLike, elevation_deg: ArrayLike | None
) -> tuple[Real, Real, Complex]:
    """The distinct directions in front of the array, in order, and their scaled responses."""
    try:
        azimuths = np.array(azimuth_deg, dtype=float)
        elevations = np.array(0 * azimuths if elevation_deg is None else elevation_deg, dtype=float)
        values = np.array(responses, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            "a measured array needs arrays of numbers: azimuth_deg [direction], responses "
            "[direction, element] and perhaps elevation_deg [direction]"
        ) from None
    if values.ndim != 2 or not azimuths.shape == elevations.shape == values.shape[:1]:
        raise InputError(
            f"the shapes do not agree: azimuth_deg {azimuths.shape}, elevation_deg "
            f"{elevations.shape}, responses {values.shape}; give one azimuth, one elevation and "
            "one row of responses for each direction"
        )
    if not 1 <= values.shape[1] <= MAX_ELEMENTS or values.size > MAX_RESPONSES:
        raise InputError(
            f"responses has shape {values.shape}; give 1 to {MAX_ELEMENTS} elements, and at most "
            f"{MAX_RESPONSES} values in all"
        )
    sound = np.isfinite(values).all(axis=1) & np.isfinite(azimuths) & (np.abs(elevations) <= 90)
    if not sound.all():
        raise InputError(
            f"direction {np.argmin(sound)} of the measured array has a NaN, an infinity or an "
            "elevation beyond 90 degrees; mend it or leave it out"
        )
    azimuths = np.where(np.abs(azimuths) > 180, (azimuths + 180) % 360 - 180, azimuths)
    front = np.flatnonzero(np.abs(azimuths) <= 90)
    places = to_sines(azimuths[front], elevations[front])[:, ::-1].round(9) + 0.0
    kept = front[np.unique(places, axis=0, return_index=True)[1]]
    if len(kept) < 2 or not values[kept].any():
        raise InputError(
            "a measured array needs responses, not all zero, in at least 2 directions with "
            "azimuths from -90 to 90 degrees; count azimuth from broadside"
        )
    values = values[kept]
    if abs(_largest_norm(values) - 1) > 1e-5:  # so that scaled responses come back unchanged
        values = values / _largest_norm(values)
    return azimuths[kept] + 0.0, elevations[kept] + 0.0, values.astype(np.complex64)


def _largest_norm(values: Complex) -> float:
    """As a share of the norm of as many ones."""
    largest = np.abs(values).max()
    return float(largest * np.sqrt(np.mean(np.abs(values / largest) ** 2, axis=1).max()))
