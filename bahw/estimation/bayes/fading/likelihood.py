"""The likelihood of all the fading paths, and of one more."""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.dictionary import Lattice
from bahw.estimation.bayes.fading.prior import place_prior
from bahw.estimation.bayes.fading.state import (
    FADE_CHANCES,
    FADE_EDGES,
    FADE_LEVELS,
    FADES,
    FREEDOM,
    IN_PHASE,
    LOG_ERROR,
    LOG_NOISE,
    LOG_POWER,
    Covariances,
    FadingScratch,
    atoms_of,
)
from bahw.jit import routine
from bahw.jit.lanes import LANES, broadcast, exceeds, exp, load, log, maximum, store, total

_SILENT = 1e6  # the noise of a reading that is not there


@routine
def sum_paths(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    paths: Real,
    count: int,
    skipped: int,
    chain: Real,
    scratch: FadingScratch,
) -> float:
    """Fill `scratch.rest` from every path but one, and return the log likelihood at K = 1."""
    streams, pairs, _, slots = data.readings.shape
    scale, error, fit = math.exp(chain[LOG_NOISE]), math.exp(chain[LOG_ERROR]), 0.0
    readings, heard, rest = data.readings, data.heard, scratch.rest
    for p in range(count):
        scratch.spare[p] = math.exp(paths[p, LOG_POWER])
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
                    aod, aoa = atoms_of(lattices, paths[p])
                    gain = (load(data.sent, (aod, s, t)) + error) * scratch.spare[p]
                    gain = gain * load(scratch.fades, (p, t))
                    c11 = c11 + gain * (load(heard, (aoa, k, 0, t)) + error)
                    c22 = c22 + gain * (load(heard, (aoa, k, 1, t)) + error)
                    real = real + gain * load(heard, (aoa, k, 2, t))
                    imag = imag + gain * load(heard, (aoa, k, 3, t))
            real, imag = real * chain[IN_PHASE], imag * chain[IN_PHASE]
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
def score_tries(
    data: Covariances,
    lattices: tuple[Lattice, Lattice],
    count: int,
    chain: Real,
    scratch: FadingScratch,
) -> None:
    """The log Bayes factor of adding each of `scratch.tries` to the rest, with its cells' prior.

    With g its power, det C grows by D = 1 + d1 g + d2 g^2, and the trace n0 to (n0 + n1 g) / D.
    """
    streams, pairs, _, slots = data.readings.shape
    error, freedom, cross = math.exp(chain[LOG_ERROR]), chain[FREEDOM], chain[IN_PHASE]
    heard, rest, weights = data.heard, scratch.rest, scratch.weights
    for index in range(count):
        path = scratch.tries[index]
        aod, aoa = atoms_of(lattices, path)
        levels, phi = len(FADE_LEVELS) if path[FADES] else 1, math.exp(path[LOG_POWER])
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
                        fade = FADE_LEVELS[q] if levels > 1 else 1.0
                        grown = 1 + (d1 + d2 * fade) * fade
                        change = n0 - log(grown) - (n0 + n1 * fade) / grown
                        store(weights, (q, t), load(weights, (q, t)) + change * freedom)
            factor = load(weights, (0, t))
            if levels > 1:
                factor = broadcast(0)
                for q in range(levels):
                    factor = maximum(factor, load(weights, (q, t)))
                whole = exp(0 - factor) * FADE_EDGES[0]
                store(weights, (levels + 1, t), whole)
                for q in range(levels):
                    whole += exp(load(weights, (q, t)) - factor) * FADE_CHANCES[q]
                    store(weights, (q, t), whole)
                factor += log(whole)
            store(weights, (len(FADE_LEVELS), t), factor)
            score += factor * load(scratch.alive, (t,))
        scratch.scores[index] = total(score) + place_prior(lattices, path, scratch.hosts)
