"""Which steady chains count, and which start again, since none leaves a poor mode by itself."""

import math
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex, Integers, Mask
from bahw.estimation.bayes.coverage import SPANS, Hidden
from bahw.estimation.bayes.parameters import Sampling
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.steady.state import SteadyData


class Restarts:
    """Looks after a `sampler`: `revive` comes before each of its runs, and `cull` after."""

    def __init__(
        self, sampler: SteadySampler, sampling: Sampling, rng: np.random.Generator
    ) -> None:
        self.sampler, self._sampling, self._rng = sampler, sampling, rng
        self.give_up_all()

    def give_up_all(self) -> None:
        self._stuck = np.arange(len(self.sampler.fits))

    def revive(self, data: SteadyData, starts: Callable[[int], tuple[Integers, Complex]]) -> None:
        """`starts` gives the paths of so many new chains."""
        if len(self._stuck):
            paths = starts(len(self._stuck))
            self.sampler.start(self._stuck, *paths, data, self._sampling.start_floor)

    def try_cleared(self, data: SteadyData, hidden: Hidden) -> None:
        """The worst chains become the best ones, plus a path that has just cleared."""
        sampler, count = self.sampler, self._sampling.restarts
        order, weights = np.argsort(sampler.fits), hidden.cleared.ravel()
        chosen = self._rng.choice(len(weights), count, p=weights / weights.sum())
        places, spans = np.divmod(chosen, len(SPANS))
        amplitudes = math.sqrt(hidden.power) * np.exp(2j * np.pi * self._rng.random(count))
        sampler.copy(order[-count:], order[:count])
        cells = hidden.cells.reshape(-1, 2)[places]
        sampler.add(order[:count], cells, amplitudes, SPANS[spans], data)

    def try_leakage(self, data: SteadyData, audible: float) -> None:
        """If many readings are near their median power, above `audible`, some chains try that.

        Free phases would hide so strong a leakage from a chain that does not hold it yet.
        """
        sampling, sampler, live = self._sampling, self.sampler, data.noise > 0
        powers = np.sort(np.square(data.heard).sum(axis=(2, 3))[live]) / data.heard.shape[2]
        if len(powers) < sampling.flat_readings:
            return
        low, middle = powers[len(powers) // 4], powers[len(powers) // 2]
        if middle > audible and low > sampling.flat_ratio * middle:
            tight = np.argsort(sampler.fits)
            tight = tight[~sampler.leaking[tight]][: sampling.restarts]
            nothing = np.zeros((len(tight), 0, 2), int), np.zeros((len(tight), 0), complex)
            sampler.start(tight, *nothing, data, sampling.start_floor, math.sqrt(middle))

    def cull(self, rivals: float) -> Mask:
        """Which chains are sound. One that fits far worse than most will start again.

        So will the worst ones, as far as the `rivals` are likely: fading paths and a lone one need
        no phases, and so find a strong path where these chains stay in a poor mode.
        """
        sampling, order = self._sampling, np.argsort(fits := self.sampler.fits)
        hopeless = fits < fits[order[len(fits) * 3 // 4]] - sampling.hopeless_nats
        sound = ~hopeless & (fits >= fits[order[len(fits) // 2]] - sampling.stuck_nats)
        self._stuck = order[: max(np.count_nonzero(~sound), round(sampling.restarts * rivals))]
        if len(replaced := np.flatnonzero(hopeless)[sampling.explorers :]):
            self.sampler.copy(self._rng.choice(np.flatnonzero(sound), len(replaced)), replaced)
            self._stuck = self._stuck[(self._stuck[:, None] != replaced).all(axis=1)]
        return np.asarray(sound)
