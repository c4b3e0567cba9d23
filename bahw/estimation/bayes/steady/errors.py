"""The step that draws the variance of e, which is what the paths leave.

    rest = floor + sum over paths of c |rho|^2 (eps (|A|^2 + |B|^2) + drift |A|^2 |B|^2)

Over F tones, e has the covariance noise I + rest (share I + (1 - share) 1 1^T). So its mean over
the tones and its differences from that mean are independent, with the precisions COMMON and OWN.
"""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import accepts, normal, uniform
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
    SteadyData,
    SteadyPaths,
    SteadyScratch,
    get_phasors,
    mean_over_tones,
    path_power,
    wave_at,
)
from bahw.jit import routine
from bahw.jit.lanes import LANES, broadcast, exceeds, load, log, plus_scaled, power, store, total


@routine
def _set_precisions(data: SteadyData, chain: Real, rows: Real) -> tuple[float, float]:
    """Returns the log likelihood given the phases, and the fit: the sum of ln precision.

    A free phase takes up half of e, so such a reading counts half in the fit.
    """
    streams, chains, tones, _, slots = data.heard.shape
    floor, error, drift = (
        math.exp(chain[LOG_FLOOR]),
        math.exp(chain[LOG_ERROR]),
        math.exp(chain[LOG_DRIFT]),
    )
    share, likelihood, fit = math.exp(chain[LOG_SHARE]), broadcast(0), broadcast(0)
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
            sharpness = (log(common) + log(own) * (tones - 1)) * live
            energy = load(rows, (s, c, COMMON_ENERGY, t)) * common
            energy += load(rows, (s, c, OWN_ENERGY, t)) * own
            likelihood += sharpness - energy * live
            fit += sharpness * (1 - load(data.alone, (t,)) * 0.5)
    return total(likelihood), total(fit)


@routine
def draw_variances(
    data: SteadyData, priors: Priors, paths: SteadyPaths, chain: Real, scratch: SteadyScratch
) -> float:
    """Metropolis steps on the parts of e's variance, then the level. Returns the fit."""
    streams, chains, tones, _, slots = data.heard.shape
    rows, powers = scratch.rows, scratch.scores
    for p in range(PATHS):
        powers[p] = path_power(paths, p)
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            leaked = carried = own = broadcast(0)
            for p in range(PATHS):
                if powers[p] > 0:
                    sent = power(wave_at(data.waves[0], paths.cells[p, 0], s, t))
                    heard = power(wave_at(data.waves[1], paths.cells[p, 1], c, t))
                    strength = load(paths.clear, (p, t)) * powers[p]
                    leaked += (sent + heard) * strength
                    carried += sent * heard * strength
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
    present, scaled, before = 0, 0.0, chain[LOG_LEVEL]
    for p in range(PATHS):
        alpha = paths.amplitudes[p]
        scaled += (alpha.real**2 + alpha.imag**2) * (1 << 2 * paths.cells[p, 2])
        present += alpha != 0
    level = before + 0.7 * normal()
    gain = present * (before - level) + scaled * (math.exp(-before) - math.exp(-level))
    prior = (before - data.log_level) ** 2 - (level - data.log_level) ** 2
    if accepts(gain + prior / (2 * priors.level_deviation**2)):
        chain[LOG_LEVEL] = level
    return _set_precisions(data, chain, rows)[1]
