"""What the steady sampler is given, and what its chains hold."""

from typing import NamedTuple

from bahw.arrays import Complex, Integers, Real
from bahw.jit import inline, routine
from bahw.jit.lanes import (
    LANES,
    Phasors,
    broadcast,
    load,
    plus_scaled,
    store,
    times,
)

PATHS = 8
# A chain holds the logarithms of the floor, eps, the drift, the share of e that is new on each tone
# and the level. Last comes how well it fits.
LOG_FLOOR, LOG_ERROR, LOG_DRIFT, LOG_SHARE, LOG_LEVEL, FIT = range(6)
# Planes of `SteadyScratch.rows`: the precisions of e's mean over the tones and of the rest, the
# sums that eps and the drift multiply, and the energies of those two parts of e.
COMMON, OWN, LEAKED, CARRIED, COMMON_ENERGY, OWN_ENERGY = range(6)


class Magnitudes(NamedTuple):
    """The slots held, with the slot last and padded. Powers are in the window's unit."""

    log_level: float  # of the mean signal
    spread: float  # the prior variance of d
    waves: tuple[Real, Real]  # [cell, pattern, (re, im), slot]: A for the BS, B for the UE
    magnitudes: Real  # [stream, chain, tone, slot]
    noise: Real  # [stream, chain, slot]; 0 where there is no reading


class SteadyPaths(NamedTuple):
    cells: Integers  # [path, (BS, UE, scale)]
    amplitudes: Complex  # [path]: alpha
    responses: Complex  # [path, stream, tone]: d


class SteadyScratch(NamedTuple):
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


@inline
def get_phasors(planes: Real, s: int, c: int, f: int, t: int) -> Phasors:
    return load(planes, (s, c, f, 0, t)), load(planes, (s, c, f, 1, t))


@inline
def put_phasors(planes: Real, s: int, c: int, f: int, t: int, values: Phasors) -> None:
    store(planes, (s, c, f, 0, t), values[0])
    store(planes, (s, c, f, 1, t), values[1])


@inline
def wave_at(waves: Real, cell: int, pattern: int, t: int) -> Phasors:
    return load(waves, (cell, pattern, 0, t)), load(waves, (cell, pattern, 1, t))


@inline
def mean_over_tones(planes: Real, s: int, c: int, t: int) -> Phasors:
    mean, tones = (broadcast(0), broadcast(0)), planes.shape[2]
    for f in range(tones):
        mean = plus_scaled(mean, get_phasors(planes, s, c, f, t), complex(1 / tones))
    return mean


@routine
def add_path(data: Magnitudes, paths: SteadyPaths, p: int, sign: float, errors: Real) -> None:
    streams, chains, tones, slots = data.magnitudes.shape
    for s in range(streams):
        for c in range(chains):
            for t in range(0, slots, LANES):
                sent = wave_at(data.waves[0], paths.cells[p, 0], s, t)
                both = times(sent, wave_at(data.waves[1], paths.cells[p, 1], c, t))
                for f in range(tones):
                    amplitude = sign * paths.amplitudes[p] * paths.responses[p, s, f]
                    put_phasors(
                        errors,
                        s,
                        c,
                        f,
                        t,
                        plus_scaled(get_phasors(errors, s, c, f, t), both, amplitude),
                    )


@routine
def path_power(paths: SteadyPaths, p: int) -> float:
    streams, tones = paths.responses.shape[1:]
    whole = 0.0
    for k in range(streams * tones):
        amplitude = paths.amplitudes[p] * paths.responses[p, k // tones, k % tones]
        whole += amplitude.real**2 + amplitude.imag**2
    return float(whole / (streams * tones))
