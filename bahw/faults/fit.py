"""A quick fit of a few paths to readings, by which rival accounts of a bench are compared.

A reading's power is p = f + sum of phi_k a_k b_k, where a and b are the gains of its two patterns
toward path k. An account of the bench is a pair of tables of such gains. The fit is greedy, and
is least squares in ln(p + p0), so that fading and pattern errors weigh alike at every level.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.grid import Grid
from bahw.arrays import Complex, Integers, Real

PATTERN_ERROR = 0.04
"""The gain in a null, against a pattern's mean gain: element errors of 1 dB and 10 degrees."""

_MOST_CELLS = 200
_LEAST_MISFIT = 1e-3  # in squared nepers: no bench is steadier than 0.14 dB
_CANDIDATES = 4
_VARIANCES = np.geomspace(0.03, 2, 7)
# The variances within and between readings: [2, spread, 1]
_SPREADS = np.array([np.tile(_VARIANCES, 3), np.outer([1, 3, 9], _VARIANCES).ravel()])[..., None]


@dataclass(frozen=True)
class Fit:
    """`evidence` is the log likelihood in nats, less a `cost` of ln(cell pairs) + 2 a path.

    `cells` is [path, (BS, UE)], strongest first, and `misfit` the mean squared residual.
    """

    evidence: float
    cost: float
    misfit: float
    cells: Integers
    amplitudes: Real  # [path], then the floor


@lru_cache(maxsize=8)
def grid_of(array: Array) -> Grid:
    """Four cells to a beamwidth: more for a small array, and fewer where a fit would be slow."""
    cells, axes = len(array.grid()), 1 + array.steers_elevation
    return array.grid(min(max(int((_MOST_CELLS / cells) ** (1 / axes)), 1), 4 if cells > 8 else 16))


def waves(array: Array, weights: Complex) -> Complex:
    """w^H a of patterns [..., element] over the grid, [..., cell], with a mean power of |w|^2."""
    responses = grid_of(array).responses
    unit = np.sqrt(np.mean(np.abs(responses) ** 2))
    return np.asarray(weights.conj().astype(np.complex64) @ responses.T / unit)


def gains(array: Array, weights: Complex) -> Real:
    """The power of `waves`, with the nulls filled as element errors fill them."""
    errors = PATTERN_ERROR * np.sum(np.abs(weights) ** 2, axis=-1, keepdims=True)
    return np.asarray(np.abs(waves(array, weights)) ** 2 + errors + 1e-9, dtype=np.float32)


class PowerFit:
    """The powers [row] to be explained, and the reading of each. p0 is their lower quartile.

    The rows of one reading fade together, so their mean residual has a variance of its own.
    """

    def __init__(self, powers: Real, readings: Integers) -> None:
        _, self.readings, self._counts = np.unique(readings, False, True, True)
        self._unit = max(float(np.quantile(powers, 0.25)), 1e-9 * float(powers.max()), 1e-300)
        self._levels = np.log1p(powers / self._unit).astype(np.float32)

    def fit(self, bs: Real, ue: Real, most_paths: int = 4) -> Fit:
        """Add paths while the evidence grows. The tables are [row, cell]."""
        cells = np.zeros((0, 2), dtype=int)
        best = self._scored(bs, ue, cells, np.array([np.expm1(self._levels.mean()) + 1e-3]))
        while len(best.cells) < most_paths:
            trials = [
                self._scored(bs, ue, np.vstack([best.cells, pair]), amplitudes)
                for pair, amplitudes in self._candidates(bs, ue, best)
            ]
            grown = self._moved(bs, ue, max(trials, key=lambda trial: trial.evidence))
            if grown.evidence <= best.evidence:
                break
            best = grown
        return best

    def refit(self, bs: Real, ue: Real, start: Fit) -> Fit:
        """The paths of `start`, moved to suit other tables."""
        return self._moved(bs, ue, self._scored(bs, ue, start.cells, start.amplitudes))

    def log_densities(self, bs: Real, ue: Real, fit: Fit) -> Real:
        """Of each reading's residuals under each of `_SPREADS`, with a floor: [spread, reading]."""
        residuals = self._levels - np.log1p(_columns(bs, ue, fit.cells) @ fit.amplitudes)
        between = np.bincount(self.readings, residuals) ** 2 / self._counts
        within = np.bincount(self.readings, residuals**2) - between
        inside, across = _SPREADS
        logs = within / inside + (self._counts - 1) * np.log(inside) + between / across
        return np.asarray(np.maximum(-(logs + np.log(across)) / 2, -7.0 - 2 * self._counts))

    def parts(self, bs: Real, ue: Real, fit: Fit) -> Real:
        """The power that each path gives each row, and then the floor: [row, path + 1]."""
        return np.asarray(self._unit * _columns(bs, ue, fit.cells) * fit.amplitudes)

    def misses(self, powers: Real) -> Real:
        """The squared residuals [row] of a model that gives these powers."""
        return np.asarray((self._levels - np.log1p(powers / self._unit)) ** 2)

    def _candidates(self, bs: Real, ue: Real, fit: Fit) -> list[tuple[Integers, Real]]:
        """The pairs of cells whose amplitude sqrt(a b) is most correlated with the residual."""
        means = 1 + _columns(bs, ue, fit.cells) @ fit.amplitudes
        residuals = (self._levels - np.log(means)).astype(np.float32)
        left, right = np.sqrt(bs / means[:, None].astype(np.float32)), np.sqrt(ue)
        spreads = (left**2).T @ ue - (left.T @ right) ** 2 / len(means)
        scores = (left.T * residuals) @ right / np.sqrt(np.maximum(spreads, 1e-6))
        found = []
        for _ in range(min(_CANDIDATES, scores.size)):
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            scores[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3] = -np.inf
            gain = bs[:, row] * ue[:, column]
            amplitude = max(np.expm1(residuals) @ gain / (gain @ (gain / means)), 1e-6)
            amplitudes = np.r_[fit.amplitudes[:-1], amplitude, fit.amplitudes[-1] / 2]
            found.append((np.array([row, column]), amplitudes))
        return found

    def _moved(self, bs: Real, ue: Real, fit: Fit) -> Fit:
        """Each path in turn takes the best cell at each end."""
        cells, tables = fit.cells.copy(), (bs, ue)
        for path in reversed(range(len(cells))):
            others = np.where(np.arange(len(fit.amplitudes)) == path, 0, fit.amplitudes)
            rest = (1 + _columns(bs, ue, cells) @ others).astype(np.float32)[:, None]
            for end in (0, 1):
                held = tables[1 - end][:, [cells[path, 1 - end]]] * np.float32(fit.amplitudes[path])
                errors = np.log(tables[end] * held + rest) - self._levels[:, None]
                cells[path, end] = np.einsum("rc,rc->c", errors, errors).argmin()
        return self._scored(bs, ue, cells, fit.amplitudes)

    def _scored(self, bs: Real, ue: Real, cells: Integers, amplitudes: Real) -> Fit:
        """Damped Gauss-Newton steps on the logarithms of the amplitudes."""
        columns, damping = _columns(bs, ue, cells), 0.1 * np.eye(len(amplitudes))
        for _ in range(4):
            means = 1 + columns @ amplitudes
            shares = columns * amplitudes / means[:, None]
            step = np.linalg.solve(
                shares.T @ shares + damping, (self._levels - np.log(means)) @ shares
            )
            amplitudes = amplitudes * np.exp(np.minimum(np.maximum(step, -1.5), 1.5))
        residuals = self._levels - np.log1p(columns @ amplitudes)
        misfit = self._misfit(residuals)
        cost = len(cells) * (math.log(bs.shape[1] * ue.shape[1]) + 2)
        order = np.argsort(-amplitudes[:-1])
        evidence = -len(residuals) / 2 * math.log(misfit) - cost
        return Fit(
            evidence, cost, misfit, cells[order], np.append(amplitudes[order], amplitudes[-1])
        )

    def _misfit(self, residuals: Real) -> float:
        """The geometric mean, by degrees of freedom, of the variances between and in readings."""
        rows, readings = len(residuals), len(self._counts)
        whole = float(residuals @ residuals)
        between = float(np.sum(np.bincount(self.readings, residuals) ** 2 / self._counts))
        if rows == readings or between / readings < whole / rows:
            return whole / rows + _LEAST_MISFIT
        within, share = (whole - between) / (rows - readings), readings / rows
        return float(
            (between / readings + _LEAST_MISFIT) ** share * (within + _LEAST_MISFIT) ** (1 - share)
        )


def _columns(bs: Real, ue: Real, cells: Integers) -> Real:
    """Each path's gain a b, and 1 for the floor: [row, path + 1]."""
    columns = np.ones((len(bs), len(cells) + 1))
    columns[:, :-1] = bs[:, cells[:, 0]] * ue[:, cells[:, 1]]
    return columns
