"""Making two radios hear each other when neither knows a direction."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Real
from bahw.beams.beamformer import Beamformer
from bahw.bench.tone import find_tone, listen, use_one_element
from bahw.radio.interface import Direction, Radio

_SAMPLES = 2048


@dataclass(frozen=True)
class Bearing:
    """The one direction that best explains the power through each row of a table."""

    words: str
    share: float  # of the powers' squared norm
    gains: Real  # [row]


def beamformer_of(radio: Radio, direction: Direction) -> Beamformer:
    beamformer: Beamformer = getattr(radio.capabilities, direction)
    return beamformer


def widest_beam(radio: Radio, direction: Direction) -> None:
    """One element. A radio with a table has no such beam, and points at broadside until aimed."""
    beamformer = beamformer_of(radio, direction)
    if beamformer.table is None:
        use_one_element(radio, direction)
    else:
        radio.set_weights(direction, beamformer.pencil(0.0))


def aim(source: Radio | None, listener: Radio) -> dict[Direction, Real]:
    """Leave each end that has a table on its loudest row, while the source sends a tone.

    Returns the tone's power through each row, for those ends.
    """
    ends: list[tuple[Radio | None, Direction]] = [(listener, "receive"), (source, "transmit")]
    tables = [(end, way) for end, way in ends if end and beamformer_of(end, way).table]
    powers = {}
    # With two tables, the first sweep is made again once the other end has been found.
    for radio, direction in tables + tables[:1] * (len(tables) - 1):
        powers[direction] = _sweep(radio, direction, source, listener)
    return powers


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


def _sweep(radio: Radio, direction: Direction, source: Radio | None, listener: Radio) -> Real:
    table = beamformer_of(radio, direction).table
    assert table is not None
    powers = np.zeros(len(table))
    for row, weights in enumerate(table.weights):
        radio.set_weights(direction, weights[None])
        powers[row] = find_tone(listen(listener, _SAMPLES, source).sum(axis=1)).power
    radio.set_weights(direction, table.weights[[powers.argmax()]])
    return powers
