"""The steps that draw one path."""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import POOL, below, choose, list_cells, uniform
from bahw.estimation.bayes.steady.state import (
    COMMON,
    LEAKAGE,
    LOG_LEVEL,
    OWN,
    PATHS,
    SteadyData,
    SteadyPaths,
    SteadyScratch,
    add_path,
    get_phasors,
    mean_over_tones,
    response_at,
    wave_at,
)
from bahw.jit import inline, routine
from bahw.jit.lanes import (
    LANES,
    Lanes,
    broadcast,
    exp,
    load,
    log,
    maximum,
    plus_scaled,
    power,
    sqrt,
    store,
    times_conjugate,
    total,
)

_MOST_NATS = 30.0  # of one slot, so that odds stay within single precision
_SCALES = 5  # a path's prior variance is the chain's level, 6 dB less, 12 dB less ...


@inline
def _complex_normal(scratch: SteadyScratch, variance: float) -> complex:
    place, scale = below(POOL), math.sqrt(variance / 2)
    return complex(scratch.pools[0, place] * scale, scratch.pools[0, place + 1] * scale)


@routine
def _match(data: SteadyData, paths: SteadyPaths, p: int, scratch: SteadyScratch) -> None:
    """c d^H W e and c d^H W d of each reading, where W is the precision of e across the tones."""
    streams, chains, tones, _, slots = data.heard.shape
    for s in range(streams):
        mean, scatter = 0j, 0.0
        for f in range(tones):
            mean += paths.responses[p, s, f] * (1 / tones)
        for f in range(tones):
            scratch.tones[f] = apart = (paths.responses[p, s, f] - mean).conjugate()
            scatter += apart.real**2 + apart.imag**2
        for c in range(chains):
            for t in range(0, slots, LANES):
                along = across = broadcast(0), broadcast(0)
                for f in range(tones):
                    error = get_phasors(scratch.errors, s, c, f, t)
                    along = plus_scaled(along, error, mean.conjugate())
                    across = plus_scaled(across, error, scratch.tones[f])
                common = load(scratch.rows, (s, c, COMMON, t)) * load(paths.clear, (p, t))
                own = load(scratch.rows, (s, c, OWN, t)) * load(paths.clear, (p, t))
                weight = common * (tones * (mean.real**2 + mean.imag**2)) + own * scatter
                store(scratch.matched, (s, c, 0, t), along[0] * common + across[0] * own)
                store(scratch.matched, (s, c, 1, t), along[1] * common + across[1] * own)
                store(scratch.matched, (s, c, 2, t), weight)


@routine
def _fold(data: SteadyData, end: int, other_cell: int, scratch: SteadyScratch) -> None:
    """Sum `scratch.matched` over the other end's patterns, through a cell there."""
    matched, slots = scratch.matched, data.heard.shape[4]
    for k in range(matched.shape[end]):
        for t in range(0, slots, LANES):
            folded, weight = (broadcast(0), broadcast(0)), broadcast(0)
            for other in range(matched.shape[1 - end]):
                s, c = (other, k) if end else (k, other)
                wave = wave_at(data.waves[1 - end], other_cell, other, t)
                error = load(matched, (s, c, 0, t)), load(matched, (s, c, 1, t))
                folded = plus_scaled(folded, times_conjugate(error, wave), 1 + 0j)
                weight += load(matched, (s, c, 2, t)) * power(wave)
            for plane, values in enumerate((folded[0], folded[1], weight)):
                store(scratch.folded, (k, plane, t), values)


@routine
def _correlate(waves: Real, count: int, scratch: SteadyScratch) -> None:
    """The correlation r = h^H W e and the norm n = h^H W h for each of `scratch.cells`."""
    folded = scratch.folded
    for index in range(count):
        cell, real, imag, norm = scratch.cells[index], broadcast(0), broadcast(0), broadcast(0)
        for k in range(waves.shape[1]):
            for t in range(0, folded.shape[2], LANES):
                wave = wave_at(waves, cell, k, t)
                product = times_conjugate((load(folded, (k, 0, t)), load(folded, (k, 1, t))), wave)
                real, imag = real + product[0], imag + product[1]
                norm += load(folded, (k, 2, t)) * power(wave)
        scratch.sums[0, index], scratch.sums[1, index] = total(real), total(imag)
        scratch.sums[2, index] = total(norm)


@inline
def _evidence(squared: Lanes, norm: Lanes, variance: Lanes) -> Lanes:
    """The log Bayes factor of a path with alpha ~ CN(0, g): g |r|^2 / (1 + g n) - ln(1 + g n)."""
    growth = 1 + norm * variance
    return squared * variance / growth - log(growth)


@routine
def draw_path(
    data: SteadyData,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: SteadyPaths,
    p: int,
    chain: Real,
    scratch: SteadyScratch,
) -> None:
    """Gibbs steps on the cell at each end, far and near; then on the scale, alpha and d.

    alpha has a spike-and-slab prior, so a cell's weight is 1 + odds exp(`_evidence`).
    """
    sums, scores, level = scratch.sums, scratch.scores, math.exp(chain[LOG_LEVEL])
    others = 0
    for other in range(PATHS):
        others += other != p and paths.amplitudes[other] != 0
    odds = (others + priors.paths_present) / (PATHS - 1 - others + priors.paths_absent)
    if p == LEAKAGE:
        odds = priors.leakage_odds
    log_odds = math.log(odds) if priors.paths_absent else 60.0
    add_path(data, paths, p, 1.0, scratch.errors)
    _match(data, paths, p, scratch)
    first, chosen, variance = below(2), 0, level / (1 << 2 * paths.cells[p, 2])
    for end in (first, 1 - first):
        _fold(data, end, paths.cells[p, 1 - end], scratch)
        for nearby in range(1 + (lattices[end].stride > 1 and end != first)):
            count, scratch.cells[0] = 1, paths.cells[p, end]
            if p != LEAKAGE:
                count = list_cells(lattices[end], paths.cells[p, end], nearby, scratch.cells)
            _correlate(data.waves[end], count, scratch)
            if count == 1:
                chosen = 0
                continue
            for k in range(0, count, LANES):
                squared = power((load(sums, (0, k)), load(sums, (1, k))))
                there = _evidence(squared, load(sums, (2, k)), broadcast(variance)) + log_odds
                larger = maximum(there, 0)
                store(scores, (k,), larger + log(1 + exp(there - 2 * larger)))
            for k in range(count):
                scores[k] += lattices[end].log_prior[0, scratch.cells[k]]
            chosen = choose(scores, count)[0]
            paths.cells[p, end] = scratch.cells[chosen]
    correlation, norm = complex(sums[0, chosen], sums[1, chosen]), sums[2, chosen]
    for k in range(LANES):
        scores[k] = level / (1 << 2 * k)
    squared = broadcast(correlation.real**2 + correlation.imag**2)
    store(scores, (0,), _evidence(squared, broadcast(norm), load(scores, (0,))))
    scores[_SCALES] = math.log(_SCALES) - log_odds
    scale = choose(scores, _SCALES + 1)[0]
    paths.cells[p, 2], paths.amplitudes[p] = scale if scale < _SCALES else below(_SCALES), 0
    if scale < _SCALES:
        variance = 1 / (norm + (1 << 2 * scale) / level)
        paths.amplitudes[p] = correlation * variance + _complex_normal(scratch, variance)
    if paths.responses.shape[1] * paths.responses.shape[2] > 1:
        _draw_response(data, paths, p, scratch)
    add_path(data, paths, p, -1.0, scratch.errors)


@routine
def draw_blockage(
    data: SteadyData, priors: Priors, paths: SteadyPaths, p: int, scratch: SteadyScratch
) -> None:
    """Draw c, a two-state Markov chain over the slots, by filtering forward and sampling back.

    The phases are integrated out, so they must be drawn next. With m the mean of a reading, the log
    likelihood of a slot is -W (|y| - |m|)^2, summed over its readings.
    """
    streams, chains, tones, _, slots = data.heard.shape
    track, blocking, clearing = scratch.track, priors.blocking_rate, priors.clearing_rate
    add_path(data, paths, p, 1.0, scratch.errors)
    for t in range(0, slots, LANES):
        gain = broadcast(0)
        for row in range(streams * chains if paths.amplitudes[p] != 0 else 0):
            s, c = row // chains, row % chains
            both = response_at(data, paths, p, s, c, t)
            for f in range(tones):
                reading = get_phasors(scratch.phased, s, c, f, t)
                rest = plus_scaled(reading, get_phasors(scratch.errors, s, c, f, t), -1 + 0j)
                whole = plus_scaled(rest, both, paths.amplitudes[p] * paths.responses[p, s, f])
                heard = sqrt(power(reading))
                clear, blocked = heard - sqrt(power(whole)), heard - sqrt(power(rest))
                gain += (clear * clear - blocked * blocked) * load(scratch.rows, (s, c, COMMON, t))
        store(track, (0, t), exp(_MOST_NATS - maximum(_MOST_NATS - gain, 0)))
    odds = blocking / clearing  # of being blocked
    for t in range(data.slots):
        odds = min(odds * track[0, t], 1e20)
        track[1, t] = odds
        odds = (odds * (1 - clearing) + blocking) / (odds * clearing + 1 - blocking)
    ratio, left = 1.0, uniform()
    for t in range(data.slots - 1, -1, -1):
        chance = track[1, t] * ratio / (1 + track[1, t] * ratio)
        if left < chance:
            paths.clear[p, t], ratio, left = 0, (1 - clearing) / blocking, uniform()
        else:
            paths.clear[p, t], ratio = 1, clearing / (1 - blocking)
            left = (left - chance) / (1 - chance)  # uniform again
    add_path(data, paths, p, -1.0, scratch.errors)


@routine
def _draw_response(data: SteadyData, paths: SteadyPaths, p: int, scratch: SteadyScratch) -> None:
    """d on each stream's tones, from the prior CN(sqrt(1 - spread), spread).

    Its mean over the tones and its differences from that mean are independent.
    """
    streams, chains, tones, _, slots = data.heard.shape
    alpha, rows = paths.amplitudes[p], scratch.rows
    for s in range(streams):
        mean_noise = mean_pull = 0j
        for f in range(-1, tones if tones > 1 else 0):  # first the mean
            pull, norm = (broadcast(0), broadcast(0)), broadcast(0)
            for c in range(chains if alpha != 0 else 0):
                for t in range(0, slots, LANES):
                    both = response_at(data, paths, p, s, c, t)
                    weight = load(rows, (s, c, COMMON if f < 0 else OWN, t))
                    weight = weight * load(paths.clear, (p, t))
                    errors = scratch.errors
                    error = (
                        mean_over_tones(errors, s, c, t)
                        if f < 0
                        else get_phasors(errors, s, c, f, t)
                    )
                    product = times_conjugate(error, both)
                    pull = pull[0] + product[0] * weight, pull[1] + product[1] * weight
                    norm += power(both) * weight
            variance = 1 / (total(norm) * (alpha.real**2 + alpha.imag**2) + 1 / data.spread)
            mean = alpha.conjugate() * complex(total(pull[0]), total(pull[1])) * variance
            if f < 0:
                mean_pull = mean + math.sqrt(1 - data.spread) / data.spread * variance
                mean_pull += _complex_normal(scratch, variance / tones)
            scratch.tones[max(f, 0)] = mean + _complex_normal(scratch, variance)
        for f in range(tones):
            mean_noise += scratch.tones[f] * (1 / tones)
        for f in range(tones):
            paths.responses[p, s, f] = mean_pull + scratch.tones[f] - mean_noise
