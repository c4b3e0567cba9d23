"""The sampler of paths that fade, and so add in power.

Each tone of a pair of neighbouring UE chains is CN(0, C), with

    C = nu noise I + sum over paths of x phi (|A|^2 + eps) (G + eps I),    G = mean of B B^H

over the path's atom. The fade x is 1, or exponential and the same for a whole slot. With S the
tones' sample covariance, the log likelihood is -K (ln det C + tr C^-1 S), for K independent looks.
A path is drawn with its own fades summed out, on a few levels, and the others' fades held.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import EVERYWHERE, Lattice
from bahw.estimation.bayes.draws import MOST_PATHS, NOISE, PATTERN_ERROR, SPECKLE, Draws
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import (
    POOL,
    accepts,
    below,
    choose,
    list_cells,
    normal,
    random_pools,
    reseed,
    scan_size,
    uniform,
)
from bahw.jit import fast_kernel, inline, routine
from bahw.lanes import (
    LANES,
    broadcast,
    exceeds,
    exp,
    load,
    log,
    maximum,
    padded,
    power,
    sqrt,
    store,
    times_conjugate,
    total,
)

# A path: its cell and its width at each end, whether it fades, ln phi, and the slots that it lasts.
_CELL, _WIDTH, _FADES, _POWER, _BEGIN, _END, _FIELDS = 0, 2, 4, 5, 6, 7, 8
# A chain: ln nu, ln eps, whether the UE's chains are in phase, K, and the mean of ln phi.
_NOISE, _ERROR, _IN_PHASE, _LOOKS, _LEVEL = range(5)

# An exponential fade is 0 below the first of these edges, and otherwise its mean between two.
_EDGES = np.array([0.015, 0.07, 0.2, 0.5, 1.1, 2.3, 50])
_CHANCES = -np.diff(np.exp(-_EDGES))
_LEVELS = -np.diff((1 + _EDGES) * np.exp(-_EDGES)) / _CHANCES
_FOR_EVER = 1e15
_SILENT = 1e6  # the noise of a reading that is not there
_TRIES = 6
_CHANCE_COSINE = 0.45


class Covariances(NamedTuple):
    """The slots held, with the slot last and padded. Powers are in the window's unit."""

    first: int  # the number of the oldest slot
    slots: int
    terms: float  # in each sample covariance
    log_level: float  # of the mean signal
    sent: Real  # [atom, stream, slot]: |A|^2
    heard: Real  # [atom, pair, (G11, G22, Re G12, Im G12), slot]
    readings: Real  # [stream, pair, (S11, S22, Re S12, Im S12, two noise powers), slot]


class _Scratch(NamedTuple):
    rest: Real  # [stream, pair, (C, S, tr adj(C) S, 1) / det C, slot] without the path in hand
    fades: Real  # [path, slot]: x, or 0 outside the path's life
    alive: Real  # [slot]
    weights: Real  # [summed up to each level of fade; the log Bayes factor; no fade, slot]
    tries: Real  # [try, field]
    scores: Real  # [try]
    spare: Real  # [try]
    cells: Integers  # [try]
    pools: Real
    hosts: Real  # [path, (share of the prior, a wide atom at each end)]: where clusters draw others


class FadingSampler:
    """Independent Markov chains, carried on from slot to slot.

    If the UE's chains are `paired`, one more fits their powers alone. While it cannot predict the
    phase between them, as on radios that do not share an oscillator, the others ignore it too.
    """

    def __init__(
        self, lattices: tuple[Lattice, Lattice], chains: int, priors: Priors, paired: bool
    ) -> None:
        self._lattices, self._priors, self._recorded = lattices, priors, chains
        chains += paired
        self._paths = np.zeros((chains, MOST_PATHS + 1, _FIELDS))
        self._counts = np.zeros(chains, np.int64)
        self._chains = np.tile([0, math.log(priors.pattern_error), 1, 1, 0], (chains, 1))
        self._chains[self._recorded :, _IN_PHASE] = 0
        self._scan_size = scan_size(lattices)

    def rescale(self, factor: float) -> None:
        """Multiply every power."""
        for powers in (self._paths[..., _POWER], self._chains[:, _LEVEL]):
            np.clip(powers + math.log(factor), -20, 8, out=powers)

    def sweep_work(self, data: Covariances) -> float:
        """About how long a sweep takes, in the unit of `Tuning.fading_work`."""
        blocks = data.readings[:, :, 0].size / LANES
        jumps, paths = (
            np.minimum(self._counts / 2, self._priors.jumps).sum() + len(self._counts),
            self._counts.sum(),
        )
        return float((0.05 + 0.03 * blocks) * (3 * self._scan_size * jumps + 6 * _TRIES * paths))

    def run(self, data: Covariances, sweeps: int, seed: int, draws: Draws, turn: int) -> None:
        """Sweep on. Each sweep overwrites the next round of `draws`, counting from `turn`."""
        streams, pairs, _, slots = data.readings.shape
        tries = padded(max(slots, *(len(each.places) for each in self._lattices)) + 1)
        scratch = _Scratch(
            np.empty((streams, pairs, 10, slots), np.float32),
            np.ones((MOST_PATHS + 1, slots), np.float32),
            np.zeros(slots, np.float32),
            np.empty((len(_LEVELS) + 2, slots), np.float32),
            np.empty((tries + 3, _FIELDS)),
            np.zeros(tries, np.float32),
            np.zeros(tries, np.float32),
            np.empty(tries, np.int64),
            random_pools(),
            np.zeros((MOST_PATHS + 1, 3)),
        )
        state = self._paths, self._counts, self._chains
        _run(
            data,
            self._lattices,
            self._priors,
            *state,
            scratch,
            sweeps,
            seed,
            draws,
            turn,
            self._recorded,
        )

    def points(self, chains: Integers) -> tuple[Integers, Real]:
        """These chains' paths, strongest first: their cells [chain, path, end] and powers."""
        paths = self._paths[chains]
        there = (np.arange(MOST_PATHS + 1) < self._counts[chains, None]) & (
            paths[..., _END] == _FOR_EVER
        )
        powers = np.exp(paths[..., _POWER]) * there
        order = np.argsort(-powers, axis=1)
        cells = np.take_along_axis(paths[..., _CELL : _CELL + 2], order[..., None], axis=1)
        return cells.astype(np.int64), np.take_along_axis(powers, order, axis=1)

    def last_change(self, data: Covariances) -> int:
        """The slot since which, by most chains, the strongest path has neither begun nor ended."""
        powers = np.where(
            np.arange(MOST_PATHS + 1) < self._counts[:, None], self._paths[..., _POWER], -np.inf
        )
        lives = self._paths[np.arange(len(powers)), powers.argmax(axis=1), _BEGIN:]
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
    scratch: _Scratch,
    sweeps: int,
    seed: int,
    draws: Draws,
    turn: int,
    recorded: int,
) -> None:
    reseed(seed)
    for index in range(len(chains) - 1, -1, -1):
        paths, chain, count = all_paths[index], chains[index], counts[index]
        for p in range(count):
            _mark_life(data, paths[p], scratch.fades[p])
        for sweep in range(-1, sweeps):  # the first only draws the fades, which are not kept
            p, births = 0, 1 if sweep >= 0 else 0
            while p < count or (births > 0 and count < MOST_PATHS):
                newborn = p == count
                births -= newborn
                _sum_paths(data, lattices, paths, count, p, chain, scratch)
                others = count - (not newborn)
                if newborn:
                    _draw_from_prior(lattices, priors, paths, count, chain, paths[p])
                _mark_life(data, paths[p], scratch.alive)
                clustered = _find_hosts(lattices, priors, paths, count, p, scratch.hosts)
                odds = (others + 1) * (priors.next_path_odds + priors.cluster_odds * clustered)
                restless = min(priors.jumps / (others + 1), 0.5)
                odds *= restless
                rests = sweep < 0 or (not newborn and uniform() > restless)
                if rests or _jump(data, lattices, paths[p], chain, odds, newborn, scratch):
                    count = others + 1
                    if sweep >= 0:
                        _adjust(data, lattices, priors, paths, count, p, chain, scratch)
                    _draw_fades(data, lattices, priors, paths[p], chain, scratch, scratch.fades[p])
                    p += 1
                elif not newborn:
                    count -= 1
                    for later in range(p, count):
                        _copy(paths[later + 1], paths[later])
                        for t in range(0, len(scratch.alive), LANES):
                            store(scratch.fades, (later, t), load(scratch.fades, (later + 1, t)))
            if sweep >= 0:
                _draw_shared(data, lattices, priors, paths, count, chain, scratch)
            if sweep >= 0 and index < recorded:
                place = ((turn + sweep) * recorded + index) % len(draws.levels)
                _record(data, lattices, paths, count, chain, draws, place)
        counts[index] = count
        if index == recorded:
            agreement = _phase_agreement(data, lattices, paths, count, chain, scratch)
            for other in range(recorded):
                if agreement > 0:
                    chains[other, _IN_PHASE] = 1
                elif (
                    chains[other, _IN_PHASE]
                    and agreement * min(data.slots, 20) < -priors.out_of_phase
                ):
                    chains[other, _IN_PHASE] = counts[other] = (
                        0  # its paths were bent to the phases
                    )


@routine
def _phase_agreement(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    paths: Real,
    count: int,
    chain: Real,
    scratch: _Scratch,
) -> float:
    """How well a chain that ignores the phase between the UE's chains predicts it.

    A reading adds the cosine of the error less `_CHANCE_COSINE`, as far as both are coherent.
    """
    chain[_IN_PHASE] = 1
    _sum_paths(data, lattices, paths, count, count, chain, scratch)
    chain[_IN_PHASE], agreement, rest = 0, 0.0, scratch.rest
    for row in range(rest.shape[0] * rest.shape[1]):
        s, k = row // rest.shape[1], row % rest.shape[1]
        for t in range(0, rest.shape[3], LANES):
            scale = 1 / (sqrt(load(rest, (s, k, 0, t))) * sqrt(load(rest, (s, k, 1, t))))
            model = load(rest, (s, k, 2, t)) * scale, load(rest, (s, k, 3, t)) * scale
            scale = 1 / (sqrt(load(rest, (s, k, 4, t))) * sqrt(load(rest, (s, k, 5, t))) + 1e-30)
            heard = load(rest, (s, k, 6, t)) * scale, load(rest, (s, k, 7, t)) * scale
            coherence = sqrt(power(model) * power(heard))
            cosine = times_conjugate(model, heard)[0] - coherence * _CHANCE_COSINE
            agreement += total(cosine * coherence * coherence)
    return agreement


@inline
def _copy(source: Real, target: Real) -> None:
    for field in range(_FIELDS):
        target[field] = source[field]


@inline
def _atoms(lattices: tuple[Lattice, Lattice], path: Real) -> tuple[int, int]:
    return (
        lattices[0].atoms[int(path[_WIDTH]), int(path[_CELL])],
        lattices[1].atoms[int(path[_WIDTH + 1]), int(path[_CELL + 1])],
    )


@routine
def _mark_life(data: Covariances, path: Real, alive: Real) -> None:
    for t in range(len(alive)):
        alive[t] = t < data.slots and path[_BEGIN] <= data.first + t < path[_END]


@routine
def _sum_paths(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    paths: Real,
    count: int,
    skipped: int,
    chain: Real,
    scratch: _Scratch,
) -> float:
    """Fill `scratch.rest` from every path but one, and return the log likelihood of one look."""
    streams, pairs, _, slots = data.readings.shape
    scale, error, fit = math.exp(chain[_NOISE]), math.exp(chain[_ERROR]), 0.0
    readings, heard, rest = data.readings, data.heard, scratch.rest
    for p in range(count):
        scratch.spare[p] = math.exp(paths[p, _POWER])
    for row in range(streams * pairs):
        s, k = row // pairs, row % pairs
        for t in range(0, slots, LANES):
            noise1, noise2 = load(readings, (s, k, 4, t)), load(readings, (s, k, 5, t))
            live1, live2 = exceeds(noise1, 0), exceeds(noise2, 0)
            c11, c22 = (
                noise1 * scale + (1 - live1) * _SILENT,
                noise2 * scale + (1 - live2) * _SILENT,
            )
            real = imag = broadcast(0)
            for p in range(count):
                if p != skipped:
                    aod, aoa = _atoms(lattices, paths[p])
                    gain = (load(data.sent, (aod, s, t)) + error) * scratch.spare[p]
                    gain = gain * load(scratch.fades, (p, t))
                    c11 = c11 + gain * (load(heard, (aoa, k, 0, t)) + error)
                    c22 = c22 + gain * (load(heard, (aoa, k, 1, t)) + error)
                    real = real + gain * load(heard, (aoa, k, 2, t))
                    imag = imag + gain * load(heard, (aoa, k, 3, t))
            real, imag = real * chain[_IN_PHASE], imag * chain[_IN_PHASE]
            determinant = c11 * c22 - real * real - imag * imag
            inverse = 1 / determinant
            s11, s22 = load(readings, (s, k, 0, t)), load(readings, (s, k, 1, t))
            s_real, s_imag = load(readings, (s, k, 2, t)), load(readings, (s, k, 3, t))
            trace = (c22 * s11 + c11 * s22 - 2 * (real * s_real + imag * s_imag)) * inverse
            for part, values in enumerate((c11, c22, real, imag, s11, s22, s_real, s_imag)):
                store(rest, (s, k, part, t), values * inverse)
            store(rest, (s, k, 8, t), trace)
            store(rest, (s, k, 9, t), inverse)
            fit -= total((log(determinant) + trace) * maximum(live1, live2))
    return fit


@routine
def _find_hosts(
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    skipped: int,
    hosts: Real,
) -> float:
    """List the other clusters, and return their share of the other paths' power."""
    listed, whole, clustered = 0, 1e-30, 0.0
    for p in range(count):
        phi = math.exp(paths[p, _POWER]) * (p != skipped)
        whole += phi
        if phi and paths[p, _WIDTH] + paths[p, _WIDTH + 1] > 0:
            hosts[listed, 0], clustered = phi, clustered + phi
            for end in range(2):
                atom = lattices[end].atoms[
                    max(int(paths[p, _WIDTH + end]), 1), int(paths[p, _CELL + end])
                ]
                hosts[listed, 1 + end] = atom - len(lattices[end].places)
            listed += 1
    for k in range(listed):
        hosts[k, 0] *= priors.in_clusters / whole
    hosts[listed, 0] = 0
    return clustered / whole


@inline
def _log_prior(lattices: tuple[Lattice, Lattice], path: Real, hosts: Real) -> float:
    """Of the path's cells: anywhere, or within a cluster, which is made of smaller ones."""
    kind, aod, aoa = (
        int(path[_WIDTH] + path[_WIDTH + 1] > 0),
        int(path[_CELL]),
        int(path[_CELL + 1]),
    )
    anywhere = lattices[0].log_prior[kind, aod] + lattices[1].log_prior[kind, aoa]
    k, taken, within = 0, 0.0, 0.0
    while hosts[k, 0] > 0:
        density = (
            lattices[0].densities[int(hosts[k, 1]), aod]
            * lattices[1].densities[int(hosts[k, 2]), aoa]
        )
        k, taken, within = k + 1, taken + hosts[k, 0], within + hosts[k, 0] * density
    return math.log((1 - taken) * math.exp(anywhere) + within) if k else anywhere


@routine
def _score_tries(
    data: Covariances, lattices: tuple[Lattice, Lattice], count: int, chain: Real, scratch: _Scratch
) -> None:
    """The log Bayes factor of adding each of `scratch.tries` to the rest, with its cells' prior.

    With g its power, det C grows by D = 1 + d1 g + d2 g^2, and the trace n0 to (n0 + n1 g) / D.
    """
    streams, pairs, _, slots = data.readings.shape
    error, looks, cross = math.exp(chain[_ERROR]), chain[_LOOKS], chain[_IN_PHASE]
    heard, rest, weights = data.heard, scratch.rest, scratch.weights
    for index in range(count):
        path = scratch.tries[index]
        aod, aoa = _atoms(lattices, path)
        levels, phi = len(_LEVELS) if path[_FADES] else 1, math.exp(path[_POWER])
        score = broadcast(0)
        for t in range(0, slots, LANES):
            for q in range(levels):
                store(weights, (q, t), broadcast(0))
            for k in range(pairs):
                g11, g22 = load(heard, (aoa, k, 0, t)) + error, load(heard, (aoa, k, 1, t)) + error
                real, imag = (
                    load(heard, (aoa, k, 2, t)) * cross,
                    load(heard, (aoa, k, 3, t)) * cross,
                )
                area = g11 * g22 - real * real - imag * imag
                for s in range(streams):
                    gain = (load(data.sent, (aod, s, t)) + error) * phi
                    d1 = g22 * load(rest, (s, k, 0, t)) + g11 * load(rest, (s, k, 1, t))
                    d1 -= 2 * (real * load(rest, (s, k, 2, t)) + imag * load(rest, (s, k, 3, t)))
                    n1 = g22 * load(rest, (s, k, 4, t)) + g11 * load(rest, (s, k, 5, t))
                    n1 -= 2 * (real * load(rest, (s, k, 6, t)) + imag * load(rest, (s, k, 7, t)))
                    d1, n1, n0 = d1 * gain, n1 * gain, load(rest, (s, k, 8, t))
                    d2 = area * gain * gain * load(rest, (s, k, 9, t))
                    for q in range(levels):
                        fade = _LEVELS[q] if levels > 1 else 1.0
                        grown = 1 + (d1 + d2 * fade) * fade
                        change = n0 - log(grown) - (n0 + n1 * fade) / grown
                        store(weights, (q, t), load(weights, (q, t)) + change * looks)
            factor = load(weights, (0, t))
            if levels > 1:
                factor = broadcast(0)
                for q in range(levels):
                    factor = maximum(factor, load(weights, (q, t)))
                whole = exp(0 - factor) * _EDGES[0]
                store(weights, (levels + 1, t), whole)
                for q in range(levels):
                    whole += exp(load(weights, (q, t)) - factor) * _CHANCES[q]
                    store(weights, (q, t), whole)
                factor += log(whole)
            store(weights, (len(_LEVELS), t), factor)
            score += factor * load(scratch.alive, (t,))
        scratch.scores[index] = total(score) + _log_prior(lattices, path, scratch.hosts)


@routine
def _scan(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    path: Real,
    end: int,
    nearby: bool,
    chain: Real,
    scratch: _Scratch,
) -> int:
    """Score `path` on each of a set of cells at one end. Returns how many."""
    reach = nearby * (1 + 2 * int(path[_WIDTH + end]))
    count = list_cells(lattices[end], int(path[_CELL + end]), reach, scratch.cells)
    for index in range(count):
        _copy(path, scratch.tries[index])
        scratch.tries[index, _CELL + end] = scratch.cells[index]
    _score_tries(data, lattices, count, chain, scratch)
    return count


@routine
def _jump(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    path: Real,
    chain: Real,
    odds: float,
    newborn: bool,
    scratch: _Scratch,
) -> bool:
    """Move the path anywhere, or end it. Returns whether it is still there.

    A scan of one end, against power from everywhere at the other, proposes a cell. The other end
    is scanned for that cell and for the present one, and importance weights choose between them.
    """
    end, scores, chances = below(2), scratch.scores, scratch.spare
    rival = scratch.tries[len(scratch.tries) - 1]
    _copy(path, rival)
    rival[_WIDTH + 1 - end] = EVERYWHERE
    count = _scan(data, lattices, rival, end, False, chain, scratch)
    rival[_WIDTH + 1 - end] = path[_WIDTH + 1 - end]
    best, mean, own = scores[0], 0.0, 0
    for index in range(count):
        best, mean = max(best, scores[index]), mean + scores[index] / count
        own += index * (scratch.cells[index] == path[_CELL + end])
    sharpness = min((1 + math.log(count)) / (best - mean + 1e-9), 1.0)
    for index in range(count):
        scores[index] = chances[index] = max(
            sharpness * (scores[index] - best), -1 - math.log(count)
        )
    other, log_mean = choose(scores, count)
    if newborn:
        for index in range(count):
            scores[index] = chances[index]
        own = choose(scores, count)[0]
    path[_CELL + end], rival[_CELL + end] = scratch.cells[own], scratch.cells[other]
    stay, leave = log_mean - chances[own], log_mean - chances[other]
    for turn in range(2):
        moved = rival if turn else path
        count = _scan(data, lattices, moved, 1 - end, False, chain, scratch)
        index, log_mean = choose(scores, count)
        moved[_CELL + 1 - end] = scratch.cells[index]
        stay, leave = stay + log_mean * (1 - turn), leave + log_mean * turn
    scores[0], scores[1], scores[2] = stay, leave, math.log(2 / odds)
    outcome = choose(scores, 3)[0]
    if outcome == 1:
        _copy(rival, path)
    return outcome < 2


@routine
def _draw_shape(priors: Priors, paths: Real, count: int, skipped: int, path: Real) -> None:
    """A point or a cluster, each the likelier the more of the other paths are one (a Polya urn)."""
    clusters, others = priors.cluster_share, 1
    for p in range(count):
        if p != skipped:
            clusters, others = clusters + (paths[p, _WIDTH] + paths[p, _WIDTH + 1] > 0), others + 1
    wide = uniform() * others < clusters
    path[_WIDTH] = path[_WIDTH + 1] = 0
    while wide and path[_WIDTH] + path[_WIDTH + 1] == 0:
        for end in range(2):
            path[_WIDTH + end] = int((EVERYWHERE + 1) * uniform() ** 2)
    path[_FADES] = not wide and uniform() < 0.7


@routine
def _draw_from_prior(
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    chain: Real,
    path: Real,
) -> None:
    _draw_shape(priors, paths, count, count, path)
    for end in range(2):
        path[_CELL + end] = below(len(lattices[end].places))
    path[_POWER] = min(chain[_LEVEL] + priors.power_deviation * normal(), 8.0)
    path[_BEGIN], path[_END] = 0, _FOR_EVER


@routine
def _adjust(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    p: int,
    chain: Real,
    scratch: _Scratch,
) -> None:
    """Gibbs steps on the cells nearby, the shape and the power."""
    path, tries = paths[p], scratch.tries
    for move in range(4):
        if move < 2:
            options = _scan(data, lattices, path, move, True, chain, scratch)
        else:
            options, own, step = _TRIES, below(_TRIES), 0.05 + 0.5 * uniform()
            for index in range(options):
                _copy(path, tries[index])
                if move == 3:
                    tries[index, _POWER] += step * (index - own)
                elif index != own:
                    _draw_shape(priors, paths, count, p, tries[index])
            _score_tries(data, lattices, options, chain, scratch)
            for index in range(options):
                distance = (tries[index, _POWER] - chain[_LEVEL]) / priors.power_deviation
                scratch.scores[index] -= 0.5 * distance**2
        _copy(tries[choose(scratch.scores, options)[0]], path)


@routine
def _draw_fades(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    path: Real,
    chain: Real,
    scratch: _Scratch,
    fades: Real,
) -> None:
    """Draw when the path ends and when it begins, and then its fade in each slot."""
    _copy(path, scratch.tries[0])
    _score_tries(data, lattices, 1, chain, scratch)
    weights, scores, last = scratch.weights, scratch.scores, len(_LEVELS) - 1
    begin = int(min(max(path[_BEGIN] - data.first, 0), data.slots - 1))
    end = data.slots
    for backward in range(2):
        span, lived = end if backward else data.slots - begin, 0.0
        for length in range(span):
            lived += weights[last + 1, end - 1 - length if backward else begin + length]
            scores[length] = lived + math.log(priors.change_rate) * (length < span - 1)
        length = 1 + choose(scores, span)[0]
        begin, end = (end - length, end) if backward else (begin, begin + length)
    path[_BEGIN] = data.first + begin if begin else 0
    path[_END] = data.first + end if end < data.slots else _FOR_EVER
    _mark_life(data, path, fades)
    for t in range(0, len(fades) if path[_FADES] else 0, LANES):
        quantile = load(scratch.pools, (1, below(POOL))) * load(weights, (last, t))
        fade = exceeds(quantile, load(weights, (last + 2, t))) * _LEVELS[0]
        for q in range(last):
            fade += exceeds(quantile, load(weights, (q, t))) * (_LEVELS[q + 1] - _LEVELS[q])
        store(fades, (t,), fade * load(fades, (t,)))


@routine
def _shared_prior(priors: Priors, chain: Real) -> float:
    error = (chain[_ERROR] - math.log(priors.pattern_error)) / priors.floor_deviation
    noise = math.log1p((chain[_NOISE] / priors.noise_deviation) ** 2)
    return float(-0.5 * error**2 - 1.5 * noise)


@routine
def _draw_shared(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    chain: Real,
    scratch: _Scratch,
) -> None:
    """Draw what the paths share: Metropolis steps, then K and the level from their conditionals."""
    now = 0.0
    for step in range(5):  # the first and the last only fill `scratch.rest`
        field = _NOISE if step < 2 else _ERROR
        before = chain[field]
        if 0 < step < 4:
            chain[field] += normal() * math.exp(-3 * uniform())
        if -2 < chain[_NOISE] < 12 and -10 < chain[_ERROR] < 1:
            fit = _sum_paths(data, lattices, paths, count, count, chain, scratch)
            fit = chain[_LOOKS] * fit + _shared_prior(priors, chain)
            if step == 0 or accepts(fit - now):
                now, before = fit, chain[field]
        chain[field] = before
    # Powers over their means are Gamma(K) / K, whose deviance is near 1 / 2K + 1 / 12K^2.
    streams, pairs, _, slots = data.readings.shape
    deviance, readings = 1e-6, 1e-6
    for row in range(streams * pairs * 2):
        s, k, c = row // (2 * pairs), row // 2 % pairs, row % 2
        for t in range(0, slots, LANES):
            ratio = load(scratch.rest, (s, k, 4 + c, t)) / load(scratch.rest, (s, k, c, t)) + 1e-3
            live = exceeds(load(data.readings, (s, k, 4 + c, t)), 0)
            deviance, readings = (
                deviance + total((ratio - 1 - log(ratio)) * live),
                readings + total(live),
            )
    looks = (
        readings / (2 * abs(deviance)) * math.exp(normal() * math.sqrt(2 / (readings + 2))) + 1 / 6
    )
    chain[_LOOKS] = min(max(looks, 1.0), data.terms)
    precision = priors.level_deviation**-2 + count / priors.power_deviation**2
    pull = data.log_level / priors.level_deviation**2
    for p in range(count):
        pull += paths[p, _POWER] / priors.power_deviation**2
    chain[_LEVEL] = pull / precision + normal() / math.sqrt(precision)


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
        phi = math.exp(paths[p, _POWER]) if p < count and paths[p, _END] == _FOR_EVER else 0.0
        draws.powers[place, p, 1] = phi
        draws.atoms[place, p, 0], draws.atoms[place, p, 1] = _atoms(lattices, paths[p])
        whole += phi
        clustered += phi * (paths[p, _WIDTH] + paths[p, _WIDTH + 1] > 0)
    draws.levels[place, NOISE] = math.exp(chain[_NOISE])
    draws.levels[place, PATTERN_ERROR] = math.exp(chain[_ERROR])
    draws.levels[place, SPECKLE] = clustered / whole
