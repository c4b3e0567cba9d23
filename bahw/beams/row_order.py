"""Which rows of a beam table a codebook sends, and in what order."""

from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Integers, Mask, Real
from bahw.beams.table import BeamTable
from bahw.seeds import generator

_PROBE_SHORTFALL = 0.6  # of the gain that the best row has in a probe's own direction
LEAST_PROBE_SHARE = 0.25  # of the rows; beacons do not keep to fewer probes
_LEAST_PROBE_COVER = 0.25  # of the mean gain of all rows
_JITTER = 0.3  # keeps the two ends from falling into step


def shuffled_rows(
    array: Array, table: BeamTable, wide: bool, seed: int, first: int, count: int
) -> Integers:
    """Turns `first` to `first + count` of an endless order of rows.

    Each round holds every row in use once, and each turn takes a row that overlaps little with
    the last few, so that the directions are covered long before the round ends. `wide` asks for
    the multi-finger probes, and otherwise the pencil beams are used. A table that has too few
    probes to cover its directions is used whole.
    """
    size = len(_rows_in_use(array, table, wide))
    rounds = range(first // size, (first + count) // size + 1)
    order = np.concatenate([_round(array, table, wide, seed, number) for number in rounds])
    return order[first % size :][:count]


def probe_rows(array: Array, table: BeamTable) -> Mask:
    """The rows that are clearly not the best toward their own direction."""
    gains = array.gain(table.weights, table.azimuth_deg, table.elevation_deg)
    return np.asarray(gains.diagonal() < _PROBE_SHORTFALL * gains.max(axis=0))


@lru_cache(maxsize=16)
def _rows_in_use(array: Array, table: BeamTable, wide: bool) -> Integers:
    probes, gains = probe_rows(array, table), _gains(array, table)
    if probes.mean() >= LEAST_PROBE_SHARE:
        cover = gains.mean(axis=0)
        served = cover > 0.5 * np.median(cover[cover > cover.mean() / 2])
        enough = gains[probes].mean(axis=0) > _LEAST_PROBE_COVER * cover
        if enough[served].mean() > 0.95:
            return np.flatnonzero(probes == wide)
    return np.arange(len(table))


def _gains(array: Array, table: BeamTable) -> Real:
    """[row, cell]"""
    weights = table.weights.astype(np.complex64).conj()
    return np.asarray(np.abs(weights @ array.grid(2).responses.T) ** 2)


@lru_cache(maxsize=16)
def _overlaps(array: Array, table: BeamTable, wide: bool) -> tuple[Real, float]:
    """The correlation of the rows' gains [row, row], and how many distinct beams they make."""
    gains = _gains(array, table)[_rows_in_use(array, table, wide)]
    gains /= np.maximum(np.linalg.norm(gains, axis=1, keepdims=True), 1e-30)
    overlaps = gains @ gains.T
    return overlaps, float(1 / max(overlaps.mean(), 1 / len(overlaps)))


@lru_cache(maxsize=64)
def _round(array: Array, table: BeamTable, wide: bool, seed: int, number: int) -> Integers:
    overlaps, beams = _overlaps(array, table, wide)
    rng = generator(seed, "rows", str(number))
    recent, used = np.zeros(len(overlaps)), np.zeros(len(overlaps))
    order = np.empty(len(overlaps), dtype=int)
    for turn in range(len(order)):
        order[turn] = row = (recent + used + _JITTER * rng.random(len(order))).argmin()
        recent = recent * (1 - 1 / beams) + overlaps[row]
        used[row] = np.inf
    return _rows_in_use(array, table, wide)[order]
