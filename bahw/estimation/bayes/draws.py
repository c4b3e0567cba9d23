"""The model, as draws from its posterior, and what a draw predicts.

With A = a^H u and B = v^H b the responses of two unit-norm patterns to a path, one tone is Rician:

    y = exp(j psi) sum of rho A B  +  CN(0, V),
    V = nu noise + floor + sum of [phi |A|^2 |B|^2 + (|rho|^2 + phi) eps (|A|^2 + |B|^2 + eps)]

The sums run over the paths. rho is a path's steady amplitude on that tone, phi the power of its
fading part, eps the pattern error, and the phase psi is unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, load, plus_scaled, power, store

MOST_PATHS = 14
NOISE, FLOOR, PATTERN_ERROR, SPECKLE = range(4)

_OUTLIERS = 0.01  # the share of readings that no draw need explain


class Draws(NamedTuple):
    """Powers are in the window's unit. Paths that are not there have none."""

    atoms: Integers  # [draw, path, (BS, UE)]; a path with a steady part lies on cells
    steady: Complex  # [draw, path, stream, tone]: rho
    powers: Real  # [draw, path, (mean |rho|^2, phi)]
    levels: Real  # [draw, (nu, floor, eps, the share of the power that lies in clusters)]

    @classmethod
    def empty(cls, count: int, streams: int, tones: int) -> "Draws":
        return cls(
            np.zeros((count, MOST_PATHS, 2), np.int64),
            np.zeros((count, MOST_PATHS, streams, tones), np.complex64),
            np.zeros((count, MOST_PATHS, 2)),
            np.tile([1.0, 0.0, 0.0, 0.0], (count, 1)),
        )

    def rescale(self, factor: float) -> None:
        """Multiply every power."""
        self.steady[:] *= np.float32(factor**0.5)
        self.powers[:] *= factor
        self.levels[:, FLOOR] *= factor

    def take(self, which: Integers | slice) -> "Draws":
        return Draws(self.atoms[which], self.steady[which], self.powers[which], self.levels[which])


def predict(
    draws: Draws, sent: tuple[Real, Real], heard: tuple[Real, Real], noise: float
) -> tuple[Real, Real]:
    """The steady power [draw, stream, tone, pattern] and V [draw, stream, pattern].

    `sent` and `heard` are `Dictionary.responses` of the BS's streams and of some UE patterns.
    """
    count, _, streams, tones = draws.steady.shape
    patterns = heard[1].shape[1]
    steady = np.empty((count, streams, tones, patterns), np.float32)
    variance = np.empty((count, streams, patterns), np.float32)
    _predict(*draws, *sent, *heard, noise, steady, variance)
    return steady, variance


@fast_kernel
def _predict(
    atoms: Integers,
    amplitudes: Complex,
    powers: Real,
    levels: Real,
    sent_waves: Real,
    sent_gains: Real,
    heard_waves: Real,
    heard_gains: Real,
    noise: float,
    steady: Real,
    variance: Real,
) -> None:
    count, streams, tones, patterns = steady.shape
    for row in range(count * streams):
        d, s = row // streams, row % streams
        error = levels[d, PATTERN_ERROR]
        for k in range(0, patterns, LANES):
            spread = broadcast(levels[d, NOISE] * noise + levels[d, FLOOR])
            for p in range(MOST_PATHS):
                fading, whole = powers[d, p, 1], powers[d, p, 0] + powers[d, p, 1]
                if whole > 0:
                    a, b = sent_gains[atoms[d, p, 0], s], load(heard_gains, (atoms[d, p, 1], k))
                    spread += b * (fading * a + whole * error) + whole * error * (a + error)
            store(variance, (d, s, k), spread)
            for f in range(tones):
                mean = broadcast(0), broadcast(0)
                for p in range(MOST_PATHS):
                    if powers[d, p, 0] > 0:
                        aod, aoa = atoms[d, p, 0], atoms[d, p, 1]
                        wave = load(heard_waves, (aoa, 0, k)), load(heard_waves, (aoa, 1, k))
                        sent = complex(sent_waves[aod, 0, s], sent_waves[aod, 1, s])
                        mean = plus_scaled(mean, wave, (amplitudes[d, p, s, f] * sent).conjugate())
                store(steady, (d, s, f, k), power(mean))


@fast_kernel
def log_scores(
    steady: Real,
    variance: Real,
    shares: Real,
    powers: Real,
    noise: Real,
    level: float,
    hedge: float,
) -> tuple[float, float]:
    """How well two mixtures of draws, `shares` [2, draw], predicted a slot, against a blind guess.

    `steady` and `variance` are from `predict`; `powers` is [stream, pattern, tone] and `noise`
    [stream, pattern]. Readings add, and their tones are averaged. A power p has the density
    exp(-(p + steady) / V) I0(2 sqrt(p steady) / V) / V; the guess has s / (s + p)^2, with s the
    mean power.
    """
    first = second = 0.0
    streams, patterns, tones = powers.shape
    for row in range(streams * patterns * tones):
        s, c, f = row // (patterns * tones), row // tones % patterns, row % tones
        heard, one, other = math.sqrt(powers[s, c, f]), 0.0, 0.0
        for d in range(len(steady) if noise[s, c] > 0 else 0):
            mean, inverse = math.sqrt(steady[d, s, f, c]), 1 / variance[d, s, c]
            x = 2 * heard * mean * inverse  # I0(x) exp(-x) is the root below, to 4 %
            density = math.exp(-((heard - mean) ** 2) * inverse) * inverse
            density /= math.sqrt(1 + 2 * x + (2 * math.pi - 2) * x * x / (x + 1.5))
            one, other = one + shares[0, d] * density, other + shares[1, d] * density
        if noise[s, c] > 0:
            guess = (level + noise[s, c]) / (level + noise[s, c] + heard**2) ** 2
            first += math.log(one / guess + _OUTLIERS) / tones
            second += math.log((other + hedge * (one - other)) / guess + _OUTLIERS) / tones
    return first, second
