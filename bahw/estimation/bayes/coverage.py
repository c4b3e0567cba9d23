"""Where a stronger path could still hide: the patterns have hardly looked there, or it was blocked.

The samplers meet such a path too rarely to weigh it, so it is weighed here, on pairs of cells a
beamwidth apart. Let a reading have r times the power that was expected, and let the path add x
times that power. The reading's likelihood then changes by the factor exp(r x / (1 + x)) / (1 + x).

    L = L(all slots) + sum over k of (the odds that it cleared k slots ago) L(the last k slots)

Over all slots r is 1, since the draws have been fitted to them. Over the last ones it is what the
draws made of each slot before they saw it, so a reading that was too loud points at its cause.
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Deciding
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, exceeds, load, log, maximum, sqrt, store, total

SPANS = np.array([LANES // 4, LANES // 2, LANES])
"""The k above."""
_WITHIN_SPANS = (np.arange(LANES)[::-1, None] < SPANS).astype(np.float32)  # [last slot, span]


class Hidden(NamedTuple):
    power: float  # in the window's unit
    cells: Integers  # [UE beam, k, (BS, UE)]
    likelihoods: Real  # [UE beam, k] of the slots with such a path there, over that without
    cleared: Real  # [place, span]: the terms of those for a path that was blocked


def find_hidden(
    data: Covariances,
    loudness: Real,
    ends: tuple[Dictionary, Dictionary],
    power: float,
    leakage: float,
    deciding: Deciding,
    rng: np.random.Generator,
) -> Hidden:
    """`power` is that of the path sought, and `leakage` the magnitude of what passes the arrays.

    `loudness` [stream, RF chain, slot] is r in the last `LANES` slots, or has no slots if no path
    is taken to have cleared.
    """
    aods, aoas = (end.one_cell_a_beam(rng) for end in ends)
    count = min(max(deciding.hiding_places // len(aoas), 4), len(aods))
    places = np.empty((len(aoas), count, 2), np.int64)
    places[..., 0] = np.resize(rng.permutation(aods), places.shape[:2])
    places[..., 1] = aoas[:, None]
    whole, last = np.empty(len(aoas) * count), np.empty((len(aoas) * count, LANES), np.float32)
    _weigh(data, loudness, places.reshape(-1, 2), power, leakage, whole, last)
    likelihoods, cleared = np.exp(whole), np.zeros((0, len(SPANS)))
    if loudness.size:
        cleared = np.exp(np.minimum(last @ _WITHIN_SPANS, deciding.cleared_nats), dtype=float)
        cleared *= deciding.cleared_odds * np.square(SPANS / LANES)
        likelihoods += cleared.sum(axis=1)
    return Hidden(power, places, likelihoods.reshape(-1, count), cleared)


@fast_kernel
def _weigh(
    data: Covariances,
    loudness: Real,
    places: Integers,
    power: float,
    leakage: float,
    whole: Real,
    last: Real,
) -> None:
    """Log likelihoods: of all slots, `whole` [place], and of each of the `last` [place, slot].

    Leakage L turns half of a small signal into magnitude, so that has 2 (|y| - L)^2.
    """
    streams, pairs, _, slots = data.readings.shape
    for index in range(len(places)):
        summed = late = broadcast(0)
        aod, aoa = places[index, 0], places[index, 1]
        for s in range(streams):
            for chain in range(2 * pairs):
                k, c = chain // 2, chain % 2
                for block in range(0, slots + loudness.shape[2], LANES):
                    t = block if block < slots else data.slots - LANES
                    noise = load(data.readings, (s, k, 4 + c, t))
                    added = load(data.sent, (aod, s, t)) * load(data.heard, (aoa, k, c, t)) * power
                    heard = load(data.readings, (s, k, c, t))
                    if leakage:
                        apart = sqrt(heard) - leakage
                        heard = heard - maximum(heard - apart * apart * 2, 0)
                    heard, added = maximum(heard, noise) + 1e-9, added * exceeds(noise, 0)
                    if block < slots:
                        kept = heard / (heard + added)
                        summed += log(kept) + 1 - kept
                    else:
                        ratio = load(loudness, (s, chain, 0))
                        kept = heard / (heard + added * ratio)
                        late += log(kept) + (1 - kept) * ratio
        whole[index] = total(summed)
        store(last, (index, 0), late)
