"""The sampler of paths that hold still, and so add in amplitude.

Only the magnitude z of each tone is used. With its missing phase drawn, the model is linear:

    z exp(j psi) = sum over paths of alpha d A B + e

where alpha is a path's amplitude and d its response on that tone: near 1 on every tone if the band
is too narrow to separate the delays, and independent from tone to tone if it is wide. A path's
cells are drawn with alpha integrated out. The variance of e is V of `draws`; most of it is common
to the tones, as pattern error is. While the fit is poor the floor is high, which anneals the chain.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.draws import FLOOR, PATTERN_ERROR, Draws
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import (
    NEARBY_CELLS,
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
    Lanes,
    Phasors,
    broadcast,
    exceeds,
    load,
    log,
    padded,
    plus_scaled,
    power,
    sqrt,
    store,
    times,
    times_conjugate,
    total,
)

PATHS = 8
_LOUDEST = 1e3
_SCALES = 5  # a path's prior variance is the chain's level, 6 dB less, 12 dB less ...
# A chain holds the logarithms of the floor, eps, the drift, the share of e that is new on each tone
# and the level. Last comes how well it fits.
_FLOOR, _ERROR, _DRIFT, _SHARE, _LEVEL, _FIT = range(6)
# Planes of `_Scratch.rows`: the precisions of e's mean over the tones and of the rest, the sums
# that eps and the drift multiply, and the energies of those two parts of e.
_COMMON, _OWN, _LEAKED, _CARRIED, _COMMON_ENERGY, _OWN_ENERGY = range(6)


class Magnitudes(NamedTuple):
    """The slots held, with the slot last and padded. Powers are in the window's unit."""

    log_level: float  # of the mean signal
    spread: float  # the prior variance of d
    waves: tuple[Real, Real]  # [cell, pattern, (re, im), slot]: A for the BS, B for the UE
    magnitudes: Real  # [stream, chain, tone, slot]
    noise: Real  # [stream, chain, slot]; 0 where there is no reading


class _Paths(NamedTuple):
    cells: Integers  # [path, (BS, UE, scale)]
    amplitudes: Complex  # [path]: alpha
    responses: Complex  # [path, stream, tone]: d


class _Scratch(NamedTuple):
    phased: Real  # [stream, chain, tone, (re, im), slot]: z exp(j psi)
    errors: Real  # likewise: e
    rows: Real  # [stream, chain, plane, slot]
    matched: Real  # [stream, chain, (re, im, weight), slot]: e through the path's d
    folded: Real  # [pattern, (re, im, weight), slot]: and through its cell at the other end
    sums: Real  # [(re, im, weight), try]
    scores: Real  # [try]
    cells: Integers  # [try]
    tones: Complex  # [tone]
    pools: Real


class SteadySampler:
    """Independent Markov chains, carried on from slot to slot. `start` them before the first run.

    None is ever copied over another: that finds the same answers, but is sure of wrong ones.
    """

    def __init__(
        self, lattices: tuple[Lattice, Lattice], chains: int, priors: Priors, shape: tuple[int, int]
    ) -> None:
        """`shape` is (streams, tones)."""
        self._lattices, self._priors = lattices, priors
        self._paths = _Paths(
            np.zeros((chains, PATHS, 3), np.int64),
            np.zeros((chains, PATHS), complex),
            np.ones((chains, PATHS, *shape), complex),
        )
        self._chains = np.zeros((chains, _FIT + 1))
        self._scan_size = scan_size(lattices)
        self._rng = np.random.default_rng(0)

    @property
    def fits(self) -> Real:
        """Each chain's log likelihood over its last sweeps, up to a constant."""
        return self._chains[:, _FIT]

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
        self._chains[:, [_FLOOR, _LEVEL]] += math.log(factor)
        np.clip(self._chains[:, :_FIT], -17, 11, out=self._chains[:, :_FIT])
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
        scratch = _Scratch(
            np.zeros((streams, chains, tones, 2, slots), np.float32),
            np.zeros((streams, chains, tones, 2, slots), np.float32),
            np.zeros((streams, chains, _OWN_ENERGY + 1, slots), np.float32),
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
    all_paths: _Paths,
    chains: Real,
    scratch: _Scratch,
    sweeps: int,
    seed: int,
    draws: Draws,
) -> None:
    reseed(seed)
    rounds = len(draws.levels) // len(chains)
    for index in range(len(chains)):
        paths = _Paths(
            all_paths.cells[index], all_paths.amplitudes[index], all_paths.responses[index]
        )
        chain = chains[index]
        _begin(data, paths, scratch)
        recorded, fit = 0, 0.0
        for sweep in range(sweeps):
            latest = _draw_variances(data, priors, paths, chain, scratch)
            fit += (latest - fit) / min(sweep + 1, 1 + sweeps / 4)
            _draw_phases(data, scratch)
            for p in range(PATHS):
                _draw_path(data, lattices, paths, p, chain, scratch)
            while recorded < rounds and 2 * rounds * (sweep + 1) >= sweeps * (
                rounds + recorded + 1
            ):
                _record(paths, chain, draws, recorded * len(chains) + index)
                recorded += 1
        chain[_FIT] = fit


@inline
def _at(planes: Real, s: int, c: int, f: int, t: int) -> Phasors:
    return load(planes, (s, c, f, 0, t)), load(planes, (s, c, f, 1, t))


@inline
def _put(planes: Real, s: int, c: int, f: int, t: int, values: Phasors) -> None:
    store(planes, (s, c, f, 0, t), values[0])
    store(planes, (s, c, f, 1, t), values[1])


@inline
def _wave(waves: Real, cell: int, pattern: int, t: int) -> Phasors:
    return load(waves, (cell, pattern, 0, t)), load(waves, (cell, pattern, 1, t))


@inline
def _mean_over_tones(planes: Real, s: int, c: int, t: int) -> Phasors:
    mean, tones = (broadcast(0), broadcast(0)), planes.shape[2]
    for f in range(tones):
        mean = plus_scaled(mean, _at(planes, s, c, f, t), complex(1 / tones))
    return mean


@routine
def _complex_normal() -> complex:
    return complex(normal(), normal()) * math.sqrt(0.5)


@routine
def _add_path(data: Magnitudes, paths: _Paths, p: int, sign: float, errors: Real) -> None:
    streams, chains, tones, slots = data.magnitudes.shape
    for s in range(streams):
        for c in range(chains):
            for t in range(0, slots, LANES):
                sent = _wave(data.waves[0], paths.cells[p, 0], s, t)
                both = times(sent, _wave(data.waves[1], paths.cells[p, 1], c, t))
                for f in range(tones):
                    amplitude = sign * paths.amplitudes[p] * paths.responses[p, s, f]
                    _put(errors, s, c, f, t, plus_scaled(_at(errors, s, c, f, t), both, amplitude))


@routine
def _begin(data: Magnitudes, paths: _Paths, scratch: _Scratch) -> None:
    """Give each reading the phase that the paths predict."""
    streams, chains, tones, slots = data.magnitudes.shape
    for row in range(streams * chains * tones):
        s, c, f = row // (chains * tones), row // tones % chains, row % tones
        for t in range(0, slots, LANES):
            _put(scratch.errors, s, c, f, t, (broadcast(1e-12), broadcast(0)))
    for p in range(PATHS):
        _add_path(data, paths, p, 1.0, scratch.errors)
    for row in range(streams * chains * tones):
        s, c, f = row // (chains * tones), row // tones % chains, row % tones
        for t in range(0, slots, LANES):
            mean = _at(scratch.errors, s, c, f, t)
            scale = load(data.magnitudes, (s, c, f, t)) / sqrt(power(mean) + 1e-30)
            _put(scratch.phased, s, c, f, t, (mean[0] * scale, mean[1] * scale))
            _put(scratch.errors, s, c, f, t, (mean[0] * (scale - 1), mean[1] * (scale - 1)))


@inline
def _von_mises(pull: Phasors, pools: Real) -> Phasors:
    """Unit phasors w with a density near exp(2 Re(pull w*)).

    They are the directions of normal pairs whose mean gives the right spread at both extremes.
    """
    place, scale = below(POOL), 2 / sqrt(2 * sqrt(power(pull)) + math.pi / 2)
    point = (
        pull[0] * scale + load(pools, (0, place)),
        pull[1] * scale + load(pools, (0, place + LANES)),
    )
    length = 1 / sqrt(power(point) + 1e-30)
    return point[0] * length, point[1] * length


@routine
def _draw_phases(data: Magnitudes, scratch: _Scratch) -> None:
    """Turn all the tones of a reading together, and then each alone."""
    streams, chains, tones, slots = data.magnitudes.shape
    phased, errors = scratch.phased, scratch.errors
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            own = load(scratch.rows, (s, c, _OWN, t))
            tie = own - load(scratch.rows, (s, c, _COMMON, t))
            for turned in range(-1, tones if tones > 1 else 0):
                first, last = (0, tones) if turned < 0 else (turned, turned + 1)
                held, pull = _mean_over_tones(errors, s, c, t), (broadcast(0), broadcast(0))
                for f in range(first, last):
                    held = plus_scaled(held, _at(phased, s, c, f, t), complex(-1 / tones))
                for f in range(first, last):
                    reading, error = _at(phased, s, c, f, t), _at(errors, s, c, f, t)
                    toward = (
                        own * (reading[0] - error[0]) + tie * held[0],
                        own * (reading[1] - error[1]) + tie * held[1],
                    )
                    pull = plus_scaled(pull, times_conjugate(toward, reading), 1 + 0j)
                turn = _von_mises(pull, scratch.pools)
                for f in range(first, last):
                    reading = _at(phased, s, c, f, t)
                    change = times(reading, (turn[0] - 1, turn[1]))
                    _put(phased, s, c, f, t, plus_scaled(reading, change, 1 + 0j))
                    _put(errors, s, c, f, t, plus_scaled(_at(errors, s, c, f, t), change, 1 + 0j))


@routine
def _mean_power(paths: _Paths, p: int) -> float:
    streams, tones = paths.responses.shape[1:]
    whole = 0.0
    for k in range(streams * tones):
        amplitude = paths.amplitudes[p] * paths.responses[p, k // tones, k % tones]
        whole += amplitude.real**2 + amplitude.imag**2
    return float(whole / (streams * tones))


@routine
def _set_precisions(data: Magnitudes, chain: Real, rows: Real) -> tuple[float, float]:
    """Returns the log likelihood given the phases, and the part of it that is not e's energy."""
    streams, chains, tones, slots = data.magnitudes.shape
    floor, error, drift = math.exp(chain[_FLOOR]), math.exp(chain[_ERROR]), math.exp(chain[_DRIFT])
    share, sharpness, energy = math.exp(chain[_SHARE]), broadcast(0), broadcast(0)
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            noise = load(data.noise, (s, c, t))
            live = exceeds(noise, 0)
            rest = floor + load(rows, (s, c, _LEAKED, t)) * error
            rest += load(rows, (s, c, _CARRIED, t)) * drift
            common = 1 / (noise + rest * (tones - (tones - 1) * share))
            own = 1 / (noise + rest * share)
            store(rows, (s, c, _COMMON, t), common * live)
            store(rows, (s, c, _OWN, t), own * live)
            sharpness += (log(common) + log(own) * (tones - 1)) * live
            energy += load(rows, (s, c, _COMMON_ENERGY, t)) * common * live
            energy += load(rows, (s, c, _OWN_ENERGY, t)) * own * live
    return total(sharpness - energy), total(sharpness)


@routine
def _draw_variances(
    data: Magnitudes, priors: Priors, paths: _Paths, chain: Real, scratch: _Scratch
) -> float:
    """Metropolis steps on the parts of e's variance, then the level. Returns the fit."""
    streams, chains, tones, slots = data.magnitudes.shape
    rows, powers = scratch.rows, scratch.scores
    for p in range(PATHS):
        powers[p] = _mean_power(paths, p)
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            leaked = carried = own = broadcast(0)
            for p in range(PATHS):
                sent = power(_wave(data.waves[0], paths.cells[p, 0], s, t))
                heard = power(_wave(data.waves[1], paths.cells[p, 1], c, t))
                leaked, carried = (
                    leaked + (sent + heard) * powers[p],
                    carried + sent * heard * powers[p],
                )
            mean = _mean_over_tones(scratch.errors, s, c, t)
            for f in range(tones):
                own = own + power(plus_scaled(_at(scratch.errors, s, c, f, t), mean, -1 + 0j))
            for plane, values in enumerate((leaked, carried, power(mean) * tones, own)):
                store(rows, (s, c, _LEAKED + plane, t), values)
    medians = (
        data.log_level + math.log(priors.floor),
        math.log(priors.pattern_error),
        math.log(priors.drift),
        math.log(data.spread),
    )
    now = _set_precisions(data, chain, rows)[0]
    for field in range(_SHARE + (tones > 1)):
        before = chain[field]
        chain[field] += normal() * math.exp(0.5 - 2.5 * uniform())
        prior = (before - medians[field]) ** 2 - (chain[field] - medians[field]) ** 2
        fit = _set_precisions(data, chain, rows)[0]
        inside = -18 < chain[field] < (0 if field else 12)
        if inside and accepts(fit - now + prior / (2 * priors.floor_deviation**2)):
            now, before = fit, chain[field]
        chain[field] = before
    scaled, before = 0.0, chain[_LEVEL]
    for p in range(PATHS):
        scaled += abs(paths.amplitudes[p]) ** 2 * 4.0 ** paths.cells[p, 2]
    level = before + 0.7 * normal()
    gain = PATHS * (before - level) + scaled * (math.exp(-before) - math.exp(-level))
    prior = (before - data.log_level) ** 2 - (level - data.log_level) ** 2
    if accepts(gain + prior / (2 * priors.level_deviation**2)):
        chain[_LEVEL] = level
    return 0.5 * _set_precisions(data, chain, rows)[1]  # the phases take up half of e


@routine
def _match(data: Magnitudes, paths: _Paths, p: int, scratch: _Scratch) -> None:
    """d^H W e and d^H W d of each reading, where W is the precision of e across the tones."""
    streams, chains, tones, slots = data.magnitudes.shape
    for s in range(streams):
        mean, scatter = 0j, 0.0
        for f in range(tones):
            mean += paths.responses[p, s, f] / tones
        for f in range(tones):
            scratch.tones[f] = apart = (paths.responses[p, s, f] - mean).conjugate()
            scatter += apart.real**2 + apart.imag**2
        for c in range(chains):
            for t in range(0, slots, LANES):
                along = across = broadcast(0), broadcast(0)
                for f in range(tones):
                    error = _at(scratch.errors, s, c, f, t)
                    along = plus_scaled(along, error, mean.conjugate())
                    across = plus_scaled(across, error, scratch.tones[f])
                common, own = (
                    load(scratch.rows, (s, c, _COMMON, t)),
                    load(scratch.rows, (s, c, _OWN, t)),
                )
                weight = common * (tones * (mean.real**2 + mean.imag**2)) + own * scatter
                store(scratch.matched, (s, c, 0, t), along[0] * common + across[0] * own)
                store(scratch.matched, (s, c, 1, t), along[1] * common + across[1] * own)
                store(scratch.matched, (s, c, 2, t), weight)


@routine
def _fold(data: Magnitudes, end: int, other_cell: int, scratch: _Scratch) -> None:
    """Sum `scratch.matched` over the other end's patterns, through a cell there."""
    matched, slots = scratch.matched, data.magnitudes.shape[3]
    for k in range(matched.shape[end]):
        for t in range(0, slots, LANES):
            folded, weight = (broadcast(0), broadcast(0)), broadcast(0)
            for other in range(matched.shape[1 - end]):
                s, c = (other, k) if end else (k, other)
                wave = _wave(data.waves[1 - end], other_cell, other, t)
                error = load(matched, (s, c, 0, t)), load(matched, (s, c, 1, t))
                folded = plus_scaled(folded, times_conjugate(error, wave), 1 + 0j)
                weight += load(matched, (s, c, 2, t)) * power(wave)
            for plane, values in enumerate((folded[0], folded[1], weight)):
                store(scratch.folded, (k, plane, t), values)


@routine
def _correlate(waves: Real, count: int, scratch: _Scratch) -> None:
    """The correlation c = h^H W e and the norm n = h^H W h for each of `scratch.cells`."""
    folded = scratch.folded
    for index in range(count):
        cell, real, imag, norm = scratch.cells[index], broadcast(0), broadcast(0), broadcast(0)
        for k in range(waves.shape[1]):
            for t in range(0, folded.shape[2], LANES):
                wave = _wave(waves, cell, k, t)
                product = times_conjugate((load(folded, (k, 0, t)), load(folded, (k, 1, t))), wave)
                real, imag = real + product[0], imag + product[1]
                norm += load(folded, (k, 2, t)) * power(wave)
        scratch.sums[0, index], scratch.sums[1, index] = total(real), total(imag)
        scratch.sums[2, index] = total(norm)


@inline
def _evidence(squared: Lanes, norm: Lanes, variance: Lanes) -> Lanes:
    """The log Bayes factor of a path with alpha ~ CN(0, variance), from |c|^2 and n."""
    growth = 1 + norm * variance
    return squared * variance / growth - log(growth)


@routine
def _draw_path(
    data: Magnitudes,
    lattices: tuple[Lattice, Lattice],
    paths: _Paths,
    p: int,
    chain: Real,
    scratch: _Scratch,
) -> None:
    """Draw the cells at each end, far and near; then the prior variance, alpha and d."""
    sums, scores, level = scratch.sums, scratch.scores, math.exp(chain[_LEVEL])
    _add_path(data, paths, p, 1.0, scratch.errors)
    _match(data, paths, p, scratch)
    first, chosen, variance = below(2), 0, level * 0.25 ** paths.cells[p, 2]
    for end in (first, 1 - first):
        _fold(data, end, paths.cells[p, 1 - end], scratch)
        for nearby in range(1 + (lattices[end].stride > 1 and end != first)):
            count = list_cells(lattices[end], paths.cells[p, end], nearby, scratch.cells)
            _correlate(data.waves[end], count, scratch)
            for k in range(0, count, LANES):
                squared = power((load(sums, (0, k)), load(sums, (1, k))))
                store(scores, (k,), _evidence(squared, load(sums, (2, k)), broadcast(variance)))
            for k in range(count):
                scores[k] += lattices[end].log_prior[0, scratch.cells[k]]
            chosen = choose(scores, count)[0]
            paths.cells[p, end] = scratch.cells[chosen]
    correlation, norm = complex(sums[0, chosen], sums[1, chosen]), sums[2, chosen]
    for k in range(LANES):
        scores[k] = level / (1 << 2 * k)
    squared = broadcast(correlation.real**2 + correlation.imag**2)
    store(scores, (0,), _evidence(squared, broadcast(norm), load(scores, (0,))))
    paths.cells[p, 2] = scale = choose(scores, _SCALES)[0]
    precision = norm + (1 << 2 * scale) / level
    paths.amplitudes[p] = correlation / precision + _complex_normal() / math.sqrt(precision)
    if paths.responses[p].size > 1:
        _draw_response(data, paths, p, scratch)
    _add_path(data, paths, p, -1.0, scratch.errors)


@routine
def _draw_response(data: Magnitudes, paths: _Paths, p: int, scratch: _Scratch) -> None:
    """d on each stream's tones, from the prior CN(sqrt(1 - spread), spread).

    Its mean over the tones and its differences from that mean are independent.
    """
    streams, chains, tones, slots = data.magnitudes.shape
    alpha, rows = paths.amplitudes[p], scratch.rows
    for s in range(streams):
        mean_noise = mean_pull = 0j
        for f in range(-1, tones if tones > 1 else 0):  # first the mean
            pull, norm = (broadcast(0), broadcast(0)), broadcast(0)
            for c in range(chains):
                for t in range(0, slots, LANES):
                    sent = _wave(data.waves[0], paths.cells[p, 0], s, t)
                    both = times(sent, _wave(data.waves[1], paths.cells[p, 1], c, t))
                    weight = load(rows, (s, c, _COMMON if f < 0 else _OWN, t))
                    errors = scratch.errors
                    error = _mean_over_tones(errors, s, c, t) if f < 0 else _at(errors, s, c, f, t)
                    product = times_conjugate(error, both)
                    pull = pull[0] + product[0] * weight, pull[1] + product[1] * weight
                    norm += power(both) * weight
            precision = total(norm) * (alpha.real**2 + alpha.imag**2) + 1 / data.spread
            mean = alpha.conjugate() * complex(total(pull[0]), total(pull[1])) / precision
            noise = _complex_normal() / math.sqrt(precision)
            if f < 0:
                mean_pull = mean + math.sqrt(1 - data.spread) / data.spread / precision
                mean_pull += noise / math.sqrt(tones)
            scratch.tones[max(f, 0)] = mean + noise
        for f in range(tones):
            mean_noise += scratch.tones[f] / tones
        for f in range(tones):
            paths.responses[p, s, f] = mean_pull + scratch.tones[f] - mean_noise


@routine
def _record(paths: _Paths, chain: Real, draws: Draws, place: int) -> None:
    streams, tones = paths.responses.shape[1:]
    for p in range(PATHS):
        draws.atoms[place, p, 0], draws.atoms[place, p, 1] = paths.cells[p, 0], paths.cells[p, 1]
        draws.powers[place, p, 0] = _mean_power(paths, p)
        draws.powers[place, p, 1] = draws.powers[place, p, 0] * math.exp(chain[_DRIFT])
        for k in range(streams * tones):
            s, f = k // tones, k % tones
            draws.steady[place, p, s, f] = paths.amplitudes[p] * paths.responses[p, s, f]
    draws.levels[place, FLOOR] = math.exp(chain[_FLOOR])
    draws.levels[place, PATTERN_ERROR] = math.exp(chain[_ERROR])
