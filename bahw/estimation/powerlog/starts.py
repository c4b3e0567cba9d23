"""Starts: scenes of at most two paths, from which the sampler's chains may begin.

The sampler moves one path at a time with the readings' phases held. From a few magnitudes it
seldom finds the right paths that way. So its chains begin at draws from the same model cut down
to the two strongest paths, whose posterior can be summed with no phases at all:

    z = s sqrt(|A1 B1 + g A2 B2|^2 + floor) + noise

With the scale s fitted, the likelihood of a start depends on its misfit alone: the share of the
row's power that it leaves unexplained. How much of the log has one path, two, or a stored
signature, and with what floor and noise, is fitted on the log by expectation-maximisation.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bahw.arrays import Complex, Integers, Real
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, load, plus_scaled, power, sqrt, store, times, total

NO_PATH = 1e4
ONE_PATH_FLOORS = (0.003, 0.05, 0.2, 0.6, 2.0, 8.0, 30.0)  # over the path's mean power
TWO_PATH_FLOORS = (0.03, 0.25, 1.0)
SECOND_GAINS = np.outer([0.3, 0.55, 0.85], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
NOISE_LEVELS = np.geomspace(1e-4, 0.5, 26)  # the mean misfit of the true paths

_BINS = 1024
_LEAST_MISFIT = 1e-5
_MISFITS = np.geomspace(_LEAST_MISFIT, 1, _BINS)
_LEVEL_PRIOR = softmax(-0.5 * (np.log(NOISE_LEVELS / 0.05) / 1.5) ** 2)
_PRIOR_ROWS = 4.0
_TAIL = 16  # degrees of freedom of the Student's t that bridges the levels
_INDEPENDENT_SHARE = 0.85  # errors in the patterns are common to beams, so readings count less


class PaddedRow(NamedTuple):
    """One row of the log, padded to whole lanes."""

    amplitudes: Real  # [reading], as in `Readings`
    trust: Real  # [reading]
    freedom: int


class Starts(NamedTuple):
    """Each of some first paths, with each of some second paths at each of some gains."""

    firsts: Integers  # [first, (transmit, receive)]
    seconds: Integers  # [second, (transmit, receive)]
    gains: Complex  # [gain]
    floor: float
    prior: Real  # [first]: of each start that has it
    bins: Integers  # [first, second, gain]: the misfit, on a logarithmic scale

    def masses(self) -> Real:
        """The prior probability in each bin of misfit."""
        prior = np.repeat(self.prior, self.bins[0].size)
        return np.asarray(np.bincount(self.bins.ravel(), prior, _BINS), dtype=float)


def try_starts(
    waves: tuple[Real, Real],
    row: PaddedRow,
    floor: float,
    prior: Real,
    firsts: Integers,
    seconds: Integers | None = None,
) -> Starts:
    """`waves` are as in `SteadyData`. Each of `firsts` has the `prior`, shared among `seconds`."""
    gains = np.zeros(1, complex) if seconds is None else SECOND_GAINS
    seconds = firsts[:1] if seconds is None else seconds
    misfits = np.empty((len(firsts), len(seconds), len(gains)), np.float32)
    fields = np.empty((4, len(row.trust)), np.float32)
    _misfits(*waves, firsts, seconds, gains, floor, row.amplitudes, row.trust, fields, misfits)
    np.log(np.clip(misfits, _LEAST_MISFIT, 1, out=misfits), out=misfits)
    bins = (misfits * (-(_BINS - 1) / math.log(_LEAST_MISFIT)) + (_BINS - 0.5)).astype(np.intp)
    return Starts(firsts, seconds, gains, floor, prior / bins[0].size, bins)


def log_evidence(starts: Starts, freedom: int) -> Real:
    """Of a row, under these starts and each noise level: [level]."""
    masses = starts.masses()
    curves = _log_likelihoods(freedom)[:, masses > 0]
    top = curves[:, 0]
    return np.asarray(top + np.log(np.exp(curves - top[:, None]) @ masses[masses > 0]))


def fit_shares(evidence: Real, prior: Sequence[float]) -> tuple[Real, float]:
    """From evidence [row, kind, level]: the log's shares [kind, level] and its log likelihood."""
    likelihood = softmax(evidence, axis=(1, 2))
    shares = start = np.outer(prior, _LEVEL_PRIOR) / sum(prior)
    for _ in range(60):
        joint = likelihood * shares
        rows = (joint / joint.sum(axis=(1, 2), keepdims=True)).sum(axis=0)
        shares = (rows + _PRIOR_ROWS * start) / (len(likelihood) + _PRIOR_ROWS)
    return shares, float(logsumexp(evidence + np.log(shares), axis=(1, 2)).sum())


def bin_weights(shares: Real, freedom: int) -> tuple[Real, Real]:
    """For each kind of start and bin of misfit: its log weight, and the noise level it implies."""
    totals = shares.sum(axis=1, keepdims=True)
    joint = np.log(shares / totals)[:, :, None] + _log_likelihoods(freedom)  # [kind, level, bin]
    levels = np.exp(np.log(NOISE_LEVELS) @ softmax(joint, axis=1))
    return np.log(totals) + _INDEPENDENT_SHARE * logsumexp(joint, axis=1), levels


@lru_cache(maxsize=64)
def _log_likelihoods(freedom: int) -> Real:
    """The log density of a row, to a constant: [level, bin]."""
    variances = NOISE_LEVELS[:, None] / freedom
    tails = (_TAIL + freedom) * np.log1p(_MISFITS / (_TAIL * variances))
    return np.asarray(-0.5 * (freedom * np.log(variances) + tails))


@fast_kernel
def _misfits(
    sent: Real,
    heard: Real,
    firsts: Integers,
    seconds: Integers,
    gains: Complex,
    floor: float,
    amplitudes: Real,
    trust: Real,
    fields: Real,
    misfits: Real,
) -> None:
    """1 - (sum w z m)^2 / sum w m^2, for the magnitudes m of each start and the trust w."""
    for i in range(len(firsts)):
        for j in range(len(seconds)):
            for path in range(j > 0, 2 if len(gains) > 1 else 1):
                a, b = (seconds[j, 0], seconds[j, 1]) if path else (firsts[i, 0], firsts[i, 1])
                for t in range(0, len(trust), LANES):
                    leaving = load(sent, (a, 0, 0, t)), load(sent, (a, 0, 1, t))
                    field = times(leaving, (load(heard, (b, 0, 0, t)), load(heard, (b, 0, 1, t))))
                    store(fields, (2 * path, t), field[0])
                    store(fields, (2 * path + 1, t), field[1])
            for k in range(len(gains)):
                match = norm = broadcast(0)
                for t in range(0, len(trust), LANES):
                    field = load(fields, (0, t)), load(fields, (1, t))
                    if len(gains) > 1:
                        second = load(fields, (2, t)), load(fields, (3, t))
                        field = plus_scaled(field, second, gains[k])
                    expected, weight = power(field) + floor, load(trust, (t,))
                    match += sqrt(expected) * weight * load(amplitudes, (t,))
                    norm += expected * weight
                misfits[i, j, k] = 1 - total(match) ** 2 / total(norm)
