"""The steps of a sweep."""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.dictionary import EVERYWHERE, Lattice
from bahw.estimation.bayes.fading.likelihood import score_tries, sum_paths
from bahw.estimation.bayes.fading.prior import draw_shape, shared_prior
from bahw.estimation.bayes.fading.state import (
    BEGIN,
    CELL,
    END,
    FADE_LEVELS,
    FADES,
    FIT,
    FOR_EVER,
    FREEDOM,
    LOG_ERROR,
    LOG_LEVEL,
    LOG_NOISE,
    LOG_POWER,
    TRIES,
    WIDTH,
    Covariances,
    FadingScratch,
    copy_path,
    mark_life,
)
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import POOL, accepts, below, choose, list_cells, normal, uniform
from bahw.jit import routine
from bahw.jit.lanes import LANES, exceeds, load, log, store, total


@routine
def _scan(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    path: Real,
    end: int,
    nearby: bool,
    chain: Real,
    scratch: FadingScratch,
) -> int:
    """Score `path` on each of a set of cells at one end. Returns how many."""
    reach = nearby * (1 + 2 * int(path[WIDTH + end]))
    count = list_cells(lattices[end], int(path[CELL + end]), reach, scratch.cells)
    for index in range(count):
        copy_path(path, scratch.tries[index])
        scratch.tries[index, CELL + end] = scratch.cells[index]
    score_tries(data, lattices, count, chain, scratch)
    return count


@routine
def jump(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    path: Real,
    chain: Real,
    odds: float,
    newborn: bool,
    scratch: FadingScratch,
) -> bool:
    """Move the path anywhere, or end it: a multiple-try birth-and-death step. Is it still there?

    A scan of one end, against power from everywhere at the other, gives a tempered proposal q over
    that end's cells, from which a rival is drawn. For the path and for its rival, the other end is
    scanned, which gives the mean Bayes factor K of adding a path there. Their importance weights
    are w = K / (cells q). The outcomes have the probabilities

        stay : move to the rival : end  =  w_own / 2 : w_rival / 2 : 1 / odds

    where `odds` are the prior's, of this path being there, times the chance of trying. The code
    doubles all three. A `newborn` path is itself drawn from q.
    """
    end, scores, chances = below(2), scratch.scores, scratch.spare
    rival = scratch.tries[len(scratch.tries) - 1]
    copy_path(path, rival)
    rival[WIDTH + 1 - end] = EVERYWHERE
    count = _scan(data, lattices, rival, end, False, chain, scratch)
    rival[WIDTH + 1 - end] = path[WIDTH + 1 - end]
    best, mean, own = scores[0], 0.0, 0
    for index in range(count):
        best, mean = max(best, scores[index]), mean + scores[index] / count
        own += index * (scratch.cells[index] == path[CELL + end])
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
    path[CELL + end], rival[CELL + end] = scratch.cells[own], scratch.cells[other]
    stay, leave = log_mean - chances[own], log_mean - chances[other]
    for turn in range(2):
        moved = rival if turn else path
        count = _scan(data, lattices, moved, 1 - end, False, chain, scratch)
        index, log_mean = choose(scores, count)
        moved[CELL + 1 - end] = scratch.cells[index]
        stay, leave = stay + log_mean * (1 - turn), leave + log_mean * turn
    scores[0], scores[1], scores[2] = stay, leave, math.log(2 / odds)
    outcome = choose(scores, 3)[0]
    if outcome == 1:
        copy_path(rival, path)
    return outcome < 2


@routine
def adjust(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    p: int,
    chain: Real,
    scratch: FadingScratch,
) -> None:
    """Gibbs steps on the cells nearby, the shape and the power."""
    path, tries = paths[p], scratch.tries
    for move in range(4):
        if move < 2:
            options = _scan(data, lattices, path, move, True, chain, scratch)
        else:
            options, own, step = TRIES, below(TRIES), 0.05 + 0.5 * uniform()
            for index in range(options):
                copy_path(path, tries[index])
                if move == 3:
                    tries[index, LOG_POWER] += step * (index - own)
                elif index != own:
                    draw_shape(priors, paths, count, p, tries[index])
            score_tries(data, lattices, options, chain, scratch)
            for index in range(options):
                distance = (tries[index, LOG_POWER] - chain[LOG_LEVEL]) / priors.power_deviation
                scratch.scores[index] -= 0.5 * distance**2
        copy_path(tries[choose(scratch.scores, options)[0]], path)


@routine
def draw_fades(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    path: Real,
    chain: Real,
    scratch: FadingScratch,
    fades: Real,
) -> None:
    """Draw when the path ends and when it begins, and then its fade in each slot."""
    copy_path(path, scratch.tries[0])
    score_tries(data, lattices, 1, chain, scratch)
    weights, scores, last = scratch.weights, scratch.scores, len(FADE_LEVELS) - 1
    begin = int(min(max(path[BEGIN] - data.first, 0), data.slots - 1))
    end = data.slots
    for backward in range(2):
        span, lived = end if backward else data.slots - begin, 0.0
        for length in range(span):
            lived += weights[last + 1, end - 1 - length if backward else begin + length]
            scores[length] = lived + math.log(priors.change_rate) * (length < span - 1)
        length = 1 + choose(scores, span)[0]
        begin, end = (end - length, end) if backward else (begin, begin + length)
    path[BEGIN] = data.first + begin if begin else 0
    path[END] = data.first + end if end < data.slots else FOR_EVER
    mark_life(data, path, fades)
    for t in range(0, len(fades) if path[FADES] else 0, LANES):
        quantile = load(scratch.pools, (1, below(POOL))) * load(weights, (last, t))
        fade = exceeds(quantile, load(weights, (last + 2, t))) * FADE_LEVELS[0]
        for q in range(last):
            fade += exceeds(quantile, load(weights, (q, t))) * (FADE_LEVELS[q + 1] - FADE_LEVELS[q])
        store(fades, (t,), fade * load(fades, (t,)))


@routine
def draw_shared(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    chain: Real,
    scratch: FadingScratch,
) -> None:
    """Draw what the paths share: Metropolis steps, then K and the level from their conditionals."""
    now = 0.0
    for step in range(5):  # the first and the last only fill `scratch.rest`
        field = LOG_NOISE if step < 2 else LOG_ERROR
        before = chain[field]
        if 0 < step < 4:
            chain[field] += normal() * math.exp(-3 * uniform())
        if -2 < chain[LOG_NOISE] < 12 and -10 < chain[LOG_ERROR] < 1:
            chain[FIT] = sum_paths(data, lattices, paths, count, count, chain, scratch)
            fit = chain[FREEDOM] * chain[FIT] + shared_prior(priors, chain)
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
    freedom = (
        readings / (2 * abs(deviance)) * math.exp(normal() * math.sqrt(2 / (readings + 2))) + 1 / 6
    )
    chain[FREEDOM] = min(max(freedom, 1.0), data.terms)
    precision = priors.level_deviation**-2 + count / priors.power_deviation**2
    pull = data.log_level / priors.level_deviation**2
    for p in range(count):
        pull += paths[p, LOG_POWER] / priors.power_deviation**2
    chain[LOG_LEVEL] = pull / precision + normal() / math.sqrt(precision)
