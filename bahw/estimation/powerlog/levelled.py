"""Sweeps taken with gain control on: the readings are nearly level, and weak pairs are absent.

Sizes then say little, so each row is fitted by its shape. A path at the cells (p, q) gives the
pair of beams (i, j) the power g = (A_i(p)^e + floor) (B_j(q)^e + floor). The floor stands for
side lobes that real beams do not keep, and e > 1 for beams narrower than described.

Two things are regressed on a curve of g, each with a free offset and a positive slope: whether
each pair was heard, and the readings of those that were. The curves are g / (g + knee) and ln g.
With the best e, floor and curve, a regression over n pairs that explains the share R^2 adds

    -(m / 2) ln(1 - R^2),   m = n / (1 + n max(R^2) / `_MOST_READINGS`)

to the cell's log likelihood. m is below n because a beam's error is common to all its pairs.

That error also decides which of several overlapping beams is really the best. So it is estimated
from the residuals of the beam's own pairs, and the answer moves into a neighbour's sector if that
beam gains more than half of what a pencil beam loses by the move.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, softmax

from bahw.arrays import Integers, Mask, Real
from bahw.estimation.powerlog.ends import ALIAS_DEG, LoggedEnd
from bahw.estimation.powerlog.readings import spread_rows
from bahw.files.logs.log import PowerLog

# Chosen by trial, on benchmarks/levelled_sweeps.py --seed 0, with and without --tuning.
_LEVEL_SHARE = 0.5  # of the expected spread of readings, below which they count as level
_BY_CHANCE_DB = 15.0  # over the root of the readings' count: how much less it may be by chance
_MANY_GAPS = 0.3  # of a sweep's pairs: then the gaps tell more than a second path's sizes would
_LONG_TAIL = 1.5  # how much farther readings reach above their median than below it, on a floor
_MOST_READINGS = 30.0
_LOBES = ((1, 0.03), (1, 0.6), (6, 0.6))  # an exponent, and a floor as a share of the mean gain
_KNEES = 6
_CHANCE = 3.0  # the log likelihood that the best cell gets from noise
_LEAST_MISFIT = 0.02
_BEAM_ERROR = 0.6  # RMS, in the natural logarithm of a beam's gain, with the misfit of its shape
_PENCIL_WEIGHT = 0.5  # of a pencil beam's loss in dB, against the gain of the sweep's beam

_FEWEST_BEAMS = 8
_PENCIL_LIKE = 0.8  # the correlation of a beam's gains with a pencil beam's
_JUDGED_ROWS = 9
_MOST_CELLS = 400  # at one end
_LEVELS, _RANK = 128, 8  # of the tables that split a curve of g into products of the two ends


class _Split(NamedTuple):
    """A function of both ends' gains, as a sum over k of sent[p, k, i] heard[q, k, j]."""

    sent: Real
    heard: Real

    def summed(self, weights: Real) -> Real:
        """Its sum over the pairs of beams, with `weights` [i, j]: [p, q]."""
        left = (self.sent @ weights).reshape(len(self.sent), -1)
        return np.asarray(left @ self.heard.reshape(len(self.heard), -1).T)


class _Lobe(NamedTuple):
    nepers: list[Real]  # for each end, ln(A^e + floor) [cell, beam]
    knees: Real  # their logarithms, from the least g to the greatest
    exponent: float

    @classmethod
    def of(cls, ends: Sequence[Real], exponent: float, floor: float) -> Self:
        nepers = [np.log(gains**exponent / np.mean(gains**exponent) + floor) for gains in ends]
        least, most = (sum(map(extreme, nepers)) for extreme in (np.min, np.max))
        return cls(nepers, np.linspace(least, most, _KNEES + 1)[1:], exponent)

    def curves(self, nepers: Real) -> Real:
        """Of ln g [i, j]: g / (g + knee) for each knee, and then ln g itself."""
        return np.concatenate([expit(nepers - self.knees[:, None, None]), nepers[None]])

    def at(self, cells: Sequence[int]) -> Real:
        """The curves for a path at these cells, and their slopes in ln A: [2, curve, i, j]."""
        curves = self.curves(np.add.outer(self.nepers[0][cells[0]], self.nepers[1][cells[1]]))
        slopes = curves * (1 - curves)
        slopes[-1] = 1
        return np.array([curves, self.exponent * slopes])

    def shapes(self) -> list[tuple[_Split, _Split]]:
        """Each curve for all cells, and its square."""
        levels = [np.linspace(each.min(), each.max(), _LEVELS) for each in self.nepers]
        places = [
            np.rint(np.interp(each, own, np.arange(_LEVELS))).astype(int)
            for each, own in zip(self.nepers, levels, strict=True)
        ]

        def split(table: Real) -> _Split:
            left, sizes, right = np.linalg.svd(table)
            sent, heard = (left * sizes)[places[0], :_RANK], right.T[places[1], :_RANK]
            return _Split(sent.transpose(0, 2, 1).copy(), heard.transpose(0, 2, 1).copy())

        return [(split(table), split(table**2)) for table in self.curves(np.add.outer(*levels))]


def levelness(log: PowerLog, ends: tuple[LoggedEnd, LoggedEnd]) -> float:
    """Above 0 if a row's top lies less than half as far above its median as the beams' gains
    would put it. Above 1 if that is no chance."""
    pairs = ends[0].responses.shape[1] * ends[1].responses.shape[1]
    if pairs < _FEWEST_BEAMS:
        return 0.0
    sent, heard = (_gains(end)[1][:, used] for end, used in zip(ends, log.beams, strict=True))
    some = np.arange(_JUDGED_ROWS) / _JUDGED_ROWS
    gains = sent[(some[::-1] * len(sent)).astype(int)] * heard[(some * len(heard)).astype(int)]
    gains_db = -np.sort(-10 * np.log10(gains + 1e-4), axis=1)  # [scene, reading], falling
    margins_db = []
    for row in _judged_rows(log):
        readings_db = -np.sort(-row[np.isfinite(row)])
        top, middle = len(readings_db) // 50, len(readings_db) // 2
        expected_db = np.median(gains_db[:, top] - gains_db[:, middle])
        margins_db.append(_LEVEL_SHARE * expected_db - (readings_db[top] - readings_db[middle]))
    return float(np.median(margins_db) * np.sqrt(pairs * len(margins_db)) / _BY_CHANCE_DB)


class LevelledSweep:
    def __init__(self, log: PowerLog, ends: tuple[LoggedEnd, LoggedEnd]) -> None:
        self._log, self._ends = log, ends
        cells, gains = zip(*map(_gains, ends), strict=True)
        self._places_deg = [end.angles_deg[own] for end, own in zip(ends, cells, strict=True)]
        self._tried = _pairs_tried(log, (gains[0].shape[1], gains[1].shape[1]))
        self._lobes = [_Lobe.of(gains, *lobe) for lobe in _LOBES]
        self._shapes = [shape for lobe in self._lobes for shape in lobe.shapes()]
        self._moments_of_tried = self._moments(self._tried)
        self._pencils = [
            np.abs(end.pencils()[own][:, np.cumsum(end.in_view)[own] - 1]) ** 2
            for end, own in zip(ends, cells, strict=True)
        ]
        self._sectors = list(map(_sectors, gains, self._pencils))

    @classmethod
    def if_apt(cls, log: PowerLog, ends: tuple[LoggedEnd, LoggedEnd], level: float) -> Self | None:
        """None if the model of amplitudes suits a log of this `levelness` better.

        Readings are also level on a high noise floor, which that model knows. Then the gaps fall
        anywhere, and the readings that stand out lie above the others.
        """
        rows, both_ends = _judged_rows(log), len(ends[0].places) > 1
        if not (level > 0 or (both_ends and np.isnan(rows).mean() >= _MANY_GAPS)):
            return None
        sweep = cls(log, ends)
        gaps = [sweep._evidence_of_gaps(sweep._as_grid(row)).max() for row in rows]
        low, middle, high = np.nanpercentile(rows, [2, 50, 98], axis=1)
        tail = np.median((high - middle) / (middle - low + 1e-9))
        is_compressed = level > 1 and tail < (_LONG_TAIL if both_ends else 1 / _LONG_TAIL)
        return sweep if is_compressed or np.median(gaps) > 2 * _CHANCE else None

    def solve(self, row: int) -> tuple[Real, float]:
        """The angles [end, (azimuth, elevation)], and the chance that they are within 3 dB."""
        grid_db = self._as_grid(self._log.powers_db[row])
        heard = np.isfinite(grid_db)
        readings_db = np.where(heard, grid_db - np.nanmedian(grid_db), 0)
        of_readings = _evidence(self._shapes, self._moments(heard), heard, readings_db)
        posterior = softmax(self._evidence_of_gaps(grid_db) + np.logaddexp(of_readings, _CHANCE))
        best = [int(at) for at in np.unravel_index(posterior.argmax(), posterior.shape)]
        angles_deg = self._mean_near(best, posterior)
        around = [  # the two cells between which each end's answer lies, the nearer first
            np.argsort(np.linalg.norm(places_deg - own_deg, axis=1))[:2]
            for places_deg, own_deg in zip(self._places_deg, angles_deg, strict=True)
        ]
        cells = [int(each[0]) for each in around]
        fits = (self._tried, heard.astype(float)), (heard, readings_db)
        for side, levels in enumerate(_beam_levels(self._lobes, cells, fits)):
            if (sectors := self._sectors[side]) is not None:
                pencil = self._pencils[side][:, cells[side]]
                cell = int(np.argmax(levels[sectors] + _PENCIL_WEIGHT * np.log(pencil + 1e-9)))
                if np.any(sectors[around[side]] != sectors[cell]):
                    best[side], angles_deg[side] = cell, self._places_deg[side][cell]
        return angles_deg, float(posterior[self._close_to(best)].sum())

    def _mean_near(self, best: Sequence[int], posterior: Real) -> Real:
        """The posterior's mean angles [end, 2] over the paths that the `best` cells serve."""
        served, angles_deg = posterior * self._close_to(best), []
        for side, (end, places_deg) in enumerate(zip(self._ends, self._places_deg, strict=True)):
            same_lobe = np.abs(places_deg - places_deg[best[side]]).max(axis=1) < ALIAS_DEG
            weights = same_lobe * served.sum(axis=1 - side)
            angles_deg.append(end.view.clip(weights @ places_deg / weights.sum()))
        return np.array(angles_deg)

    def _close_to(self, cells: Sequence[int]) -> Mask:
        """[p, q]: the paths for which pencil beams on these cells are within 3 dB."""
        sent, heard = (each[:, at] for each, at in zip(self._pencils, cells, strict=True))
        return np.outer(sent, heard) >= 0.5

    def _as_grid(self, powers_db: Real) -> Real:
        grid_db = np.full(self._tried.shape, np.nan)
        grid_db[tuple(self._log.beams)] = powers_db
        return grid_db

    def _evidence_of_gaps(self, grid_db: Real) -> Real:
        return _evidence(self._shapes, self._moments_of_tried, self._tried, np.isfinite(grid_db))

    def _moments(self, pairs: Mask) -> list[Real]:
        """Each shape's sum of squares about its mean over the `pairs`: [p, q]."""
        weights = pairs.astype(float)
        return [
            np.maximum(square.summed(weights) - shape.summed(weights) ** 2 / weights.sum(), 1e-3)
            for shape, square in self._shapes
        ]


def _pairs_tried(log: PowerLog, beams: tuple[int, int]) -> Mask:
    """[i, j]. A pair that the log never lists was unheard, unless the log is plainly a part.

    A part is one pair for each beam, or a whole block of pairs with gaps of its own.
    """
    listed = np.zeros(beams, dtype=bool)
    listed[tuple(log.beams)] = True
    is_block = listed.sum() == listed.any(axis=0).sum() * listed.any(axis=1).sum()
    is_diagonal = listed.sum() == max(beams) and np.array_equal(*log.beams)
    return listed | (not (is_diagonal or (is_block and np.isnan(log.powers_db).any())))


def _evidence(
    shapes: list[tuple[_Split, _Split]], moments: list[Real], pairs: Mask, values: Real | Mask
) -> Real:
    """The log likelihood [p, q] from regressing `values` [i, j] on the best shape, over `pairs`."""
    centred = np.where(pairs, values - values[pairs].mean(), 0)
    centred /= np.linalg.norm(centred) + 1e-30
    explained = np.zeros_like(moments[0])
    for (shape, _), moment in zip(shapes, moments, strict=True):
        np.maximum(explained, np.maximum(shape.summed(centred), 0) ** 2 / moment, out=explained)
    count = max(np.count_nonzero(pairs) - 2, 0)
    count /= 1 + count * explained.max() / _MOST_READINGS
    return np.asarray(-count / 2 * np.log(1 - (1 - _LEAST_MISFIT) * np.minimum(explained, 1)))


def _beam_levels(
    lobes: Sequence[_Lobe], cells: Sequence[int], fits: Sequence[tuple[Mask, Real]]
) -> list[Real]:
    """For each end, ln of every beam's gain toward a path at `cells`, but for a constant.

    Each of `fits` is some pairs and their values [i, j], with fitted values f and residuals r of
    variance v. If the gain of the strongest beam rose by x, its f would rise by x d. With
    w = d / v and P = sum(w d) over the other end's beams, a beam's level is

        sum(w f) / P + sum(w r) / (P + 1 / `_BEAM_ERROR`^2).

    So it is a weighted sum of the beam's row or column, which leans on the fit where P is small.
    """
    curves, rises = np.concatenate([lobe.at(cells) for lobe in lobes], axis=1)
    sums = [np.zeros((3, beams)) for beams in curves.shape[1:]]  # of w f, w r and w d
    for pairs, values in fits:
        shapes = curves - curves[:, pairs].mean(axis=1)[:, None, None]
        centred, known = pairs * (values - values[pairs].mean()), shapes * pairs
        matches = np.maximum(np.sum(known * centred, axis=(1, 2)), 0)
        slopes = matches / np.maximum(np.sum(known**2, axis=(1, 2)), 1e-3)
        best = np.argmax(slopes * matches)
        fitted, moves = slopes[best] * shapes[best], slopes[best] * rises[best]
        residuals = pairs * (centred - fitted)
        variance = np.mean((residuals**2 + _LEAST_MISFIT * centred**2)[pairs]) + 1e-12
        for side in (0, 1):
            f, r, d = (each.T if side else each for each in (fitted, residuals, moves * pairs))
            d = d[lobes[0].nepers[side][cells[side]].argmax()]
            sums[side] += np.array([f @ d, r @ d, np.full(len(f), d @ d)]) / variance
    return [f / (p + 1e-12) + r / (p + _BEAM_ERROR**-2) for f, r, p in sums]


def _sectors(gains: Real, pencils: Real) -> Integers | None:
    """The strongest beam toward each cell, or None unless those are like pencil beams."""
    strongest = gains.argmax(axis=1)
    beams = gains[:, strongest]
    norms = np.linalg.norm(beams, axis=0) * np.linalg.norm(pencils, axis=0)
    return strongest if np.median(np.sum(beams * pencils, axis=0) / norms) > _PENCIL_LIKE else None


def _gains(end: LoggedEnd) -> tuple[Integers, Real]:
    """At most about `_MOST_CELLS` cells in view, and gains [cell, beam] with a mean of 1 there."""
    axes = int(np.count_nonzero(np.ptp(end.places, axis=0))) or 1
    stride = int(np.ceil((np.count_nonzero(end.in_view) / _MOST_CELLS) ** (1 / axes)))
    cells = end.every(min(stride, end.oversampling // 2), in_view=True)
    gains = np.abs(end.responses[cells]).astype(float) ** 2
    return cells, gains / gains.mean()


def _judged_rows(log: PowerLog) -> Real:
    rows = log.powers_db[log.heard]
    return np.asarray(rows[spread_rows(len(rows), _JUDGED_ROWS)])
