"""Signals and estimates boiled down to what a plot needs, for the report and the dashboard."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec import Meta

from bahw.antenna.array import Array
from bahw.antenna.directions import to_sines
from bahw.arrays import Complex, Real
from bahw.config.node import NodeSettings
from bahw.estimation.alignment import PathEstimate
from bahw.phy.frame import Frame
from bahw.phy.samples import SILENCE
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.protocol.messages import AzimuthElevation
from bahw.protocol.pairs import Angles

MAP_RANGE_DB = 30.0
MAX_MAP_CELLS = 128
SKY_CELLS = 73
CLIPPING_PEAK = 0.98
_MOST_PATHS = 8


class MappedPath(msgspec.Struct, frozen=True):
    """A path's azimuth and elevation at each end, and its power against the strongest."""

    departure: AzimuthElevation
    arrival: AzimuthElevation
    power: Annotated[float, Meta(ge=0, le=1)] = 1.0


class PowerMap(msgspec.Struct, frozen=True):
    """Rows of a byte a cell: 255 is the peak, and 0 is `MAP_RANGE_DB` or more under it.

    An estimator's is [AoA, AoD], where cell k of K lies at sin az cos el = 2 k / K - 1. That
    hides a panel's elevations, so it comes with the `paths` from which `sky_maps` draws them.
    """

    rows: Annotated[int, Meta(ge=1, le=MAX_MAP_CELLS)]
    columns: Annotated[int, Meta(ge=1, le=MAX_MAP_CELLS)]
    levels: bytes
    paths: Annotated[tuple[MappedPath, ...], Meta(max_length=_MOST_PATHS)] = ()

    def __post_init__(self) -> None:
        if len(self.levels) != self.rows * self.columns:
            raise ValueError("the levels do not fit the shape")

    @classmethod
    def of(cls, power: Real, paths: Sequence[PathEstimate] = ()) -> Self:
        power = np.nan_to_num(np.atleast_2d(np.asarray(power, dtype=float)))
        power = thinned(thinned(power, MAX_MAP_CELLS).T, MAX_MAP_CELLS).T
        relative_db = decibels(power / power.max() if power.max() > 0 else 0 * power)
        levels = np.round(255 * np.clip(1 + relative_db / MAP_RANGE_DB, 0, 1))
        rows, columns = power.shape
        return cls(rows, columns, levels.astype(np.uint8).tobytes(), _mapped(paths[:_MOST_PATHS]))

    @property
    def relative_db(self) -> Real:
        levels = np.frombuffer(self.levels, np.uint8).reshape(self.rows, self.columns)
        return (levels / 255 - 1) * MAP_RANGE_DB


def _mapped(paths: Sequence[PathEstimate]) -> tuple[MappedPath, ...]:
    """Held to their ranges: an estimator's slip must not make the map unreadable."""
    rows = [
        (path.aod_deg, path.aod_elevation_deg, path.aoa_deg, path.aoa_elevation_deg, path.snr_db)
        for path in paths
    ]
    values = np.nan_to_num(rows).clip(-90, 90).tolist()
    top_db = max((row[4] for row in values), default=0.0)
    return tuple(
        MappedPath((aod, aod_up), (aoa, aoa_up), 10 ** ((snr_db - top_db) / 10))
        for aod, aod_up, aoa, aoa_up, snr_db in values
    )


def sky_maps(
    bs: Array, ue: Array, power: PowerMap | None, best: tuple[float, float, float, float] | None
) -> tuple[PowerMap, PowerMap] | None:
    """The paths' power through a pencil beam of the BS, and of the UE, as [elevation, azimuth].

    The cells' middles run evenly from -90 to 90 degrees. An array that cannot tell elevations
    apart has one row, along the horizon; if neither can, there are no such maps. Without paths
    in `power`, they show `best`: an AoD, an AoA and their elevations.
    """
    if best is None or not (bs.steers_elevation or ue.steers_elevation):
        return None
    paths = (power and power.paths) or (MappedPath(best[::2], best[1::2]),)

    def sky(array: Array, angles: list[Angles]) -> PowerMap:
        beams = array.pencil(*np.transpose(angles)).astype(np.complex64)
        gains = np.abs(_sky_pencils(array) @ beams.conj().T) ** 2
        return PowerMap.of(gains @ [path.power for path in paths])

    return sky(bs, [path.departure for path in paths]), sky(ue, [path.arrival for path in paths])


@lru_cache(maxsize=2)
def _sky_pencils(array: Array) -> Complex:
    """[elevation, azimuth, element], and 0 where the array's response is not known."""
    across = np.linspace(-90, 90, SKY_CELLS)
    rows = (
        array.pencil(across, up) * array.covers(to_sines(across, up))[:, None]
        for up in (across if array.steers_elevation else [0.0])
    )
    return np.stack([row.astype(np.complex64) for row in rows])


def radio_kind(node: NodeSettings) -> str:
    """So that no picture of an emulation passes for a measurement."""
    virtual = getattr(node.radio, "virtual", None)
    return "virtual boards" if virtual else f"{node.radio.backend} radio"


def decibels(power: Real) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power, SILENCE)))


def level_and_peak(iq: Complex) -> tuple[float, float]:
    """The mean power in dB of full scale, and the largest |I| or |Q|."""
    parts = np.ascontiguousarray(iq).view(iq.real.dtype).ravel()
    power = float(parts @ parts) / iq.size
    return 10 * math.log10(max(power, SILENCE)), float(max(parts.max(), -parts.min()))


def spectrum(frame: Frame, iq: Complex) -> Real:
    """A beacon capture's mean power in each subcarrier, lowest first; 1 is full scale."""
    blocks = iq.shape[1] // frame.subcarriers
    pieces = iq[:, : blocks * frame.subcarriers].reshape(-1, frame.subcarriers)
    power = np.mean(np.abs(np.fft.fft(pieces, norm="forward")) ** 2, axis=0, dtype=float)
    return np.asarray(np.fft.fftshift(power))


def thinned(power: Real, rows: int) -> Real:
    """At most so many rows, with every peak kept."""
    if len(power) <= rows:
        return power
    return np.asarray(np.maximum.reduceat(power, np.arange(rows) * len(power) // rows))


def comb_frequencies_hz(frame: Frame, offsets: Offsets | None) -> Real:
    """Where the beacon's teeth lie in the UE's spectrum: [stream, tooth]."""
    return (offsets or NO_OFFSETS).locate(frame, frame.combs) * frame.spacing_hz
