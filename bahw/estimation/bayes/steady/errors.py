"""The steps that draw the missing phases and the variance of what is left."""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import (
    POOL,
    accepts,
    below,
    normal,
    uniform,
)
from bahw.estimation.bayes.steady.state import (
    CARRIED,
    COMMON,
    COMMON_ENERGY,
    LEAKED,
    LOG_DRIFT,
    LOG_ERROR,
    LOG_FLOOR,
    LOG_LEVEL,
    LOG_SHARE,
    OWN,
    OWN_ENERGY,
    PATHS,
    Magnitudes,
    SteadyPaths,
    SteadyScratch,
    add_path,
    get_phasors,
    mean_over_tones,
    path_power,
    put_phasors,
    wave_at,
)
from bahw.jit import inline, routine
from bahw.jit.lanes import (
    LANES,
    Phasors,
    broadcast,
    exceeds,
    load,
    log,
    plus_scaled,
    power,
    sqrt,
    store,
    times,
    times_conjugate,
    total,
)


@routine
def guess_phases(data: Magnitudes, paths: SteadyPaths, scratch: SteadyScratch) -> None:
    """Give each reading the phase that the paths predict."""
    streams, chains, tones, slots = data.magnitudes.shape
    for row in range(streams * chains * tones):
        s, c, f = row // (chains * tones), row // tones % chains, row % tones
        for t in range(0, slots, LANES):
            put_phasors(scratch.errors, s, c, f, t, (broadcast(1e-12), broadcast(0)))
    for p in range(PATHS):
        add_path(data, paths, p, 1.0, scratch.errors)
    for row in range(streams * chains * tones):
        s, c, f = row // (chains * tones), row // tones % chains, row % tones
        for t in range(0, slots, LANES):
            mean = get_phasors(scratch.errors, s, c, f, t)
            scale = load(data.magnitudes, (s, c, f, t)) / sqrt(power(mean) + 1e-30)
            put_phasors(scratch.phased, s, c, f, t, (mean[0] * scale, mean[1] * scale))
            put_phasors(scratch.errors, s, c, f, t, (mean[0] * (scale - 1), mean[1] * (scale - 1)))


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
def draw_phases(data: Magnitudes, scratch: SteadyScratch) -> None:
    """Turn all the tones of a reading together, and then each alone."""
    streams, chains, tones, slots = data.magnitudes.shape
    phased, errors = scratch.phased, scratch.errors
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            own = load(scratch.rows, (s, c, OWN, t))
            tie = own - load(scratch.rows, (s, c, COMMON, t))
            for turned in range(-1, tones if tones > 1 else 0):
                first, last = (0, tones) if turned < 0 else (turned, turned + 1)
                held, pull = mean_over_tones(errors, s, c, t), (broadcast(0), broadcast(0))
                for f in range(first, last):
                    held = plus_scaled(held, get_phasors(phased, s, c, f, t), complex(-1 / tones))
                for f in range(first, last):
                    reading, error = (
                        get_phasors(phased, s, c, f, t),
                        get_phasors(errors, s, c, f, t),
                    )
                    toward = (
                        own * (reading[0] - error[0]) + tie * held[0],
                        own * (reading[1] - error[1]) + tie * held[1],
                    )
                    pull = plus_scaled(pull, times_conjugate(toward, reading), 1 + 0j)
                turn = _von_mises(pull, scratch.pools)
                for f in range(first, last):
                    reading = get_phasors(phased, s, c, f, t)
                    change = times(reading, (turn[0] - 1, turn[1]))
                    put_phasors(phased, s, c, f, t, plus_scaled(reading, change, 1 + 0j))
                    put_phasors(
                        errors,
                        s,
                        c,
                        f,
                        t,
                        plus_scaled(get_phasors(errors, s, c, f, t), change, 1 + 0j),
                    )


@routine
def _set_precisions(data: Magnitudes, chain: Real, rows: Real) -> tuple[float, float]:
    """Returns the log likelihood given the phases, and the part of it that is not e's energy."""
    streams, chains, tones, slots = data.magnitudes.shape
    floor, error, drift = (
        math.exp(chain[LOG_FLOOR]),
        math.exp(chain[LOG_ERROR]),
        math.exp(chain[LOG_DRIFT]),
    )
    share, sharpness, energy = math.exp(chain[LOG_SHARE]), broadcast(0), broadcast(0)
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            noise = load(data.noise, (s, c, t))
            live = exceeds(noise, 0)
            rest = floor + load(rows, (s, c, LEAKED, t)) * error
            rest += load(rows, (s, c, CARRIED, t)) * drift
            common = 1 / (noise + rest * (tones - (tones - 1) * share))
            own = 1 / (noise + rest * share)
            store(rows, (s, c, COMMON, t), common * live)
            store(rows, (s, c, OWN, t), own * live)
            sharpness += (log(common) + log(own) * (tones - 1)) * live
            energy += load(rows, (s, c, COMMON_ENERGY, t)) * common * live
            energy += load(rows, (s, c, OWN_ENERGY, t)) * own * live
    return total(sharpness - energy), total(sharpness)


@routine
def draw_variances(
    data: Magnitudes, priors: Priors, paths: SteadyPaths, chain: Real, scratch: SteadyScratch
) -> float:
    """Metropolis steps on the parts of e's variance, then the level. Returns the fit."""
    streams, chains, tones, slots = data.magnitudes.shape
    rows, powers = scratch.rows, scratch.scores
    for p in range(PATHS):
        powers[p] = path_power(paths, p)
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            leaked = carried = own = broadcast(0)
            for p in range(PATHS):
                sent = power(wave_at(data.waves[0], paths.cells[p, 0], s, t))
                heard = power(wave_at(data.waves[1], paths.cells[p, 1], c, t))
                leaked, carried = (
                    leaked + (sent + heard) * powers[p],
                    carried + sent * heard * powers[p],
                )
            mean = mean_over_tones(scratch.errors, s, c, t)
            for f in range(tones):
                own = own + power(
                    plus_scaled(get_phasors(scratch.errors, s, c, f, t), mean, -1 + 0j)
                )
            for plane, values in enumerate((leaked, carried, power(mean) * tones, own)):
                store(rows, (s, c, LEAKED + plane, t), values)
    medians = (
        data.log_level + math.log(priors.floor),
        math.log(priors.pattern_error),
        math.log(priors.drift),
        math.log(data.spread),
    )
    now = _set_precisions(data, chain, rows)[0]
    for field in range(LOG_SHARE + (tones > 1)):
        before = chain[field]
        chain[field] += normal() * math.exp(0.5 - 2.5 * uniform())
        prior = (before - medians[field]) ** 2 - (chain[field] - medians[field]) ** 2
        fit = _set_precisions(data, chain, rows)[0]
        inside = -18 < chain[field] < (0 if field else 12)
        if inside and accepts(fit - now + prior / (2 * priors.floor_deviation**2)):
            now, before = fit, chain[field]
        chain[field] = before
    scaled, before = 0.0, chain[LOG_LEVEL]
    for p in range(PATHS):
        scaled += abs(paths.amplitudes[p]) ** 2 * 4.0 ** paths.cells[p, 2]
    level = before + 0.7 * normal()
    gain = PATHS * (before - level) + scaled * (math.exp(-before) - math.exp(-level))
    prior = (before - data.log_level) ** 2 - (level - data.log_level) ** 2
    if accepts(gain + prior / (2 * priors.level_deviation**2)):
        chain[LOG_LEVEL] = level
    return 0.5 * _set_precisions(data, chain, rows)[1]  # the phases take up half of e
