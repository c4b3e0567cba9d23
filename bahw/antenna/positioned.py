"""Arrays whose elements lie anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.directions import ahead, to_sines
from bahw.antenna.element import ElementPattern, check_element_pattern
from bahw.antenna.uniform import with_pattern
from bahw.arrays import Complex, Real
from bahw.errors import InputError

_MOST_BEAMS = 4096  # across the visible directions
_FLAT = 0.01  # in wavelengths


@dataclass(frozen=True, init=False)
class PositionedArray(Array):
    """Elements at `positions` [element, axis], in wavelengths: across, then up, then forward.

    Axes that are left out are 0. The element at (x, y, z) answers a plane wave with
    exp(j 2 pi (x sin az cos el + y sin el + z cos az cos el)), times the amplitude of
    `element_pattern`, which is as for `LinearArray`.

    >>> PositionedArray([[0, 0], [0.5, 0], [0.25, 0.43]]).steers_elevation
    True
    """

    positions: tuple[tuple[float, float, float], ...]
    element_pattern: ElementPattern

    def __init__(self, positions: ArrayLike, element_pattern: ElementPattern = 0.0) -> None:
        check_element_pattern(element_pattern)
        rows = tuple(map(tuple, _checked(positions).tolist()))
        vars(self).update(positions=rows, elements=len(rows), element_pattern=element_pattern)

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        turns = to_sines(azimuth_deg, elevation_deg) @ self.element_positions[:, :2].T
        turns += ahead(azimuth_deg, elevation_deg)[..., None] * self.element_positions[:, 2]
        response = np.exp(2j * np.pi * turns)
        return with_pattern(response, self.element_pattern, azimuth_deg, elevation_deg)

    def aliases(
        self, azimuth_deg: float, elevation_deg: float = 0.0
    ) -> tuple[tuple[float, float], ...]:
        """Those of grating lobes, and then the mirror image in a plane that holds every element."""
        flat = (np.ptp(self.element_positions, axis=0)[:2] < _FLAT) & np.isfinite(self.beamwidths)
        azimuth, elevation = np.where(flat, -1, 1) * [azimuth_deg, elevation_deg] + 0.0
        image = (float(azimuth), float(elevation))
        mirrored = () if np.allclose(image, (azimuth_deg, elevation_deg), atol=0.1) else (image,)
        return super().aliases(azimuth_deg, elevation_deg) + mirrored

    @cached_property
    def element_positions(self) -> Real:
        return np.array(self.positions)


def _checked(positions: ArrayLike) -> Real:
    try:
        given = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    given = given[:, None] if given.ndim == 1 else given
    shaped = given.ndim == 2 and 1 <= len(given) <= MAX_ELEMENTS and 1 <= given.shape[1] <= 3
    if not (shaped and np.isfinite(given).all()):
        raise InputError(
            f"positions must list 1 to {MAX_ELEMENTS} elements, each with the same 1 to 3 finite "
            "numbers: across, up and forward, in wavelengths"
        )
    full = np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
    across, up, forward = np.ptp(full, axis=0)
    if max(2 * (across + forward), 1) * max(2 * (up + forward), 1) > _MOST_BEAMS:
        raise InputError(
            f"the positions span {across:.4g} by {up:.4g} by {forward:.4g} wavelengths, which "
            f"makes more than {_MOST_BEAMS} beams; give them in wavelengths, not millimetres"
        )
    if len(full) > 1 and max(across, up, forward) < 0.05:
        raise InputError(
            f"the positions all lie within {max(across, up, forward):.2g} wavelengths; give them "
            "in wavelengths, not metres"
        )
    return full
