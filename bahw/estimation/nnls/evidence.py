"""How well a single fading path explains the measured powers, for many directions at once.

In slot t a path adds g f_t b_t to the m x n powers, where b_t is its column of B and the fade
f_t has mean 1. What is left over is Student-t distributed, because other paths and errors in the
patterns are rare and large. Powers are [m, n, T]; gains are bs [AoD, m, T] and ue [AoA, n, T].
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Mask, Real
from bahw.jit import fast_kernel

_FADE_VARIANCE = 0.5  # between a still path (0) and Rayleigh fading (1)
_DEGREES_OF_FREEDOM = 8.0
_PATTERN_ERROR = 0.03  # variance, as a share of the slot's mean squared power
_FLOOR = 1e-3  # variance, as a share of all slots' mean squared power
_TEMPER = 0.8  # of every log-likelihood, since the model is only roughly right
_SLOTS_PER_LOGARITHM = 32
_RIVALS = 10


class PathFit(NamedTuple):
    """One path, tried in several directions. The last four are for the likeliest."""

    evidence: Real  # the log-likelihood ratios against no path
    best: int
    strength: float  # its power g
    log_variance: float  # of g
    rest: Real  # the powers without it
    clutter: float  # their sum of squares, over what the variance leads one to expect


@fast_kernel
def normalised(
    power: Real, noise_power: Real, slots: int, averaged: int
) -> tuple[Real, Real, float]:
    """The powers in a unit near their mean size, each slot's variance [T], and that unit.

    The first `slots` slots are in use, and each power is a mean of `averaged` symbols.
    """
    rows, given, scaled = power.shape[0] * power.shape[1], power.reshape(-1), np.empty(power.size)
    unit = noise_power[slots - 1]
    for row in range(len(given)):
        unit += abs(given[row]) / (rows * slots)
    for row in range(len(given)):
        scaled[row] = given[row] / unit
    energy = _energy(scaled.reshape(power.shape))
    floor, variance = 1e-30 + _FLOOR * energy.sum() / (rows * slots), np.empty(len(energy))
    for slot in range(len(energy)):
        noise = noise_power[slot] / unit
        signal = max(energy[slot] / rows - noise * noise / averaged, 0.0)
        variance[slot] = noise * (noise + np.sqrt(signal)) / averaged
        variance[slot] += _PATTERN_ERROR * signal + floor
    return scaled.reshape(power.shape), variance, unit


@fast_kernel
def fit_path(
    power: Real, variance: Real, slots: int, bs: Real, ue: Real, pairs: Integers
) -> PathFit:
    """Try a path at each of pairs [pair, 2], an AoA and an AoD."""
    evidence, strengths = _weigh(power, variance, bs, ue, pairs)
    best = int(np.argmax(evidence))
    aoa, aod, strength = pairs[best, 0], pairs[best, 1], strengths[best]
    streams, chains, _ = power.shape
    spread, rest = _FADE_VARIANCE * strength**2, np.zeros(power.shape)
    noise = fading = left = expected = 0.0
    total_norm = 1e-300
    for slot in range(slots):
        match = norm = 0.0
        for stream in range(streams):
            for chain in range(chains):
                gain = bs[aod, stream, slot] * ue[aoa, chain, slot]
                match += gain * power[stream, chain, slot]
                norm += gain * gain
        faded = strength + spread * (match - strength * norm) / (variance[slot] + spread * norm)
        for stream in range(streams):
            for chain in range(chains):
                gain = bs[aod, stream, slot] * ue[aoa, chain, slot]
                rest[stream, chain, slot] = power[stream, chain, slot] - max(faded, 0.0) * gain
                left += rest[stream, chain, slot] ** 2
                expected += variance[slot]
        total_norm += norm
        noise += norm * variance[slot]
        fading += (norm * strength**2) ** 2
    log_variance, received = np.inf, total_norm * strength**2
    if received > 1e-100:
        log_variance = noise / total_norm / received + fading / received**2
    return PathFit(evidence, best, strength, log_variance, rest, left / expected)


@fast_kernel
def weigh_rivals(
    power: Real,
    variance: Real,
    bs: Real,
    ue: Real,
    energies: Real,
    match: Real,
    beyond: tuple[Mask, Mask],
) -> tuple[float, int, int]:
    """Try a path in the cells that look best by least squares and lie beyond on either side.

    `match` is B^T power and `energies` the squared norms of B's columns, both [AoA, AoD].
    Returns the log of the sum of their likelihood ratios, and the likeliest's AoA and AoD.
    """
    bs_beyond, ue_beyond = beyond
    scores, pairs = np.zeros(_RIVALS), np.zeros((_RIVALS, 2), np.int64)
    weakest, count, fits = 0, 0, np.empty(len(bs))
    for aoa in range(len(ue)):
        for aod in range(len(bs)):
            fits[aod] = match[aoa, aod] / np.sqrt(energies[aoa, aod] + 1e-300)
        for aod in range(len(bs)):
            if fits[aod] > scores[weakest] and (ue_beyond[aoa] or bs_beyond[aod]):
                scores[weakest], pairs[weakest, 0], pairs[weakest, 1] = fits[aod], aoa, aod
                count += 1
                for rival in range(_RIVALS):
                    weakest = rival if scores[rival] < scores[weakest] else weakest
    if count == 0:
        return -np.inf, 0, 0
    evidence, _ = _weigh(power, variance, bs, ue, pairs[:count])
    best = np.argmax(evidence)
    return _log_sum(evidence), pairs[best, 0], pairs[best, 1]


@fast_kernel
def _log_sum(evidence: Real) -> float:
    """log(sum(exp(evidence))), without overflow."""
    top, total = evidence[np.argmax(evidence)], 0.0
    for value in evidence:
        total += np.exp(value - top)
    return float(top + np.log(total))


@fast_kernel
def _weigh(power: Real, variance: Real, bs: Real, ue: Real, pairs: Integers) -> tuple[Real, Real]:
    """The log-likelihood ratio of a path at each pair, and its power by least squares."""
    streams, chains, slots = power.shape
    energy, precision = _energy(power), np.empty(slots)
    for slot in range(slots):
        precision[slot] = 1 / variance[slot]
    match, norm = np.zeros(slots), np.zeros(slots)
    empty = _log_likelihood(0.0, match, norm, energy, precision, streams * chains)
    evidence, strengths = np.empty(len(pairs)), np.empty(len(pairs))
    heard, ue_energy, aoa = np.empty((streams, slots)), np.empty(slots), -1
    for pair in range(len(pairs)):
        if pairs[pair, 0] != aoa:
            aoa = pairs[pair, 0]
            _listen(power, ue, aoa, heard, ue_energy)
        aod, matched, normed = pairs[pair, 1], 0.0, 1e-300
        for slot in range(slots):
            match[slot] = norm[slot] = 0.0
        for stream in range(streams):
            for slot in range(slots):
                gain = bs[aod, stream, slot]
                match[slot] += gain * heard[stream, slot]
                norm[slot] += gain * gain * ue_energy[slot]
        for slot in range(slots):
            matched += match[slot]
            normed += norm[slot]
        strengths[pair] = strength = max(matched / normed, 0.0)
        found = _log_likelihood(strength, match, norm, energy, precision, streams * chains)
        evidence[pair] = _TEMPER * (found - empty)
    return evidence, strengths


@fast_kernel
def _listen(power: Real, ue: Real, aoa: int, heard: Real, energy: Real) -> None:
    """Sum over UE chains: gain times power into heard [m, T], squared gain into energy [T]."""
    streams, chains, slots = power.shape
    heard[:], energy[:] = 0.0, 0.0
    for chain in range(chains):
        for slot in range(slots):
            energy[slot] += ue[aoa, chain, slot] ** 2
        for stream in range(streams):
            for slot in range(slots):
                heard[stream, slot] += ue[aoa, chain, slot] * power[stream, chain, slot]


@fast_kernel
def _energy(power: Real) -> Real:
    total = np.zeros(power.shape[2])
    for stream in range(power.shape[0]):
        for chain in range(power.shape[1]):
            for slot in range(power.shape[2]):
                total[slot] += power[stream, chain, slot] ** 2
    return total


@fast_kernel
def _log_likelihood(
    strength: float, match: Real, norm: Real, energy: Real, precision: Real, rows: int
) -> float:
    """From each slot's b . power (`match`), |b|^2 (`norm`) and |power|^2 (`energy`)."""
    spread, total = _FADE_VARIANCE * strength**2, 0.0
    for first in range(0, len(match), _SLOTS_PER_LOGARITHM):
        misfits = widths = 1.0
        for offset in range(min(_SLOTS_PER_LOGARITHM, len(match) - first)):
            slot = np.uint64(first + offset)  # unsigned, or the check for wrap-around slows it
            width = 1 + spread * norm[slot] * precision[slot]
            along = (match[slot] - strength * norm[slot]) * precision[slot]
            error = energy[slot] - strength * (2 * match[slot] - strength * norm[slot])
            distance = error * precision[slot] - spread * along * along / width
            misfits *= 1 + distance / _DEGREES_OF_FREEDOM
            widths *= width
        total -= 0.5 * ((_DEGREES_OF_FREEDOM + rows) * np.log(misfits) + np.log(widths))
    return total
