"""What the steady sampler is given, and what its chains hold."""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import inline, routine
from bahw.jit.lanes import LANES, Phasors, broadcast, load, plus_scaled, store, times

PATHS = 8
UNSET = 1e30
LEAKAGE = PATHS  # one more path, on a last cell to which every pattern responds with 1
# A Markov chain holds the logarithms of the floor, eps, the drift, the share of e that is new on
# each tone, the level, and a group's RMS wander and offset. Then come the last group's offset, in
# radians a slot, and how well the chain fits.
LOG_FLOOR, LOG_ERROR, LOG_DRIFT, LOG_SHARE, LOG_LEVEL, LOG_WANDER, LOG_OFFSET, OFFSET, FIT = range(
    9
)
# Planes of `SteadyScratch.rows`: the precisions of e's mean over the tones and of the rest, the
# sums that eps and the drift multiply, and the energies of those two parts of e.
COMMON, OWN, LEAKED, CARRIED, COMMON_ENERGY, OWN_ENERGY = range(6)


class SteadyData(NamedTuple):
    """The slots held, with the slot last and padded. Powers are in the window's unit."""

    first: int  # the number of the oldest slot
    slots: int
    log_level: float  # of the mean signal
    spread: float  # the prior variance of d
    waves: tuple[Real, Real]  # [cell, pattern, (re, im), slot]: A for the BS, B for the UE
    heard: Real  # [stream, RF chain, tone, (re, im), slot]: y
    noise: Real  # [stream, RF chain, slot]; 0 where there is no reading
    groups: Integers  # [group, (first slot, the one after the last)], counted from the oldest
    alone: Real  # [slot]: 1 outside the groups
    tied: bool  # whether the RF chains of such a slot share their phase

    @classmethod
    def of_magnitudes(cls, waves: tuple[Real, Real], magnitudes: Real, noise: Real) -> "SteadyData":
        """One tone with no phases: `magnitudes` and `noise` are [slot], with a level of 1."""
        heard = np.stack([magnitudes, np.zeros_like(magnitudes)])[None, None, None]
        groups, alone = np.zeros((0, 2), np.int64), np.ones_like(noise)
        return cls(0, len(noise), 0.0, 1e-3, waves, heard, noise[None, None], groups, alone, False)

    def as_one_group(self) -> "SteadyData":
        groups = np.array([[0, self.slots]], np.int64)
        return self._replace(groups=groups, alone=np.zeros_like(self.alone))


class SteadyPaths(NamedTuple):
    """What a Markov chain holds of each path, the leakage last, and of each slot."""

    cells: Integers  # [path, (BS, UE, scale)]
    amplitudes: Complex  # [path]: alpha
    responses: Complex  # [path, stream, tone]: d
    clear: Real  # [path, slot]: c
    turns: Real  # [slot]: u of `phases`, or `UNSET`


class SteadyScratch(NamedTuple):
    phased: Real  # [stream, chain, tone, (re, im), slot]: y exp(j psi)
    errors: Real  # likewise: e
    rows: Real  # [stream, chain, plane, slot]
    matched: Real  # [stream, chain, (re, im, weight), slot]: e through the path's d
    folded: Real  # [pattern, (re, im, weight), slot]: and through its cell at the other end
    sums: Real  # [(re, im, weight), try]
    scores: Real  # [try]
    cells: Integers  # [try]
    tones: Complex  # [tone]
    pools: Real
    track: Real  # [plane, slot], for the filters that run along the slots
    numbers: Real  # [slot]: 0, 1, 2 ...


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


@inline
def response_at(data: SteadyData, paths: SteadyPaths, p: int, s: int, c: int, t: int) -> Phasors:
    """A B"""
    sent = wave_at(data.waves[0], paths.cells[p, 0], s, t)
    return times(sent, wave_at(data.waves[1], paths.cells[p, 1], c, t))


@routine
def add_path(data: SteadyData, paths: SteadyPaths, p: int, sign: float, errors: Real) -> None:
    """e += sign c alpha d A B"""
    streams, chains, tones, _, slots = data.heard.shape
    for s in range(streams if paths.amplitudes[p] != 0 else 0):
        for c in range(chains):
            for t in range(0, slots, LANES):
                both, clear = response_at(data, paths, p, s, c, t), load(paths.clear, (p, t))
                both = both[0] * clear, both[1] * clear
                for f in range(tones):
                    amplitude = sign * paths.amplitudes[p] * paths.responses[p, s, f]
                    error = plus_scaled(get_phasors(errors, s, c, f, t), both, amplitude)
                    put_phasors(errors, s, c, f, t, error)


@routine
def path_power(paths: SteadyPaths, p: int) -> float:
    """The mean of |alpha d|^2."""
    streams, tones = paths.responses.shape[1:]
    whole = 0.0
    for k in range(streams * tones):
        amplitude = paths.amplitudes[p] * paths.responses[p, k // tones, k % tones]
        whole += amplitude.real**2 + amplitude.imag**2
    return float(whole / (streams * tones))
