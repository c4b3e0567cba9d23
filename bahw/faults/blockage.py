"""Someone who stands in a path for a while. That is no fault, but it can pass for most of them."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from bahw.arrays import Real
from bahw.faults.fit import Fit
from bahw.faults.readings import Rows

_EDGES = 8
_DEPTHS = np.array([0.2, 0.05, 0.01, 0.001])  # what is left of a blocked path's power


def blocked(rows: Rows, still: Fit) -> tuple[Rows, Fit]:
    """A sound bench's account, with one stretch of readings in which any path may be blocked.

    The paths are those of `still`, or of a fit over a few coarse stretches. They give the stretch
    to the reading, since a few readings on the wrong side of an edge would outweigh all others.
    """
    count, (bs, ue) = len(rows.readings), rows.tables
    edges, readings = np.linspace(0, count, _EDGES + 1), rows.index[0]
    starts, stops = np.array([(0, 0), *combinations(edges, 2)]).T
    inside = (starts <= readings[:, None]) & (readings[:, None] < stops)
    shades = np.where(inside, _DEPTHS[2], 1).astype(np.float32)
    table = (shades[..., None] * ue[:, None]).reshape(len(ue), -1)
    accounts = []
    for start in (still, rows.fitter.fit(bs, table)):
        cells = start.cells % [bs.shape[1], ue.shape[1]]
        parts = rows.fitter.parts(bs, ue, replace(start, cells=cells))
        for path in range(len(cells)):
            shaded = replace(rows, shade=_shade(rows, parts[:, path], parts.sum(axis=1)))
            moved = cells + np.outer(np.arange(len(cells)) == path, [0, ue.shape[1]])
            fit = rows.fitter.refit(bs, shaded.table(1), replace(start, cells=moved))
            accounts.append((shaded, fit))
    shaded, fit = max(accounts, key=lambda each: each[1].evidence, default=(rows, still))
    fit, cost = max(fit, shaded.sound, key=lambda each: each.evidence), 2 * math.log(count)
    return shaded, replace(fit, evidence=fit.evidence - cost, cost=fit.cost + cost)


def _shade(rows: Rows, path: Real, whole: Real) -> Real:
    """The share [reading] of a path's power [row] that best gets through, if it is blocked once."""
    count, misses = len(rows.readings), rows.fitter.misses(whole)
    best, shade = 0.0, np.ones(count)
    for depth in _DEPTHS:
        gains = misses - rows.fitter.misses(whole - (1 - depth) * path)
        sums = np.r_[0, np.cumsum(np.bincount(rows.index[0], gains, count))]
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        start = int(sums[: stop + 1].argmin())
        if sums[stop] - sums[start] > best:
            best, shade = sums[stop] - sums[start], np.ones(count)
            shade[start:stop] = depth
    return shade
