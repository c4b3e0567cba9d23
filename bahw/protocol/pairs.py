"""Beam pairs, and how alike two of them are to the arrays that form them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self, TypeAlias

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.uniform import LinearArray
from bahw.beams.description import ArrayDescription, is_plain_line
from bahw.beams.table import BeamTable

Angles: TypeAlias = tuple[float, float]
"""Azimuth and elevation, in degrees."""

End: TypeAlias = Literal["bs", "ue"]

SAME_PATH_OVERLAP = 0.2


@dataclass(frozen=True)
class BeamPair:
    """Where to point. An estimator may add the full-band SNR that it expects there, and the
    probability that the pair is within 3 dB of the best."""

    aod_deg: float
    aoa_deg: float
    snr_db: float | None = None
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0
    probability: float | None = None

    @property
    def departure(self) -> Angles:
        return self.aod_deg, self.aod_elevation_deg

    @property
    def arrival(self) -> Angles:
        return self.aoa_deg, self.aoa_elevation_deg

    def at(self, end: End) -> Angles:
        return self.departure if end == "bs" else self.arrival

    def points_like(self, other: "BeamPair") -> bool:
        return (self.departure, self.arrival) == (other.departure, other.arrival)

    def turned(self, end: End, angles: Angles) -> Self:
        if end == "bs":
            return replace(self, aod_deg=angles[0], aod_elevation_deg=angles[1])
        return replace(self, aoa_deg=angles[0], aoa_elevation_deg=angles[1])

    def __str__(self) -> str:
        return f"AoD {in_degrees(self.departure)}, AoA {in_degrees(self.arrival)}"


def in_degrees(angles: Angles) -> str:
    azimuth_deg, elevation_deg = angles
    return f"{azimuth_deg:.1f} deg" + f" at elevation {elevation_deg:.1f}" * bool(elevation_deg)


@dataclass(frozen=True)
class Belief:
    """An estimator's current view: the best pair, its confidence, and the others it sees."""

    best: BeamPair
    confidence: float
    paths: tuple[BeamPair, ...] = ()


@dataclass(frozen=True)
class Aperture:
    """One end's array, and its stored beams if it has no free weights."""

    array: Array
    table: BeamTable | None = None

    def row(self, angles: Angles) -> int | None:
        return None if self.table is None else self.table.row_toward(self.array, *angles)

    def nearest(self, angles: Angles) -> Angles:
        """The direction of the beam that this end forms when it is asked for `angles`."""
        if self.table is None or (row := self.row(angles)) is None:
            return angles
        return float(self.table.azimuth_deg[row]), float(self.table.elevation_deg[row])


def aperture_of(elements: int, spacing: float, antennas: ArrayDescription | None) -> Aperture:
    """From the fields that messages and recordings have. A plain line has no `antennas`."""
    if antennas is None:
        return Aperture(LinearArray(elements, spacing))
    return Aperture(antennas.array, antennas.table)


def aperture_fields(
    array: Array, table: BeamTable | None = None
) -> tuple[int, float, ArrayDescription | None]:
    """The arguments of `aperture_of`."""
    antennas = None if is_plain_line(array, table) else ArrayDescription.of(array, table)
    return array.elements, getattr(array, "spacing", 0.5), antennas


@dataclass(frozen=True)
class Apertures:
    """The two ends, whose beamwidths say whether two pairs point at one path."""

    bs: Aperture
    ue: Aperture

    def at(self, end: End) -> Aperture:
        return self.bs if end == "bs" else self.ue

    def nearest(self, pair: BeamPair) -> BeamPair:
        pair = pair.turned("bs", self.bs.nearest(pair.departure))
        return pair.turned("ue", self.ue.nearest(pair.arrival))

    def overlap(self, one: BeamPair, other: BeamPair) -> float:
        """The share of its power that a path on `one` keeps through `other`, from 0 to 1."""
        return self.overlap_at("bs", one, other) * self.overlap_at("ue", one, other)

    def overlap_at(self, end: End, one: BeamPair, other: BeamPair) -> float:
        return _overlap(self.at(end).array, one.at(end), other.at(end))

    def same_path(self, one: BeamPair, other: BeamPair) -> bool:
        return self.overlap(one, other) > SAME_PATH_OVERLAP


@lru_cache(maxsize=4096)
def _overlap(array: Array, one: Angles, other: Angles) -> float:
    """|p^H q|^2 of the two unit-norm pencil beams."""
    return float(abs(np.vdot(*array.pencil(*zip(one, other, strict=True)))) ** 2)
