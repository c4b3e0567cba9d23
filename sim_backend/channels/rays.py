"""The geometry that every channel model produces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import to_angles, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from sim_backend.phasors import phasors


class Angles(NamedTuple):
    """Directions at one instant. The azimuths may lie behind the array."""

    azimuth_deg: Real
    elevation_deg: Real

    def seen_by(self, array: Array) -> "Angles":
        """The directions in front of `array` with the same sines; for a line, level ones."""
        level = not (np.count_nonzero(self.elevation_deg) or array.centre[1])
        if level and not np.count_nonzero(np.abs(self.azimuth_deg) > 90):
            return self
        sines = to_sines(*self)
        if not array.steers_elevation:
            sines[:, 1] = array.centre[1]
        return Angles(*to_angles(sines))


@dataclass(frozen=True)
class Directions:
    """Where rays point, seen from an upright array whose broadside is level and at azimuth 0."""

    azimuth_deg: Real
    zenith_deg: Real | float = 90.0
    rate_deg_s: Real | float = 0.0
    elevation_rate_deg_s: Real | float = 0.0

    def facing(self, azimuth_deg: float) -> "Directions":
        """The same rays, seen from the array once its broadside is turned to `azimuth_deg`."""
        return replace(self, azimuth_deg=self.azimuth_deg - azimuth_deg)

    def at(self, time_s: float) -> Angles:
        azimuth_deg = self.azimuth_deg + self.rate_deg_s * time_s
        elevation_deg = 90 - self.zenith_deg + self.elevation_rate_deg_s * time_s
        return Angles(azimuth_deg, elevation_deg + np.zeros(len(azimuth_deg)))


@dataclass(frozen=True)
class Rays:
    """Plane waves from the BS to a UE. Every array is [ray].

    `power` is relative to the SNR before beamforming. `steady` is the share of a ray's power
    that does not fade, and `phase_rad` that share's phase. `path` is the listed path or the
    cluster that a ray belongs to.
    """

    departure: Directions
    arrival: Directions
    power: Real
    delay_s: Real
    phase_rad: Real
    steady: Real
    path: Integers

    def facing(self, bs_deg: float, ue_deg: float) -> "Rays":
        return replace(
            self, departure=self.departure.facing(bs_deg), arrival=self.arrival.facing(ue_deg)
        )


@dataclass(frozen=True)
class Scene:
    """Rays that change in steps. The last step lasts for ever."""

    rays: Callable[[int], Rays]
    most_rays: int
    steps: int = 1
    frames_per_step: int = 1
    moving: bool = False

    @classmethod
    def of(cls, rays: Rays, *, moving: bool = False) -> "Scene":
        """The scene with one step."""
        return cls(lambda _: rays, len(rays.power), moving=moving)


@dataclass(frozen=True, eq=False)
class Paths:
    """The truth in one frame. Every array is [ray].

    `power` is a ray's mean SNR before beamforming, after blockage and any element pattern that
    is an impairment. An array's own element pattern is in its responses.

    `aod_deg` and the other three angles are as the two `arrays` see them: a ray from behind
    looks like its mirror image in front, and a line sees only the angle from its broadside plane.
    """

    arrays: tuple[Array, Array]
    departure: Angles
    arrival: Angles
    power: Real
    delay_s: Real
    doppler_hz: Real

    @property
    def aod_deg(self) -> Real:
        return self._seen[0].azimuth_deg

    @property
    def aoa_deg(self) -> Real:
        return self._seen[1].azimuth_deg

    @property
    def aod_elevation_deg(self) -> Real:
        return self._seen[0].elevation_deg

    @property
    def aoa_elevation_deg(self) -> Real:
        return self._seen[1].elevation_deg

    def departures(self, bs_array: Array) -> Complex:
        """a(theta): [ray, element], read-only."""
        return self._responses(bs_array, arriving=False)

    def arrivals(self, ue_array: Array) -> Complex:
        """b(phi): [ray, element], read-only."""
        return self._responses(ue_array, arriving=True)

    def to_centres(self, bs_array: Array, ue_array: Array) -> Complex:
        """Twice the phase that each ray gains between the arrays' origins and their centres."""
        once = ue_array.centre_phase(*self.arrival) * bs_array.centre_phase(*self.departure).conj()
        return np.square(once, dtype=np.complex64)

    @cached_property
    def _seen(self) -> tuple[Angles, Angles]:
        return self.departure.seen_by(self.arrays[0]), self.arrival.seen_by(self.arrays[1])

    @cached_property
    def _known_responses(self) -> dict[tuple[Array, bool], Complex]:
        return {}

    def _responses(self, array: Array, arriving: bool) -> Complex:
        if (responses := self._known_responses.get((array, arriving))) is None:
            angles = self.arrival if arriving else self.departure
            if isinstance(array, LinearArray) and not array.element_pattern:  # quicker
                turns = array.spacing * to_sines(*angles)[:, :1]
                responses = phasors(turns * np.arange(array.elements))
            else:
                responses = array.steering(*angles).astype(np.complex64)
            responses.flags.writeable = False
            self._known_responses[array, arriving] = responses
        return responses


def shares(power_db: Real) -> Real:
    """Powers in dB as shares that sum to 1."""
    power = 10 ** ((power_db - power_db.max(initial=-np.inf)) / 10)
    return np.asarray(power / power.sum())


def draw_angle_deg(quantile: float, field_of_view_deg: float) -> float:
    """The angle at `quantile` of the law that is uniform in sin theta within the half-angle."""
    reach = np.sin(np.radians(field_of_view_deg))
    return float(np.degrees(np.arcsin(reach * (2 * quantile - 1))))


def draw_facing_deg(
    given_deg: float | None, toward_deg: float, field_of_view_deg: float, rng: np.random.Generator
) -> float:
    """`given_deg`, or a broadside that has `toward_deg` somewhere in its field of view."""
    drawn_deg = toward_deg - draw_angle_deg(rng.random(), field_of_view_deg)
    return drawn_deg if given_deg is None else given_deg
