"""The chains, and the order of their steps."""

import math

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.draws import FLOOR, PATTERN_ERROR, Draws
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import (
    NEARBY_CELLS,
    random_pools,
    reseed,
    scan_size,
)
from bahw.estimation.bayes.steady.errors import draw_phases, draw_variances, guess_phases
from bahw.estimation.bayes.steady.paths import draw_path
from bahw.estimation.bayes.steady.state import (
    FIT,
    LOG_DRIFT,
    LOG_ERROR,
    LOG_FLOOR,
    LOG_LEVEL,
    OWN_ENERGY,
    PATHS,
    Magnitudes,
    SteadyPaths,
    SteadyScratch,
    path_power,
)
from bahw.jit import fast_kernel, routine
from bahw.jit.lanes import (
    LANES,
    padded,
)

_LOUDEST = 1e3


class SteadySampler:
    """Independent Markov chains, carried on from slot to slot. `start` them before the first run.

    None is ever copied over another: that finds the same answers, but is sure of wrong ones.
    """

    def __init__(
        self, lattices: tuple[Lattice, Lattice], chains: int, priors: Priors, shape: tuple[int, int]
    ) -> None:
        """`shape` is (streams, tones)."""
        self._lattices, self._priors = lattices, priors
        self._paths = SteadyPaths(
            np.zeros((chains, PATHS, 3), np.int64),
            np.zeros((chains, PATHS), complex),
            np.ones((chains, PATHS, *shape), complex),
        )
        self._chains = np.zeros((chains, FIT + 1))
        self._scan_size = scan_size(lattices)
        self._rng = np.random.default_rng(0)

    @property
    def fits(self) -> Real:
        """Each chain's log likelihood over its last sweeps, up to a constant."""
        return self._chains[:, FIT]

    def start(
        self, chains: Integers, cells: Integers, amplitudes: Complex, data: Magnitudes, floor: float
    ) -> None:
        """Start `chains` anew from the paths at `cells` [chain, path, end], with the others silent.

        `floor` is the share of the power that those paths are taken to leave unexplained.
        """
        paths, priors, count = self._paths, self._priors, min(cells.shape[1], PATHS)
        sizes = [len(each.places) for each in self._lattices]
        paths.cells[chains, :, :2] = self._rng.integers(sizes, size=(len(chains), PATHS, 2))
        paths.cells[chains, :, 2] = np.arange(PATHS) // 2
        paths.amplitudes[chains], paths.responses[chains] = 0, 1
        paths.cells[chains, :count, :2] = cells[:, :count]
        paths.amplitudes[chains, :count] = amplitudes[:, :count]
        logs = np.log([floor, priors.pattern_error, priors.drift, data.spread])
        self._chains[chains] = logs[0] + data.log_level, *logs[1:], data.log_level, 0

    def rescale(self, factor: float) -> None:
        """Multiply every power."""
        self._paths.amplitudes[:] *= factor**0.5
        self._chains[:, [LOG_FLOOR, LOG_LEVEL]] += math.log(factor)
        np.clip(self._chains[:, :FIT], -17, 11, out=self._chains[:, :FIT])
        self._paths.amplitudes[np.abs(self._paths.amplitudes) > _LOUDEST] = 0

    def sweep_work(self, data: Magnitudes) -> float:
        """About how long a sweep takes, in the unit of `Tuning.steady_work`."""
        streams, chains, tones, slots = data.magnitudes.shape
        scans = (self._scan_size + NEARBY_CELLS) * (0.012 + 0.001 * (streams + chains) * slots / 8)
        passes = 0.5 + 0.02 * streams * chains * tones * slots / LANES
        return float(len(self._chains) * PATHS * (2 * scans + passes))

    def run(self, data: Magnitudes, sweeps: int, seed: int, draws: Draws) -> None:
        """Sweep on, and fill `draws` [round x chain] from the later sweeps."""
        streams, chains, tones, slots = data.magnitudes.shape
        tries = padded(max(len(each.places) for each in self._lattices) + 1)
        scratch = SteadyScratch(
            np.zeros((streams, chains, tones, 2, slots), np.float32),
            np.zeros((streams, chains, tones, 2, slots), np.float32),
            np.zeros((streams, chains, OWN_ENERGY + 1, slots), np.float32),
            np.empty((streams, chains, 3, slots), np.float32),
            np.empty((max(streams, chains), 3, slots), np.float32),
            np.zeros((3, tries), np.float32),
            np.zeros(tries, np.float32),
            np.empty(tries, np.int64),
            np.empty(tones, complex),
            random_pools(),
        )
        state = self._paths, self._chains
        _run(data, self._lattices, self._priors, *state, scratch, sweeps, seed, draws)


@fast_kernel
def _run(
    data: Magnitudes,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    all_paths: SteadyPaths,
    chains: Real,
    scratch: SteadyScratch,
    sweeps: int,
    seed: int,
    draws: Draws,
) -> None:
    reseed(seed)
    rounds = len(draws.levels) // len(chains)
    for index in range(len(chains)):
        paths = SteadyPaths(
            all_paths.cells[index], all_paths.amplitudes[index], all_paths.responses[index]
        )
        chain = chains[index]
        guess_phases(data, paths, scratch)
        recorded, fit = 0, 0.0
        for sweep in range(sweeps):
            latest = draw_variances(data, priors, paths, chain, scratch)
            fit += (latest - fit) / min(sweep + 1, 1 + sweeps / 4)
            draw_phases(data, scratch)
            for p in range(PATHS):
                draw_path(data, lattices, paths, p, chain, scratch)
            while recorded < rounds and 2 * rounds * (sweep + 1) >= sweeps * (
                rounds + recorded + 1
            ):
                _record(paths, chain, draws, recorded * len(chains) + index)
                recorded += 1
        chain[FIT] = fit


@routine
def _record(paths: SteadyPaths, chain: Real, draws: Draws, place: int) -> None:
    streams, tones = paths.responses.shape[1:]
    for p in range(PATHS):
        draws.atoms[place, p, 0], draws.atoms[place, p, 1] = paths.cells[p, 0], paths.cells[p, 1]
        draws.powers[place, p, 0] = path_power(paths, p)
        draws.powers[place, p, 1] = draws.powers[place, p, 0] * math.exp(chain[LOG_DRIFT])
        for k in range(streams * tones):
            s, f = k // tones, k % tones
            draws.steady[place, p, s, f] = paths.amplitudes[p] * paths.responses[p, s, f]
    draws.levels[place, FLOOR] = math.exp(chain[LOG_FLOOR])
    draws.levels[place, PATTERN_ERROR] = math.exp(chain[LOG_ERROR])
