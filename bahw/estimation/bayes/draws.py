"""The model, as draws from its posterior, and what a draw predicts.

With A = a^H u and B = v^H b the responses of two unit-norm patterns to a path, one tone is Rician:

    y = exp(j psi) (leakage + sum of rho A B)  +  CN(0, V),
    V = nu noise + floor + sum of [phi |A|^2 |B|^2 + (|rho|^2 + phi) eps (|A|^2 + |B|^2 + eps)]

The sums run over the paths. rho is a path's steady amplitude on that tone, phi the power of its
fading part, eps the pattern error, and the phase psi is unknown.
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, load, plus_scaled, power, store

MOST_PATHS = 14
LAST_PATH = MOST_PATHS - 1  # whose steady amplitude is the leakage, and counts in no power
NOISE, FLOOR, PATTERN_ERROR, SPECKLE, WANDER = range(5)


class Draws(NamedTuple):
    """Powers are in the window's unit. Paths that are not there have none."""

    atoms: Integers  # [draw, path, (BS, UE)]; a path with a steady part lies on cells
    steady: Complex  # [draw, path, stream, tone]: rho
    powers: Real  # [draw, path, (mean |rho|^2, phi)]
    levels: (
        Real  # [draw, (nu, floor, eps, the share of the power in clusters, psi's step variance)]
    )

    @classmethod
    def empty(cls, count: int, streams: int, tones: int) -> "Draws":
        return cls(
            np.zeros((count, MOST_PATHS, 2), np.int64),
            np.zeros((count, MOST_PATHS, streams, tones), np.complex64),
            np.zeros((count, MOST_PATHS, 2)),
            np.tile([1.0, 0.0, 0.0, 0.0, 0.0], (count, 1)),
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
                leakage = amplitudes[d, LAST_PATH, s, f]
                mean = broadcast(leakage.real), broadcast(-leakage.imag)  # its conjugate
                for p in range(MOST_PATHS):
                    if powers[d, p, 0] > 0:
                        aod, aoa = atoms[d, p, 0], atoms[d, p, 1]
                        wave = load(heard_waves, (aoa, 0, k)), load(heard_waves, (aoa, 1, k))
                        sent = complex(sent_waves[aod, 0, s], sent_waves[aod, 1, s])
                        mean = plus_scaled(mean, wave, (amplitudes[d, p, s, f] * sent).conjugate())
                store(steady, (d, s, f, k), power(mean))
