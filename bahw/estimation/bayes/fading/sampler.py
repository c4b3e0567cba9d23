"""The Markov chains, and the order of their steps."""

import math

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.draws import MOST_PATHS, NOISE, PATTERN_ERROR, SPECKLE, Draws
from bahw.estimation.bayes.fading.likelihood import sum_paths
from bahw.estimation.bayes.fading.moves import adjust, draw_fades, draw_shared, jump
from bahw.estimation.bayes.fading.prior import draw_from_prior, find_hosts
from bahw.estimation.bayes.fading.state import (
    BEGIN,
    CELL,
    END,
    FADE_LEVELS,
    FIELDS,
    FIT,
    FOR_EVER,
    IN_PHASE,
    LOG_ERROR,
    LOG_LEVEL,
    LOG_NOISE,
    LOG_POWER,
    TRIES,
    WIDTH,
    Covariances,
    FadingScratch,
    atoms_of,
    copy_path,
    mark_life,
)
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import random_pools, reseed, scan_size, uniform
from bahw.jit import fast_kernel, routine
from bahw.jit.lanes import LANES, load, padded, store


class FadingSampler:
    """Independent Markov chains, carried on from slot to slot.

    If the UE's RF chains are `paired`, these believe that they are `in_phase`, or else fit their
    powers alone. One more, the control, holds the other belief, and its draws come last in a round.
    """

    def __init__(
        self, lattices: tuple[Lattice, Lattice], chains: int, priors: Priors, paired: bool
    ) -> None:
        self._lattices, self._priors, self.chains = lattices, priors, chains
        chains += paired
        self._paths = np.zeros((chains, MOST_PATHS + 1, FIELDS))
        self._counts = np.zeros(chains, np.int64)
        self._chains = np.tile([0, math.log(priors.pattern_error), 1, 1, 0, 0], (chains, 1))
        self._chains[self.chains :, IN_PHASE] = 0
        self._scan_size = scan_size(lattices)

    def rescale(self, factor: float) -> None:
        """Multiply every power."""
        for powers in (self._paths[..., LOG_POWER], self._chains[:, LOG_LEVEL]):
            np.clip(powers + math.log(factor), -20, 8, out=powers)

    def sweep_work(self, data: Covariances) -> float:
        """About how long a sweep takes, in the unit of `Sampling.fading_work`."""
        blocks = data.readings[:, :, 0].size / LANES
        jumps, paths = (
            np.minimum(self._counts / 2, self._priors.jumps).sum() + len(self._counts),
            self._counts.sum(),
        )
        return float((0.05 + 0.03 * blocks) * (3 * self._scan_size * jumps + 6 * TRIES * paths))

    def run(self, data: Covariances, sweeps: int, seed: int, draws: Draws, turn: int) -> None:
        """Sweep on. Each sweep overwrites the next round of `draws`, counting from `turn`."""
        streams, pairs, _, slots = data.readings.shape
        tries = padded(max(slots, *(len(each.places) for each in self._lattices)) + 1)
        scratch = FadingScratch(
            np.empty((streams, pairs, 10, slots), np.float32),
            np.ones((MOST_PATHS + 1, slots), np.float32),
            np.zeros(slots, np.float32),
            np.empty((len(FADE_LEVELS) + 2, slots), np.float32),
            np.empty((tries + 3, FIELDS)),
            np.zeros(tries, np.float32),
            np.zeros(tries, np.float32),
            np.empty(tries, np.int64),
            random_pools(),
            np.zeros((MOST_PATHS + 1, 3)),
        )
        state = self._paths, self._counts, self._chains
        _run(data, self._lattices, self._priors, *state, scratch, sweeps, seed, draws, turn)

    @property
    def in_phase(self) -> bool:
        return bool(self._chains[0, IN_PHASE])

    def follow_control(self) -> None:
        """All take the control's paths and belief, and it those of the best of them."""
        best = int(self._chains[: self.chains, FIT].argmax())
        for state in (self._paths, self._counts, self._chains):
            state[:] = state[[-1] * self.chains + [best]]

    def replace_stuck(self, gap_nats: float, draws: Draws) -> None:
        """Put the best chain in the place of any whose fit is worse by more than `gap_nats`.

        Such a chain mostly holds a false path, with one true path's AoD and another's AoA.
        """
        fits, stride = self._chains[: self.chains, FIT], len(self._chains)
        best = int(fits.argmax())
        for stuck in np.flatnonzero(fits < fits[best] - gap_nats):
            for state in (self._paths, self._counts, self._chains):
                state[stuck] = state[best]
            for field in draws:
                field[stuck::stride] = field[best::stride]

    def points(self, chains: Integers) -> tuple[Integers, Real]:
        """These chains' paths, strongest first: their cells [chain, path, end] and powers."""
        paths = self._paths[chains]
        there = (np.arange(MOST_PATHS + 1) < self._counts[chains, None]) & (
            paths[..., END] == FOR_EVER
        )
        powers = np.exp(paths[..., LOG_POWER]) * there
        order = np.argsort(-powers, axis=1)
        cells = np.take_along_axis(paths[..., CELL : CELL + 2], order[..., None], axis=1)
        return cells.astype(np.int64), np.take_along_axis(powers, order, axis=1)

    def last_change(self, data: Covariances) -> int:
        """The slot since which, by most chains, the strongest path has neither begun nor ended."""
        powers = np.where(
            np.arange(MOST_PATHS + 1) < self._counts[:, None], self._paths[..., LOG_POWER], -np.inf
        )
        lives = self._paths[np.arange(len(powers)), powers.argmax(axis=1), BEGIN:]
        changes = np.where(lives < data.first + data.slots, lives, 0).max(axis=1)
        return int(np.sort(changes * (self._counts > 0))[len(changes) // 8])


@fast_kernel
def _run(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    all_paths: Real,
    counts: Integers,
    chains: Real,
    scratch: FadingScratch,
    sweeps: int,
    seed: int,
    draws: Draws,
    turn: int,
) -> None:
    """In a sweep each path may jump or end, and is adjusted; then one more may be born."""
    reseed(seed)
    for index in range(len(chains)):
        paths, chain, count = all_paths[index], chains[index], counts[index]
        for p in range(count):
            mark_life(data, paths[p], scratch.fades[p])
        for sweep in range(-1, sweeps):  # the first only draws the fades, which are not kept
            p, births = 0, 1 if sweep >= 0 else 0
            while p < count or (births > 0 and count < MOST_PATHS):
                newborn = p == count
                births -= newborn
                sum_paths(data, lattices, paths, count, p, chain, scratch)
                others = count - (not newborn)
                if newborn:
                    draw_from_prior(lattices, priors, paths, count, chain, paths[p])
                mark_life(data, paths[p], scratch.alive)
                clustered = find_hosts(lattices, priors, paths, count, p, scratch.hosts)
                odds = (others + 1) * (priors.next_path_odds + priors.cluster_odds * clustered)
                restless = min(priors.jumps / (others + 1), 0.5)
                odds *= restless
                rests = sweep < 0 or (not newborn and uniform() > restless)
                if rests or jump(data, lattices, paths[p], chain, odds, newborn, scratch):
                    count = others + 1
                    if sweep >= 0:
                        adjust(data, lattices, priors, paths, count, p, chain, scratch)
                    draw_fades(data, lattices, priors, paths[p], chain, scratch, scratch.fades[p])
                    p += 1
                elif not newborn:
                    count -= 1
                    for later in range(p, count):
                        copy_path(paths[later + 1], paths[later])
                        for t in range(0, len(scratch.alive), LANES):
                            store(scratch.fades, (later, t), load(scratch.fades, (later + 1, t)))
            if sweep >= 0:
                draw_shared(data, lattices, priors, paths, count, chain, scratch)
                place = ((turn + sweep) * len(chains) + index) % len(draws.levels)
                _record(data, lattices, paths, count, chain, draws, place)
        counts[index] = count


@routine
def _record(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    paths: Real,
    count: int,
    chain: Real,
    draws: Draws,
    place: int,
) -> None:
    whole, clustered = 1e-30, 0.0
    for p in range(MOST_PATHS):
        phi = math.exp(paths[p, LOG_POWER]) if p < count and paths[p, END] == FOR_EVER else 0.0
        draws.powers[place, p, 1] = phi
        draws.atoms[place, p, 0], draws.atoms[place, p, 1] = atoms_of(lattices, paths[p])
        whole += phi
        clustered += phi * (paths[p, WIDTH] + paths[p, WIDTH + 1] > 0)
    draws.levels[place, NOISE] = math.exp(chain[LOG_NOISE])
    draws.levels[place, PATTERN_ERROR] = math.exp(chain[LOG_ERROR])
    draws.levels[place, SPECKLE] = clustered / whole
