"""The steps that the samplers share."""

import math
from functools import cache

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.jit import routine
from bahw.jit.lanes import LANES, exp, load, store
from bahw.seeds import generator

NEARBY_CELLS = 6
POOL = 2**16


@cache
def random_pools() -> Real:
    """Ready-made numbers [(normal, uniform), k], to load as lanes from a random place."""
    rng = generator(0, "sampling")
    return np.array(
        [rng.standard_normal(POOL + 2 * LANES), rng.random(POOL + 2 * LANES)], np.float32
    )


@routine
def below(count: int) -> int:
    """A random whole number from 0."""
    return int(np.random.random() * count)  # noqa: NPY002


@routine
def uniform() -> float:
    return np.random.random()  # noqa: NPY002


@routine
def normal() -> float:
    return np.random.standard_normal()  # noqa: NPY002


@routine
def reseed(seed: int) -> None:
    """numba keeps one generator for each thread, apart from numpy's."""
    np.random.seed(seed)  # noqa: NPY002


@routine
def accepts(log_ratio: float) -> bool:
    """Metropolis's rule."""
    return log_ratio >= 0 or uniform() < math.exp(log_ratio)


@routine
def choose(scores: Real, count: int) -> tuple[int, float]:
    """Draw one of the first `count` by log weight. Returns it and the log of the mean weight.

    `scores` is left holding the weights over the largest.
    """
    best, whole = scores[0], 0.0
    for k in range(count):
        best = max(best, scores[k])
    for k in range(0, count, LANES):
        store(scores, (k,), exp(load(scores, (k,)) - best))
    for k in range(count):
        whole += scores[k]
    chosen, left = 0, uniform() * whole - scores[0]
    while left > 0 and chosen < count - 1:
        chosen += 1
        left -= scores[chosen]
    return chosen, best + math.log(whole / count)


@routine
def list_cells(lattice: Lattice, cell: int, reach: int, cells: Integers) -> int:
    """Put a set of cells that holds `cell` into `cells`, and return how many.

    It is a coarse lattice over all directions or, with a `reach`, a short run along one axis
    whose steps grow with it. Each cell of the set would have given the set as often, so a draw from
    it is a Gibbs step.
    """
    columns, rows = lattice.image.shape
    column, row, count = lattice.places[cell, 0], lattice.places[cell, 1], 0
    if reach:
        upward = rows > 1 and uniform() < 0.5
        length = rows if upward else columns
        step = 1 + below(max(lattice.stride * reach // 3, 1))
        run = min(NEARBY_CELLS, length // step) if length >= step else 1
        first = -below(run)
        for k in range(first, first + run):
            moved = ((row if upward else column) + k * step) % length
            cells[count] = lattice.image[column, moved] if upward else lattice.image[moved, row]
            count += cells[count] >= 0
        return count
    across, lowest = column % lattice.stride, row % lattice.stride
    while across < columns:  # a range with a step would cost a division each time
        up = lowest
        while up < rows:
            cells[count] = found = lattice.image[across, up]
            count, up = count + (found >= 0), up + lattice.stride
        across += lattice.stride
    return count


def scan_size(lattices: tuple[Lattice, Lattice]) -> float:
    """The mean number of cells in a scan of all directions."""
    axes = [np.count_nonzero(np.array(each.image.shape) > 1) for each in lattices]
    return sum(len(e.places) / e.stride**n for e, n in zip(lattices, axes, strict=True)) / 2
