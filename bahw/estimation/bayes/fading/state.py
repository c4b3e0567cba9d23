"""What the fading sampler is given, and what its chains hold."""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.jit import inline, routine

# A path: its cell and its width at each end, whether it fades, ln phi, and the slots that it lasts.
CELL, WIDTH, FADES, LOG_POWER, BEGIN, END, FIELDS = 0, 2, 4, 5, 6, 7, 8
# A Markov chain: ln nu, ln eps, whether the RF chains are in phase, K, the mean of ln phi, and the
# log likelihood at K = 1.
LOG_NOISE, LOG_ERROR, IN_PHASE, FREEDOM, LOG_LEVEL, FIT = range(6)

# An exponential fade is 0 below the first of these edges, and otherwise its mean between two.
FADE_EDGES = np.array([0.015, 0.07, 0.2, 0.5, 1.1, 2.3, 50])
FADE_CHANCES = -np.diff(np.exp(-FADE_EDGES))
FADE_LEVELS = -np.diff((1 + FADE_EDGES) * np.exp(-FADE_EDGES)) / FADE_CHANCES
FOR_EVER = 1e15
TRIES = 6


class Covariances(NamedTuple):
    """The slots held, with the slot last and padded. Powers are in the window's unit."""

    first: int  # the number of the oldest slot
    slots: int
    terms: float  # in each sample covariance
    log_level: float  # of the mean signal
    sent: Real  # [atom, stream, slot]: |A|^2
    heard: Real  # [atom, pair, (G11, G22, Re G12, Im G12), slot]
    readings: Real  # [stream, pair, (S11, S22, Re S12, Im S12, two noise powers), slot]


class FadingScratch(NamedTuple):
    rest: Real  # [stream, pair, (C, S, tr adj(C) S, 1) / det C, slot] without the path in hand
    fades: Real  # [path, slot]: x, or 0 outside the path's life
    alive: Real  # [slot]
    weights: Real  # [summed up to each level of fade; the log Bayes factor; no fade, slot]
    tries: Real  # [try, field]
    scores: Real  # [try]
    spare: Real  # [try]
    cells: Integers  # [try]
    pools: Real
    hosts: Real  # [path, (share of the prior, a wide atom at each end)]: where clusters draw others


@inline
def copy_path(source: Real, target: Real) -> None:
    for field in range(FIELDS):
        target[field] = source[field]


@inline
def atoms_of(lattices: tuple[Lattice, Lattice], path: Real) -> tuple[int, int]:
    return (
        lattices[0].atoms[int(path[WIDTH]), int(path[CELL])],
        lattices[1].atoms[int(path[WIDTH + 1]), int(path[CELL + 1])],
    )


@routine
def mark_life(data: Covariances, path: Real, alive: Real) -> None:
    for t in range(len(alive)):
        alive[t] = t < data.slots and path[BEGIN] <= data.first + t < path[END]
