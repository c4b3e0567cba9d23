"""Someone who stands in a path for a while. That is no fault, but it can pass for most of them."""

import math
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from bahw.arrays import Real
from bahw.faults.fit import Fit
from bahw.faults.readings import Rows

_EDGES = 8
_DEPTHS = np.array([0.2, 0.05, 0.01, 0.001])  # what is left of a blocked path's power


def blocked(rows: Rows) -> tuple[Rows, Fit]:
    """A sound bench's account, with one stretch of readings in which any path may be blocked.

    A fit over a few coarse stretches finds the paths. They then give the stretch to the reading,
    because a few readings on the wrong side of an edge would outweigh all the others.
    """
    count, (bs, ue) = len(rows.readings), rows.tables
    edges, readings = np.linspace(0, count, _EDGES + 1), rows.index[0]
    starts, stops = np.array([(0, 0), *combinations(edges, 2)]).T
    inside = (starts <= readings[:, None]) & (readings[:, None] < stops)
    shades = np.where(inside, _DEPTHS[2], 1).astype(np.float32)
    table = (shades[..., None] * ue[:, None]).reshape(len(ue), -1)
    best = math.inf, np.ones(count)
    for start in (rows.sound, rows.fitter.fit(bs, table)):
        cells = start.cells % [bs.shape[1], ue.shape[1]]
        parts = rows.fitter.parts(bs, ue, replace(start, cells=cells))
        misses = rows.fitter.misses(clear := parts.sum(axis=1))
        for part, depth in product(parts.T[:-1], _DEPTHS):
            gains = np.zeros(count)
            np.add.at(gains, readings, misses - rows.fitter.misses(clear - (1 - depth) * part))
            gain, stretch = _richest_stretch(gains)
            if misses.sum() - gain < best[0]:
                best = misses.sum() - gain, np.ones(count)
                best[1][stretch] = depth
    shaded = replace(rows, shade=best[1])
    fit, cost = shaded.sound, 2 * math.log(count)
    return shaded, replace(fit, evidence=fit.evidence - cost, cost=fit.cost + cost)


def _richest_stretch(gains: Real) -> tuple[float, slice]:
    sums = np.r_[0, np.cumsum(gains)]
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    return float(sums[stop] - sums[start]), slice(start, stop)
