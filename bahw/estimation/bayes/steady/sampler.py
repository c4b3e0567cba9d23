"""The Markov chains, and the order of their steps."""

import math

import numpy as np

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.draws import FLOOR, LAST_PATH, PATTERN_ERROR, WANDER, Draws
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import NEARBY_CELLS, below, random_pools, reseed, scan_size
from bahw.estimation.bayes.steady.errors import draw_variances
from bahw.estimation.bayes.steady.paths import draw_blockage, draw_path
from bahw.estimation.bayes.steady.phases import draw_phases, guess_phases, next_turn
from bahw.estimation.bayes.steady.state import (
    FIT,
    LEAKAGE,
    LOG_DRIFT,
    LOG_ERROR,
    LOG_FLOOR,
    LOG_LEVEL,
    LOG_WANDER,
    OFFSET,
    OWN_ENERGY,
    PATHS,
    UNSET,
    SteadyData,
    SteadyPaths,
    SteadyScratch,
    path_power,
)
from bahw.jit import fast_kernel, routine
from bahw.jit.lanes import LANES, padded

_LOUDEST = 1e3


class SteadySampler:
    """Independent Markov chains, carried on from slot to slot. `start` them before a run."""

    def __init__(
        self, lattices: tuple[Lattice, Lattice], chains: int, priors: Priors, shape: tuple[int, int]
    ) -> None:
        """`shape` is (streams, tones)."""
        self._lattices, self._priors = lattices, priors
        self._paths = SteadyPaths(
            np.zeros((chains, PATHS + 1, 3), np.int64),
            np.zeros((chains, PATHS + 1), complex),
            np.ones((chains, PATHS + 1, *shape), complex),
            np.ones((chains, PATHS + 1, 0), np.float32),
            np.zeros((chains, 0), np.float32),
        )
        self._first = self._slots = 0  # those that `clear` and `turns` stand for
        self._chains = np.zeros((chains, FIT + 1))
        self._scan_size = scan_size(lattices)
        self._rng = np.random.default_rng(0)

    @property
    def fits(self) -> Real:
        """Each chain's log likelihood over its last sweeps, up to a constant."""
        return self._chains[:, FIT]

    @property
    def leaking(self) -> Mask:
        return np.asarray(self._paths.amplitudes[:, LEAKAGE] != 0)

    def start(
        self,
        chains: Integers,
        cells: Integers,
        amplitudes: Complex,
        data: SteadyData,
        floor: float,
        leakage: float = 0.0,
    ) -> None:
        """Start `chains` anew from the paths at `cells` [chain, path, end], with no others.

        `floor` is the share of the power that those and the `leakage` are taken to leave.
        """
        paths, priors, count = self._paths, self._priors, min(cells.shape[1], PATHS)
        sizes = [len(each.places) for each in self._lattices]
        paths.cells[chains, :, :2] = self._rng.integers(sizes, size=(len(chains), PATHS + 1, 2))
        paths.cells[chains, :, 2] = np.arange(PATHS + 1) // 2
        paths.amplitudes[chains], paths.responses[chains] = 0, 1
        paths.cells[chains, :count, :2] = cells[:, :count]
        paths.amplitudes[chains, :count] = amplitudes[:, :count]
        paths.cells[chains, LEAKAGE], paths.amplitudes[chains, LEAKAGE] = (*sizes, 0), leakage
        paths.clear[chains], paths.turns[chains] = 1, UNSET
        logs = np.log([floor, priors.pattern_error, priors.drift, data.spread])
        phase = np.log([priors.wander_rad, priors.offset_rad])
        self._chains[chains] = logs[0] + data.log_level, *logs[1:], data.log_level, *phase, 0, 0
        self._chains[chains, OFFSET] = self._rng.laplace(0, priors.offset_rad, len(chains))

    def add(
        self,
        chains: Integers,
        cells: Integers,
        amplitudes: Complex,
        ages: Integers,
        data: SteadyData,
    ) -> None:
        """Put a path in the place of each chain's weakest. It has been clear for `ages` slots."""
        self._follow(data)
        paths = self._paths
        where = chains, np.abs(paths.amplitudes[chains, :PATHS]).argmin(axis=1)
        paths.cells[where] = np.column_stack([cells, np.zeros(len(chains), int)])
        paths.amplitudes[where], paths.responses[where] = amplitudes, 1
        paths.clear[where] = np.arange(paths.clear.shape[2]) >= data.slots - ages[:, None]

    def copy(self, sources: Integers, targets: Integers) -> None:
        for state in (*self._paths, self._chains):
            state[targets] = state[sources]

    def rescale(self, factor: float) -> None:
        """Multiply every power."""
        self._paths.amplitudes[:] *= factor**0.5
        self._chains[:, [LOG_FLOOR, LOG_LEVEL]] += math.log(factor)
        np.clip(self._chains[:, :OFFSET], -17, 11, out=self._chains[:, :OFFSET])
        self._paths.amplitudes[np.abs(self._paths.amplitudes) > _LOUDEST] = 0

    def sweep_work(self, data: SteadyData) -> float:
        """About how long a sweep takes, in the unit of `Sampling.steady_work`."""
        streams, chains, tones, _, slots = data.heard.shape
        scans = (self._scan_size + NEARBY_CELLS) * (0.012 + 0.001 * (streams + chains) * slots / 8)
        passes = 0.5 + 0.02 * streams * chains * tones * slots / LANES
        return float(len(self._chains) * PATHS * (2 * scans + passes))

    def run(self, data: SteadyData, sweeps: int, seed: int, draws: Draws) -> None:
        """Sweep on, and fill `draws` [round x chain] from the later sweeps."""
        self._follow(data)
        streams, chains, tones, _, slots = data.heard.shape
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
            np.zeros((8, slots), np.float32),
            np.arange(slots, dtype=np.float32),
        )
        state = self._paths, self._chains
        _run(data, self._lattices, self._priors, *state, scratch, sweeps, seed, draws)

    def _follow(self, data: SteadyData) -> None:
        """Move what is held of each slot along with the window. A blocked path stays so."""
        paths, size = self._paths, data.heard.shape[4]
        old = slice(min(data.first - self._first, self._slots), self._slots)
        kept, clear = old.stop - old.start, np.ones((*paths.amplitudes.shape, size), np.float32)
        turns = np.full((len(clear), size), UNSET, np.float32)
        if kept:
            clear[..., :kept], turns[:, :kept] = paths.clear[..., old], paths.turns[:, old]
            clear[..., kept:] = clear[..., kept - 1, None]
        self._paths = paths._replace(clear=clear, turns=turns)
        self._first, self._slots = data.first, data.slots


@fast_kernel
def _run(
    data: SteadyData,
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
            all_paths.cells[index],
            all_paths.amplitudes[index],
            all_paths.responses[index],
            all_paths.clear[index],
            all_paths.turns[index],
        )
        chain = chains[index]
        guess_phases(data, paths, chain, scratch)
        recorded, fit = 0, 0.0
        for sweep in range(-1, sweeps):  # the first only completes the guess
            if sweep >= 0:
                latest = draw_variances(data, priors, paths, chain, scratch)
                fit += (latest - fit) / min(sweep + 1, 1 + sweeps / 4)
                for turn in range(2 if priors.blocking_rate else 0):
                    p = below(PATHS) if turn else _strongest(paths)
                    draw_blockage(data, priors, paths, p, scratch)
            draw_phases(data, priors, paths, chain, sweep < 0, scratch)
            leaks = priors.leakage_odds > 0 and (paths.amplitudes[LEAKAGE] != 0 or not below(4))
            for p in range(PATHS + leaks if sweep >= 0 else 0):
                draw_path(data, lattices, priors, paths, p, chain, scratch)
            while recorded < rounds and 2 * rounds * (sweep + 1) >= sweeps * (
                rounds + recorded + 1
            ):
                _record(data, paths, chain, scratch, draws, recorded * len(chains) + index)
                recorded += 1
        chain[FIT] = fit


@routine
def _strongest(paths: SteadyPaths) -> int:
    best = 0
    for p in range(PATHS):
        best = p if path_power(paths, p) > path_power(paths, best) else best
    return best


@routine
def _record(
    data: SteadyData,
    paths: SteadyPaths,
    chain: Real,
    scratch: SteadyScratch,
    draws: Draws,
    place: int,
) -> None:
    """The paths that are clear in the last slot, at the phase that a group would go on with."""
    streams, tones = paths.responses.shape[1:]
    for p in range(PATHS):
        draws.atoms[place, p, 0], draws.atoms[place, p, 1] = paths.cells[p, 0], paths.cells[p, 1]
        draws.powers[place, p, 0] = path_power(paths, p) * paths.clear[p, data.slots - 1]
        draws.powers[place, p, 1] = draws.powers[place, p, 0] * math.exp(chain[LOG_DRIFT])
    for k in range(streams * tones):
        s, f = k // tones, k % tones
        back = next_turn(data, paths, chain, s, f, scratch).conjugate()
        for p in range(PATHS + 1):
            rho = paths.amplitudes[p] * paths.responses[p, s, f] * paths.clear[p, data.slots - 1]
            draws.steady[place, LAST_PATH if p == LEAKAGE else p, s, f] = rho * back
    draws.levels[place, FLOOR] = math.exp(chain[LOG_FLOOR])
    draws.levels[place, PATTERN_ERROR] = math.exp(chain[LOG_ERROR])
    draws.levels[place, WANDER] = math.exp(2 * chain[LOG_WANDER])
