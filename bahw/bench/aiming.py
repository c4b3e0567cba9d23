"""Making two radios hear each other when neither knows a direction."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.row_order import shuffled_rows
from bahw.bench.sounder import RadioSounder
from bahw.bench.tone import find_tone
from bahw.radio.interface import Direction

_SAMPLES = 2048
_COARSE_ROWS = 12  # of each end


@dataclass(frozen=True)
class Bearing:
    """The one direction that best explains the power through each row of a table."""

    words: str
    share: float  # of the powers' squared norm
    gains: Real  # [row]


def widest_beam(beamformer: Beamformer) -> Complex:
    """One element, which needs no direction or calibration. A table points at broadside."""
    if beamformer.table is not None:
        return beamformer.pencil(0.0)
    weights = np.zeros(beamformer.reach.shape, dtype=complex)
    weights[0, 0] = 1
    return weights


def aim(sounder: RadioSounder) -> dict[Direction, Real]:
    """Leave each end that has a table on its loudest row, while the source sends a tone.

    Returns the tone's power through each row, for those ends.
    """
    ends: dict[Direction, Beamformer] = {"receive": sounder.ue, "transmit": sounder.bs}
    tables = [(direction, end.table) for direction, end in ends.items() if end.table]
    powers: dict[Direction, Real] = {}
    if len(tables) == 2:
        _start_on_the_strongest_path(sounder)
    # With two tables, the first sweep is made again once the other end has been found.
    for direction, table in tables + tables[:1] * (len(tables) - 1):
        powers[direction] = np.zeros(len(table))
        for row, weights in enumerate(table.weights):
            sounder.steer(direction, weights[None])
            powers[direction][row] = _power(sounder)
        sounder.steer(direction, table.weights[[powers[direction].argmax()]])
    return powers


def _start_on_the_strongest_path(sounder: RadioSounder) -> None:
    """Try pairs of rows, as sweeps of one end at a time stay on a reflection that they meet."""
    sending, hearing = _spread_rows(sounder.bs), _spread_rows(sounder.ue)
    powers = np.zeros((len(sending), len(hearing)))
    for sent, weights in enumerate(sending):
        sounder.steer("transmit", weights[None])
        for heard, combiner in enumerate(hearing):
            sounder.steer("receive", combiner[None])
            powers[sent, heard] = _power(sounder)
    sounder.steer("transmit", sending[[powers.max(axis=1).argmax()]])


def _spread_rows(end: Beamformer) -> Complex:
    assert end.table is not None
    rows = shuffled_rows(end.array, end.table, wide=False, seed=0, first=0, count=_COARSE_ROWS)
    return end.table.weights[np.unique(rows)]


def _power(sounder: RadioSounder) -> float:
    return find_tone(sounder.listen(_SAMPLES).sum(axis=1)).power


def find_bearing(beamformer: Beamformer, powers: Real) -> Bearing:
    """It maximises the cosine between `powers` [row] and the rows' gains toward a direction."""
    assert beamformer.table is not None
    grid = beamformer.array.grid(8)
    gains = beamformer.array.gain(beamformer.table.weights, grid.azimuth_deg, grid.elevation_deg)
    fits = powers @ gains / np.maximum(np.linalg.norm(gains, axis=0), 1e-30)
    best = fits.argmax()
    words = f"{grid.azimuth_deg[best]:.0f} degrees"
    if beamformer.array.steers_elevation:
        words += f" at an elevation of {grid.elevation_deg[best]:.0f}"
    return Bearing(words, float(fits[best] ** 2 / np.sum(powers**2)), gains[:, best])
