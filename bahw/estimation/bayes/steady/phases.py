"""The steps that draw the unknown phases.

Given all else, a turn w of some readings has the von Mises density exp(2 Re(pull w*)), where the
pull is the sum over them of (y exp(j psi))* W (what they would be with no error of their own).

In a group, slot t has psi = psi_0 + u_t. psi_0 is free for each stream and tone, which covers any
timing and filter. u_t = u_(t-1) + omega + N(0, wander^2) is common to them, and omega ~
N(0, offset^2) is the group's leftover carrier offset.
"""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import POOL, accepts, below, normal
from bahw.estimation.bayes.steady.state import (
    COMMON,
    LOG_OFFSET,
    LOG_WANDER,
    OFFSET,
    OWN,
    PATHS,
    UNSET,
    SteadyData,
    SteadyPaths,
    SteadyScratch,
    add_path,
    get_phasors,
    mean_over_tones,
    put_phasors,
)
from bahw.jit import inline, routine
from bahw.jit.lanes import (
    LANES,
    Phasors,
    broadcast,
    exceeds,
    load,
    plus_scaled,
    power,
    sqrt,
    store,
    times,
    times_conjugate,
    total,
)

# Planes of `SteadyScratch.track`: a pull or a turn; u as measured, and that measure's variance;
# the filtered mean of u without omega, its slope in omega, and its variance.
_REAL, _IMAG, _MEASURED, _DOUBT, _MEAN, _SLOPE, _VARIANCE = range(7)
_CERTAIN = 1e8  # a precision at which a draw is the best guess
_ANY_PHASE = 10.0  # a variance, in square radians


@routine
def guess_phases(data: SteadyData, paths: SteadyPaths, chain: Real, scratch: SteadyScratch) -> None:
    """Start from psi = u, with precisions at which `draw_phases` gives the best fit."""
    streams, chains, tones, _, slots = data.heard.shape
    track = scratch.track
    for t in range(0, slots, LANES):
        store(track, (_REAL, t), broadcast(1))
        store(track, (_IMAG, t), broadcast(0))
    for group in range(len(data.groups)):
        first = data.groups[group, 0]
        for t in range(first, data.groups[group, 1]):
            if paths.turns[t] > UNSET / 2:
                paths.turns[t] = paths.turns[t - 1] + chain[OFFSET] if t > first else 0
            track[_REAL, t], track[_IMAG, t] = math.cos(paths.turns[t]), math.sin(paths.turns[t])
    for row in range(streams * chains):
        s, c = row // chains, row % chains
        for t in range(0, slots, LANES):
            turn = load(track, (_REAL, t)), load(track, (_IMAG, t))
            for f in range(tones):
                reading = times(get_phasors(data.heard, s, c, f, t), turn)
                put_phasors(scratch.phased, s, c, f, t, reading)
                put_phasors(scratch.errors, s, c, f, t, reading)
            precision = exceeds(load(data.noise, (s, c, t)), 0) * _CERTAIN
            store(scratch.rows, (s, c, COMMON, t), precision)
            store(scratch.rows, (s, c, OWN, t), precision)
    for p in range(PATHS + 1):
        add_path(data, paths, p, -1.0, scratch.errors)


@inline
def _pull(scratch: SteadyScratch, s: int, c: int, first: int, last: int, t: int) -> Phasors:
    """On the tones from `first` to before `last` of one reading."""
    phased, errors, tones = scratch.phased, scratch.errors, scratch.phased.shape[2]
    own = load(scratch.rows, (s, c, OWN, t))
    tie = own - load(scratch.rows, (s, c, COMMON, t))
    held, pull = mean_over_tones(errors, s, c, t), (broadcast(0), broadcast(0))
    for f in range(first, last):
        held = plus_scaled(held, get_phasors(phased, s, c, f, t), complex(-1 / tones))
    for f in range(first, last):
        reading, error = get_phasors(phased, s, c, f, t), get_phasors(errors, s, c, f, t)
        toward = (
            own * (reading[0] - error[0]) + tie * held[0],
            own * (reading[1] - error[1]) + tie * held[1],
        )
        pull = plus_scaled(pull, times_conjugate(toward, reading), 1 + 0j)
    return pull


@inline
def _turn(
    scratch: SteadyScratch, s: int, c: int, first: int, last: int, t: int, step: Phasors
) -> None:
    """Multiply those tones by 1 + `step`."""
    for f in range(first, last):
        reading = get_phasors(scratch.phased, s, c, f, t)
        change = times(reading, step)
        put_phasors(scratch.phased, s, c, f, t, plus_scaled(reading, change, 1 + 0j))
        error = plus_scaled(get_phasors(scratch.errors, s, c, f, t), change, 1 + 0j)
        put_phasors(scratch.errors, s, c, f, t, error)


@inline
def _von_mises(pull: Phasors, noise: Phasors) -> Phasors:
    """The directions of normal pairs, whose mean gives the right spread at both extremes."""
    scale = 2 / sqrt(2 * sqrt(power(pull)) + math.pi / 2)
    point = pull[0] * scale + noise[0], pull[1] * scale + noise[1]
    length = 1 / sqrt(power(point) + 1e-30)
    return point[0] * length, point[1] * length


@routine
def draw_phases(
    data: SteadyData,
    priors: Priors,
    paths: SteadyPaths,
    chain: Real,
    guessing: bool,
    scratch: SteadyScratch,
) -> None:
    """Turn all the tones together, and then each alone: of each group, and of each other slot."""
    streams, chains, tones, _, slots = data.heard.shape
    together = chains if data.tied else 1
    for row in range(streams * (tones + 1 if tones > 1 else 1)):
        s, tone = row % streams, row // streams - 1
        first, last = (0, tones) if tone < 0 else (tone, tone + 1)
        for t in range(0, slots, LANES):
            alone = load(data.alone, (t,))
            for lowest in range(0, chains if total(alone) else 0, together):
                pull, place = (broadcast(0), broadcast(0)), below(POOL)
                for c in range(lowest, lowest + together):
                    pull = plus_scaled(pull, _pull(scratch, s, c, first, last, t), 1 + 0j)
                noise = load(scratch.pools, (0, place)), load(scratch.pools, (0, place + LANES))
                turn = _von_mises(pull, noise)
                for c in range(lowest, lowest + together):
                    _turn(scratch, s, c, first, last, t, ((turn[0] - 1) * alone, turn[1] * alone))
        for group in range(len(data.groups)):
            _turn_group(s, first, last, data.groups[group, 0], data.groups[group, 1], scratch)
    if len(data.groups) and not guessing:
        _draw_turns(data, priors, paths, chain, scratch)


@routine
def _turn_group(
    s: int, first: int, last: int, start: int, stop: int, scratch: SteadyScratch
) -> None:
    """Draw psi_0 of some tones, in the slots from `start` to before `stop`."""
    real, imag, turn = 0.0, 0.0, (broadcast(1), broadcast(0))
    for turning in range(2):
        for t in range(start - start % LANES, stop, LANES):
            numbers = load(scratch.numbers, (t,))
            inside = exceeds(numbers, start - 0.5) - exceeds(numbers, stop - 0.5)
            for c in range(scratch.phased.shape[1]):
                if turning:
                    _turn(scratch, s, c, first, last, t, ((turn[0] - 1) * inside, turn[1] * inside))
                else:
                    pull = _pull(scratch, s, c, first, last, t)
                    real, imag = real + total(pull[0] * inside), imag + total(pull[1] * inside)
        noise = broadcast(normal()), broadcast(normal())
        turn = _von_mises((broadcast(real), broadcast(imag)), noise)


@routine
def _draw_turns(
    data: SteadyData, priors: Priors, paths: SteadyPaths, chain: Real, scratch: SteadyScratch
) -> None:
    """A Metropolis step on the wander and the offset, with u integrated out; then omega and u.

    Each slot's von Mises density is taken as a normal one round its peak, of variance 1 / 2|pull|.
    """
    streams, chains, tones, _, slots = data.heard.shape
    track = scratch.track
    for t in range(0, slots, LANES):
        pull = broadcast(0), broadcast(0)
        for row in range(streams * chains):
            pull = plus_scaled(
                pull, _pull(scratch, row // chains, row % chains, 0, tones, t), 1 + 0j
            )
        store(track, (_REAL, t), pull[0])
        store(track, (_IMAG, t), pull[1])
        store(track, (_DOUBT, t), 1 / (2 * sqrt(power(pull)) + 1e-6))
    for t in range(data.slots):
        track[_MEASURED, t] = paths.turns[t] + math.atan2(track[_IMAG, t], track[_REAL, t])
    now = 0.0
    for step in range(2):
        wander = chain[LOG_WANDER] + step * 0.6 * normal()
        offset = chain[LOG_OFFSET] + step * 0.6 * normal()
        fit = (wander - math.log(priors.wander_rad)) ** 2
        fit += (offset - math.log(priors.offset_rad)) ** 2
        fit *= -0.5 / priors.phase_deviation**2
        for group in range(len(data.groups)):
            fit += _filter(track, data.groups[group, 0], data.groups[group, 1], wander, offset)[0]
        if not step or accepts(fit - now):
            now, chain[LOG_WANDER], chain[LOG_OFFSET] = fit, wander, offset
    for t in range(0, slots, LANES):
        store(track, (_REAL, t), broadcast(0))
        store(track, (_IMAG, t), broadcast(0))
    walk = math.exp(2 * chain[LOG_WANDER])
    for group in range(len(data.groups)):
        start, stop = data.groups[group, 0], data.groups[group, 1]
        _, omega, precision = _filter(track, start, stop, chain[LOG_WANDER], chain[LOG_OFFSET])
        chain[OFFSET] = omega = omega + normal() / math.sqrt(precision)
        for t in range(stop - 1, start - 1, -1):
            mean, variance = track[_MEAN, t] + track[_SLOPE, t] * omega, track[_VARIANCE, t]
            if t < stop - 1:
                gain = variance / (variance + walk)
                mean, variance = mean + gain * (paths.turns[t + 1] - omega - mean), gain * walk
            change = mean + normal() * math.sqrt(variance) - paths.turns[t]
            paths.turns[t] += change
            track[_REAL, t], track[_IMAG, t] = math.cos(change) - 1, math.sin(change)
    for row in range(streams * chains):
        for t in range(0, slots, LANES):
            steps = load(track, (_REAL, t)), load(track, (_IMAG, t))
            _turn(scratch, row // chains, row % chains, 0, tones, t, steps)


@routine
def _filter(
    track: Real, start: int, stop: int, log_wander: float, log_offset: float
) -> tuple[float, float, float]:
    """Kalman's filter for u, whose mean is linear in omega.

    Returns the log likelihood with u and omega integrated out, and omega's mean and precision.
    """
    mean, slope, variance, walk = track[_MEASURED, start], 0.0, _ANY_PHASE, math.exp(2 * log_wander)
    misfit, pull, precision = 2 * log_offset, 0.0, math.exp(-2 * log_offset)
    for t in range(start, stop):
        surprise, inverse = track[_MEASURED, t] - mean, 1 / (variance + track[_DOUBT, t])
        misfit += surprise * surprise * inverse - math.log(inverse)
        pull, precision = pull + surprise * slope * inverse, precision + slope * slope * inverse
        kept = track[_DOUBT, t] * inverse
        mean, slope, variance = mean + (1 - kept) * surprise, slope * kept, variance * kept
        track[_MEAN, t], track[_SLOPE, t], track[_VARIANCE, t] = mean, slope, variance
        slope, variance = slope + 1, variance + walk
    return (
        -0.5 * (misfit - pull * pull / precision + math.log(precision)),
        pull / precision,
        precision,
    )


@routine
def next_turn(
    data: SteadyData, paths: SteadyPaths, chain: Real, s: int, f: int, scratch: SteadyScratch
) -> complex:
    """exp(j psi) of a tone in the next slot, were the last group to go on."""
    for t in range(data.slots - 1, -1 if len(data.groups) else data.slots, -1):
        heard = complex(data.heard[s, 0, f, 0, t], data.heard[s, 0, f, 1, t])
        if heard != 0:
            phased = complex(scratch.phased[s, 0, f, 0, t], scratch.phased[s, 0, f, 1, t])
            ahead = chain[OFFSET] * (data.slots - t)
            turn = phased * heard.conjugate() * complex(math.cos(ahead), math.sin(ahead))
            return turn * (1 / (abs(turn) + 1e-30))
    return 1 + 0j
