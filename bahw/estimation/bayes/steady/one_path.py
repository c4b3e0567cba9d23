"""Draws under the hypothesis of a lone path, whose posterior is small enough to enumerate.

Markov chains that have fitted several paths to a few magnitudes seldom give them up for one. So
every pair of cells, at four to a beamwidth, is weighed here with the phases integrated out. With z
a reading's RMS over the tones, and m = |alpha A B|:

    |alpha|^2 = sum of (z^2 - noise) / sum of |A B|^2
    ln L = -1/2 sum of ln(V (V + 4 pi z m)) - (T / 2 + k) ln(1 + sum of (z - m)^2 / V / k)

That is the Rician density of T readings, with a factor on V of 2 k degrees of freedom integrated
out. V is that of `draws`, with the priors' medians.
"""

import math

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.draws import FLOOR, PATTERN_ERROR, Draws
from bahw.estimation.bayes.parameters import Priors, Tuning
from bahw.estimation.bayes.steady.state import SteadyData
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, exceeds, load, log, total

_WORK = 0.015  # microseconds, for a pair of cells and a lane's worth of readings


def draw_one_path(
    data: SteadyData,
    lattices: tuple[Lattice, Lattice],
    tuning: Tuning,
    rng: np.random.Generator,
    draws: Draws,
) -> bool:
    """Fill `draws`, unless that would be too much work."""
    aods, aoas = (_cells(lattice, rng) for lattice in lattices)
    if _WORK * len(aods) * len(aoas) * data.noise.size / LANES > tuning.sampling.one_path_work:
        return False
    priors, tones = tuning.priors, data.heard.shape[2]
    powers = np.square(data.heard).sum(axis=3) * (data.noise[:, :, None] > 0)
    magnitudes = np.sqrt(np.maximum(powers.mean(axis=2) - data.noise * (1 - 1 / tones), 0))
    sent, heard = (
        np.hypot(waves[cells, :, 0], waves[cells, :, 1])
        for waves, cells in zip(data.waves, (aods, aoas), strict=True)
    )
    figures = np.empty((3, len(aods) * len(aoas)))
    freedom, noise = tuning.sampling.one_path_freedom, data.noise / np.float32(tones)
    _weigh(sent, heard, magnitudes, noise, data.log_level, priors, freedom, figures)
    sums = np.exp(figures[0] - figures[0].max()).cumsum()
    count = len(draws.levels)
    chosen = sums[:-1].searchsorted(sums[-1] * (np.arange(count) + rng.random()) / count)
    _, strength, factor = figures[:, chosen]
    shape = powers.sum(axis=(1, 3)) + 1e-30  # [stream, tone]
    draws.atoms[:, 0, 0], draws.atoms[:, 0, 1] = aods[chosen // len(aoas)], aoas[chosen % len(aoas)]
    draws.steady[:, 0] = np.sqrt(strength[:, None, None] * shape / shape.mean(axis=1)[:, None])
    draws.powers[:, 0, 0], draws.powers[:, 0, 1] = strength, strength * factor * priors.drift
    draws.levels[:, FLOOR] = strength * factor * priors.floor
    draws.levels[:, PATTERN_ERROR] = factor * priors.pattern_error
    return True


def _cells(lattice: Lattice, rng: np.random.Generator) -> Integers:
    step = max(lattice.stride // 2, 1)
    column, row = lattice.places[rng.integers(len(lattice.places))] % step
    cells = lattice.image[column::step, row::step]
    return np.asarray(cells[cells >= 0])


@fast_kernel
def _weigh(
    sent: Real,
    heard: Real,
    magnitudes: Real,
    noise: Real,
    log_level: float,
    priors: Priors,
    freedom: float,
    figures: Real,
) -> None:
    """`figures` [.., pair of cells] gets the log posterior, |alpha|^2 and the factor on V."""
    streams, chains, slots = noise.shape
    energy, readings = 1e-9, 0.0
    for row in range(streams * chains):
        for t in range(0, slots, LANES):
            z = load(magnitudes, (row // chains, row % chains, t))
            own = load(noise, (row // chains, row % chains, t))
            energy, readings = energy + total(z * z - own), readings + total(exceeds(own, 0))
    for index in range(figures.shape[1]):
        aod, aoa, gains = index // len(heard), index % len(heard), broadcast(1e-9)
        for s in range(streams):
            for c in range(chains):
                for t in range(0, slots, LANES):
                    both = load(sent, (aod, s, t)) * load(heard, (aoa, c, t))
                    gains += both * both * exceeds(load(noise, (s, c, t)), 0)
        strength = min(max(energy / total(gains), 1e-6), 1e6)
        alpha, misfit, spread = math.sqrt(strength), broadcast(0), broadcast(0)
        for s in range(streams):
            for c in range(chains):
                for t in range(0, slots, LANES):
                    a, b = load(sent, (aod, s, t)), load(heard, (aoa, c, t))
                    z, own, m = load(magnitudes, (s, c, t)), load(noise, (s, c, t)), a * b * alpha
                    variance = ((a * a + b * b) * priors.pattern_error + priors.floor) * strength
                    variance += own + m * m * priors.drift
                    misfit += (z - m) * (z - m) / variance * exceeds(own, 0)
                    spread += log(variance * (variance + z * m * (4 * math.pi))) * exceeds(own, 0)
        left = total(misfit) + freedom
        distance = (math.log(strength) - log_level) / priors.level_deviation
        figures[0, index] = -0.5 * (total(spread) + distance**2)
        figures[0, index] -= (readings / 2 + freedom) * math.log(left)
        figures[1, index], figures[2, index] = strength, left / (readings / 2 + freedom)
