"""Where a stronger path could still hide, because the patterns have hardly looked there.

The samplers meet such a path too rarely to weigh it, so it is weighed here, on pairs of cells a
beamwidth apart. If it would add x times a reading's power to that reading, the reading's likelihood
changes by the factor exp(x / (1 + x)) / (1 + x).
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.fading.state import Covariances
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, exceeds, load, log, maximum, sqrt, total


class Hidden(NamedTuple):
    power: float  # in the window's unit
    cells: Integers  # [UE beam, k, (BS, UE)]
    likelihoods: Real  # [UE beam, k] of the slots with such a path there, over that without


def find_hidden(
    data: Covariances,
    ends: tuple[Dictionary, Dictionary],
    power: float,
    leakage: float,
    most_places: int,
    rng: np.random.Generator,
) -> Hidden:
    """`power` is that of the path sought, and `leakage` the magnitude of what passes the arrays."""
    aods, aoas = (end.one_cell_a_beam(rng) for end in ends)
    count = min(max(most_places // len(aoas), 4), len(aods))
    places = np.empty((len(aoas), count, 2), np.int64)
    places[..., 0] = np.resize(rng.permutation(aods), places.shape[:2])
    places[..., 1] = aoas[:, None]
    log_likelihoods = np.empty(places.shape[:2])
    _weigh(data, places.reshape(-1, 2), power, leakage, log_likelihoods.reshape(-1))
    return Hidden(power, places, np.exp(log_likelihoods))


@fast_kernel
def _weigh(
    data: Covariances, places: Integers, power: float, leakage: float, log_likelihoods: Real
) -> None:
    """Leakage L turns half of a small signal into magnitude, so that has 2 (|y| - L)^2."""
    streams, pairs, _, slots = data.readings.shape
    for index in range(len(places)):
        summed, aod, aoa = broadcast(0), places[index, 0], places[index, 1]
        for s in range(streams):
            for chain in range(2 * pairs):
                k, c = chain // 2, chain % 2
                for t in range(0, slots, LANES):
                    noise = load(data.readings, (s, k, 4 + c, t))
                    added = load(data.sent, (aod, s, t)) * load(data.heard, (aoa, k, c, t)) * power
                    heard = load(data.readings, (s, k, c, t))
                    if leakage:
                        apart = sqrt(heard) - leakage
                        heard = heard - maximum(heard - apart * apart * 2, 0)
                    heard = maximum(heard, noise) + 1e-9
                    kept = heard / (heard + added * exceeds(noise, 0))
                    summed += log(kept) + 1 - kept
        log_likelihoods[index] = total(summed)
