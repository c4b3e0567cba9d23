"""Trying every pair of pencil beams in turn: a pair a slot, or in bursts like 5G NR's SSBs."""

import math
from collections.abc import Sequence

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from sim_backend.experiments.schemes.interface import Choice, Plan, Sounder
from sim_backend.experiments.schemes.pointing import (
    Rival,
    beam_powers,
    beam_steps,
    candidates,
    choice_at,
    corner_gain,
    pencil_streams,
    sectors,
    streams,
)

SSB_SYMBOLS = 4
SSB_MAX_BLOCKS = 64
SSB_PERIODS_MS = (5, 10, 20, 40, 80, 160)

# Later passes move the BS's and the UE's beams by half a cell, into the gaps of the first.
_SHIFTS = np.array([(0, 0), (0.5, 0.5), (0.5, 0), (0, 0.5)])


class ExhaustiveSweep(Rival):
    """Every slot tries as many new pairs as the chains allow."""

    name = "exhaustive"

    def run(self, sounder: Sounder, plan: Plan) -> list[Choice]:
        bs_streams, ue_streams = _patterns(sounder, plan.slots[-1])
        symbols = sounder.measure_slots(bs_streams, ue_streams)
        return _choose(sounder, bs_streams, ue_streams, symbols, plan.slots)


class SsbSweep(Rival):
    """Each burst runs through the BS's beams in short blocks while the UE holds its own."""

    name = "ssb"

    def run(self, sounder: Sounder, plan: Plan) -> list[Choice]:
        blocks, period = ssb_timing(sounder)
        bursts = [math.ceil(count / period) for count in plan.slots]
        bs_streams, ue_streams = _patterns(sounder, bursts[-1] * blocks)
        parts = (slice(burst * blocks, (burst + 1) * blocks) for burst in range(bursts[-1]))
        heard = [
            sounder.burst(burst * period, bs_streams[part], ue_streams[part], SSB_SYMBOLS)
            for burst, part in enumerate(parts)
        ]
        counts = [count * blocks for count in bursts]
        return _choose(sounder, bs_streams, ue_streams, np.concatenate(heard), counts)


def ssb_timing(sounder: Sounder) -> tuple[int, int]:
    """Blocks in a burst, and frames between bursts.

    The period is NR's shortest that takes no more airtime than the beacon slots do.
    """
    blocks = min(_groups(sounder.bs), SSB_MAX_BLOCKS)
    periods = [max(1, round(ms * 1e-3 / sounder.frame_s)) for ms in SSB_PERIODS_MS]
    least = blocks * SSB_SYMBOLS / sounder.frame.beacon_symbols
    return blocks, next((period for period in periods if period >= least), periods[-1])


def _groups(beamformer: Beamformer) -> int:
    """How many turns one end takes to cover its sectors."""
    return math.ceil(len(sectors(beamformer)) / beams_at_once(beamformer))


def _patterns(sounder: Sounder, count: int) -> tuple[Complex, Complex]:
    """The BS's and the UE's patterns [turn, stream, element]. The BS's change fastest."""
    rounds, bs_group = np.divmod(np.arange(count), _groups(sounder.bs))
    passes, ue_group = np.divmod(rounds, _groups(sounder.ue))
    bs_shift, ue_shift = _SHIFTS[passes % len(_SHIFTS)].T
    return _pencils(sounder.bs, bs_group, bs_shift), _pencils(sounder.ue, ue_group, ue_shift)


def _pencils(beamformer: Beamformer, groups: Integers, shifts: Real) -> Complex:
    array, at_once, cells = beamformer.array, beams_at_once(beamformer), sectors(beamformer)
    sines = cells[(groups[:, None] * at_once + np.arange(at_once)) % len(cells)]
    if isinstance(array, LinearArray) and beamformer.table is None:  # the paper's cells
        return streams(beamformer, array.response(sines[..., 0] + shifts[:, None] * 2 / len(cells)))
    return pencil_streams(beamformer, sines + shifts[:, None, None] * beam_steps(beamformer))


def _choose(
    sounder: Sounder,
    bs_streams: Complex,
    ue_streams: Complex,
    symbols: Complex,
    counts: Sequence[int],
) -> list[Choice]:
    """After each number of turns, the pair whose pattern of powers best matches those read.

    That averages repeated turns and interpolates between neighbouring beams.
    """
    bs, ue = sounder.bs, sounder.ue
    powers = beam_powers(bs, ue, symbols)
    aods, aoas = candidates(bs), candidates(ue)
    bs_gains = aods.gains(bs_streams[:, : beams_at_once(bs)])  # [turn, beam, AoD]
    ue_gains = aoas.gains(ue_streams[:, : beams_at_once(ue)])
    # Directions that only side lobes have touched must not win by their small energy.
    least_energy = (corner_gain(bs) * corner_gain(ue) * bs_gains.max() * ue_gains.max()) ** 2

    choices = []
    for count in counts:
        departures, arrivals = bs_gains[:count], ue_gains[:count]
        match = np.tensordot(departures, powers[:count] @ arrivals, axes=((0, 1), (0, 1)))
        energy = (departures**2).sum(axis=1).T @ (arrivals**2).sum(axis=1)
        score = match / np.sqrt(np.maximum(energy, least_energy))
        aod, aoa = np.unravel_index(np.argmax(score), score.shape)
        choices.append(choice_at(aods.sines[aod], aoas.sines[aoa]))
    return choices
