"""Estimates from trials, each with its 95 % confidence interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, stdtrit

from bahw.arrays import Mask, Real

Z_95 = 1.959964


@dataclass(frozen=True)
class Interval:
    """Values and the two ends of their intervals, all of one shape."""

    value: Real
    low: Real
    high: Real

    def at(self, index: int) -> tuple[float, ...]:
        """One value and its two ends, rounded for a table."""
        return tuple(round(float(each[index]), 6) for each in (self.value, self.low, self.high))


def share(successes: Mask) -> Interval:
    """The share of successes [trial, ...]. Wilson's interval stays honest at 0 and 1."""
    trials = len(successes)
    value = successes.mean(axis=0)
    shrinkage = Z_95**2 / trials
    centre = (value + shrinkage / 2) / (1 + shrinkage)
    half = np.sqrt(shrinkage * value * (1 - value) + shrinkage**2 / 4) / (1 + shrinkage)
    return Interval(value, np.clip(centre - half, 0, value), np.clip(centre + half, value, 1))


def mean(samples: Real, comparisons: int = 1) -> Interval:
    """The mean of two or more samples [trial, ...], with Student's interval.

    It is widened so that `comparisons` such intervals all hold together (Bonferroni).
    """
    trials = len(samples)
    value = samples.mean(axis=0)
    half = stdtrit(trials - 1, 1 - 0.025 / comparisons) * samples.std(axis=0, ddof=1) / trials**0.5
    return Interval(value, value - half, value + half)


def median(samples: Real) -> Interval:
    """The median of samples [trial, ...], between the order statistics that hold it in 95 %.

    Fewer than six trials have no such pair, and get their whole range.
    """
    trials, ordered = len(samples), np.sort(samples, axis=0)
    rank = max(int(np.sum(bdtr(np.arange(trials), trials, 0.5) <= 0.025)) - 1, 0)
    return Interval(np.median(samples, axis=0), ordered[rank], ordered[-1 - rank])


def slots_to_succeed(successes: Mask, slots: tuple[int, ...]) -> Real:
    """For each trial, the slots that it spent with a wrong estimate, up to the last count.

    `successes` is [trial, slot count], and a change is taken to lie midway between two counts.
    This is the time to succeed when an estimate stays right; a relapse counts against it.
    """
    wrong = np.pad(~successes, ((0, 0), (1, 0)), constant_values=True)
    return np.asarray(np.trapezoid(wrong.astype(float), [0, *slots], axis=1))


def stack(intervals: Sequence[Interval], index: int = 0) -> Interval:
    """One value from each of several intervals, side by side."""
    return Interval(*np.array([interval.at(index) for interval in intervals]).T)


def stop_figures(slots: Real, loss_db: Real) -> tuple[float, float, float]:
    """The share of trials that stopped, their median slots, and the share of stops within 3 dB.

    `slots` is NaN for a trial that did not stop, which counts as infinite in the median.
    """
    stopped = np.isfinite(slots)
    right = float((loss_db[stopped] <= 3).mean()) if stopped.any() else np.nan
    return float(stopped.mean()), float(np.median(np.where(stopped, slots, np.inf))), right
