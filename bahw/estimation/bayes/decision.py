"""The beam pair that the most draws put within 3 dB of their own best, and that share of them."""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Beams
from bahw.estimation.bayes.draws import MOST_PATHS, PATTERN_ERROR, SPECKLE, Draws
from bahw.estimation.bayes.parameters import Deciding
from bahw.jit import fast_kernel, inline, routine
from bahw.jit.lanes import LANES, broadcast, exp, load, log, maximum, plus_scaled, power, store

MOST_PAIRS = 8
_DECIBELS = 10 / math.log(10)


class Pairs(NamedTuple):
    """Distinct pairs of beams, the answer first."""

    beams: Integers  # [pair, (BS, UE)]
    probability: Real  # [pair] of being within 3 dB of the best
    power: Real  # [pair]: the posterior mean, in the window's unit
    presence: Real  # [pair]: the probability of a path there
    strength: Real  # [pair]: the mean of that path's share of the best power
    bests: Integers  # [draw, (BS, UE)]: each draw's own best pair
    noise: float  # of a reading, in the window's unit


def decide(
    draws: Draws, weights: Real, ends: tuple[Beams, Beams], noise: float, deciding: Deciding
) -> Pairs:
    """`weights` [draw] sum to 1. A draw with no pair over the `noise` has no right answer."""
    count = len(weights)
    bests, peaks = np.zeros((count, 2), np.int64), np.empty(count)
    beams = np.zeros((count * deciding.listed_paths + 1, 2), np.int64)
    votes = np.zeros((len(beams), 3))
    profiles = np.zeros((4, max(end.gains.shape[1] for end in ends)), np.float32)
    found = _nominate(draws, weights, ends, deciding, bests, peaks, beams, votes, profiles[0])
    order = np.argsort(-votes[: max(found, 1), 0], kind="stable")[:MOST_PAIRS]
    beams, figures = beams[order], np.zeros((len(order), 3))
    # A pair's true loss is taken as normal round the draw's.
    errors_db = np.sqrt(
        deciding.least_error_db**2
        + deciding.margin_db**2 * draws.levels[:, PATTERN_ERROR] * (1 - draws.levels[:, SPECKLE])
    )
    judges = np.array(
        [
            weights,
            weights * (peaks > noise),
            peaks,
            _DECIBELS / errors_db,
            np.full(count, 10 ** (deciding.line_db / 10)),
        ]
    )
    _judge(draws, judges, ends, deciding, beams, figures, profiles)
    kept = np.argsort(-figures[:, 0], kind="stable")[: np.count_nonzero(figures[:, 0] >= 0)]
    strength, presence, _ = votes[order[kept]].T
    return Pairs(beams[kept], figures[kept, 1], figures[kept, 2], presence, strength, bests, noise)


@routine
def _profile(
    draws: Draws, d: int, ends: tuple[Beams, Beams], end: int, pair: Integers, out: Real
) -> None:
    """A draw's power, over the tones, as the beam at one `end` moves to those nearby."""
    streams, tones = draws.steady.shape[2:]
    moving, held, other = ends[end], ends[1 - end], pair[1 - end]
    for k in moving.nearby[pair[end]]:
        if k < 0:
            break
        gathered, steady = broadcast(1e-30), False
        for p in range(MOST_PATHS):
            steady |= draws.powers[d, p, 0] > 0
            if draws.powers[d, p, 1] > 0:
                gain = draws.powers[d, p, 1] * held.gains[draws.atoms[d, p, 1 - end], other]
                gathered += load(moving.gains, (draws.atoms[d, p, end], k)) * gain
        for f in range(tones if steady else 0):
            field = broadcast(0), broadcast(0)
            for p in range(MOST_PATHS):
                if draws.powers[d, p, 0] > 0:
                    cell, far = draws.atoms[d, p, end], draws.atoms[d, p, 1 - end]
                    rho = draws.steady[d, p, f % streams, f]
                    factor = complex(held.waves[far, 0, other], -held.waves[far, 1, other])
                    wave = load(moving.waves, (cell, 0, k)), load(moving.waves, (cell, 1, k))
                    field = plus_scaled(field, wave, factor * (rho.conjugate() if end else rho))
            gathered += power(field) * (1 / tones)
        store(out, (k,), gathered)


@inline
def _best_nearby(beams: Beams, beam: int, values: Real) -> int:
    best = beam
    for first in beams.nearby[beam]:
        for k in range(first, min(first + LANES, len(beams.aims)) if first >= 0 else first):
            best = k if values[k] > values[best] else best
    return best


@inline
def overlap(ends: tuple[Beams, Beams], one: Integers, other: Integers) -> float:
    """The share of a path on one pair that the other pair gathers."""
    share = 1.0
    for end in range(2):
        cell = ends[end].aims[one[end]]
        share *= ends[end].gains[cell, other[end]] / (ends[end].gains[cell, one[end]] + 1e-30)
    return share


@fast_kernel
def _nominate(
    draws: Draws,
    weights: Real,
    ends: tuple[Beams, Beams],
    deciding: Deciding,
    bests: Integers,
    peaks: Real,
    beams: Integers,
    votes: Real,
    profile: Real,
) -> int:
    """Climb from each draw's strongest paths to its best pair, and list the distinct pairs met.

    `votes` [pair] gets their strength, their presence and the last draw to vote. Returns how many.
    """
    strengths, found = np.empty(MOST_PATHS), 0
    for d in range(len(weights)):
        for p in range(MOST_PATHS):
            strengths[p] = draws.powers[d, p, 0] + draws.powers[d, p, 1]
            for end in range(2):
                atom = draws.atoms[d, p, end]
                strengths[p] *= ends[end].gains[atom, ends[end].best[atom]]
        peaks[d] = 1e-30
        for _ in range(deciding.listed_paths):
            p, pair = 0, beams[found]
            for other in range(MOST_PATHS):
                p = other if strengths[other] > strengths[p] else p
            if strengths[p] <= deciding.faint * peaks[d]:
                break
            wide = False
            for end in range(2):
                pair[end] = ends[end].best[draws.atoms[d, p, end]]
                wide |= draws.atoms[d, p, end] >= len(ends[end].waves)
            if wide and strengths[p] < deciding.rival * peaks[d]:  # a faint cluster is only a floor
                strengths[p] = 0
                continue
            for end in range(2 if strengths[p] > deciding.rival * peaks[d] else 0):
                _profile(draws, d, ends, end, pair, profile)
                pair[end] = _best_nearby(ends[end], pair[end], profile)
                if profile[pair[end]] > peaks[d]:
                    peaks[d], bests[d, 0], bests[d, 1] = profile[pair[end]], pair[0], pair[1]
            index = 0
            while index < found and overlap(ends, pair, beams[index]) < deciding.same_pair:
                index += 1
            votes[index, 0] += weights[d] * min(strengths[p] / peaks[d], 1.0)
            votes[index, 1] += weights[d] * (votes[index, 2] != d + 1)
            votes[index, 2], strengths[p], found = d + 1, 0, max(found, index + 1)
    return found


@fast_kernel
def _judge(
    draws: Draws,
    judges: Real,
    ends: tuple[Beams, Beams],
    deciding: Deciding,
    beams: Integers,
    figures: Real,
    profiles: Real,
) -> None:
    """Move each pair to the best beams nearby, and give its merit, probability and mean power.

    `judges` [.., draw] holds each draw's weight, its weight if audible, its best power, and the
    slope and middle of its curve. Of two pairs that end up the same, the worse gets a merit of -1.

        probability = sum over draws of weight Phi((line - loss) / error),  all in dB
        merit = probability + tie_break (the mean share of a draw's best power)
    """
    for index in range(len(beams)):
        pair = beams[index]
        for step in range(max(3 - (index + 1) // 2, 1)):
            end, blocks = step % 2, ends[step % 2].nearby[pair[step % 2]]
            for k in range(0, profiles.shape[1], LANES):
                for plane in range(3):
                    store(profiles, (plane, k), broadcast(0))
            for d in range(judges.shape[1]):
                _profile(draws, d, ends, end, pair, profiles[3])
                for k in blocks:
                    if k >= 0:
                        gathered = load(profiles, (3, k))
                        share = 1 - maximum(1 - gathered * (1 / judges[2, d]), 0)
                        z = 8 - maximum(8 - log(share * judges[4, d] + 1e-9) * judges[3, d], 0)
                        odds = exp(z * (1.6 + 0.07 * z * z))  # those of a normal number under z
                        chance = odds / (1 + odds) * judges[1, d]
                        merit = chance + share * (deciding.tie_break * judges[0, d])
                        for plane, values in enumerate((merit, chance, gathered * judges[0, d])):
                            store(profiles, (plane, k), load(profiles, (plane, k)) + values)
            pair[end] = _best_nearby(ends[end], pair[end], profiles[0])
            for plane in range(3):
                figures[index, plane] = profiles[plane, pair[end]]
        for other in range(index):
            if figures[other, 0] >= 0 and overlap(ends, pair, beams[other]) >= deciding.same_pair:
                figures[index if figures[index, 0] <= figures[other, 0] else other, 0] = -1
