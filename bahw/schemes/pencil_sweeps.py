"""Trying every pair of pencil beams in turn: a pair a slot, or in bursts like 5G NR's SSBs.

These only order the readings. `ExhaustiveEstimator`, which the daemons run too, weighs them.
"""

import math
from collections.abc import Sequence

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.errors import InputError
from bahw.estimation.candidates import beam_steps
from bahw.estimation.exhaustive import ExhaustiveEstimator, SweptBeams
from bahw.schemes.pointing import (
    Rival,
    beams_of,
    choice_at,
    pencils,
    sectors,
)
from bahw.schemes.scheme import Choice, Plan, SimulatedTrial, Trial

SSB_SYMBOLS = 4
SSB_MAX_BLOCKS = 64
SSB_PERIODS_MS = (5, 10, 20, 40, 80, 160)

# Later passes move the BS's and the UE's beams by half a cell, into the gaps of the first.
_SHIFTS = np.array([(0, 0), (0.5, 0.5), (0.5, 0), (0, 0.5)])


class ExhaustiveSweep(Rival):
    """Every slot tries as many new pairs as the chains allow."""

    name = "exhaustive"

    def run(self, trial: Trial, plan: Plan) -> list[Choice]:
        bs_weights, ue_weights = _patterns(trial, plan.slots[-1])
        sounder = trial.sounder(plan.slots[-1])
        symbols = sounder.measure_train(bs_weights, ue_weights)
        choices = _choose(trial, bs_weights, ue_weights, symbols, plan.slots)
        return [each.charged(sounder, n) for each, n in zip(choices, plan.slots, strict=True)]


class SsbSweep(Rival):
    """Each burst runs through the BS's beams in short blocks while the UE holds its own."""

    name = "ssb"

    def check(self, trial: Trial, plan: Plan) -> None:
        super().check(trial, plan)
        if not isinstance(trial, SimulatedTrial):
            raise InputError(
                f"ssb changes beams every {SSB_SYMBOLS} symbols on NR's timetable, which only the "
                "emulator does; choose exhaustive, which tries the same pairs a reading at a time"
            )

    def run(self, trial: Trial, plan: Plan) -> list[Choice]:
        assert isinstance(trial, SimulatedTrial)
        blocks, period = ssb_timing(trial)
        bursts = [math.ceil(count / period) for count in plan.slots]
        bs_weights, ue_weights = _patterns(trial, bursts[-1] * blocks)
        parts = (slice(burst * blocks, (burst + 1) * blocks) for burst in range(bursts[-1]))
        heard = [
            trial.blocks(burst * period, bs_weights[part], ue_weights[part], SSB_SYMBOLS)
            for burst, part in enumerate(parts)
        ]
        counts = [count * blocks for count in bursts]
        return _choose(trial, bs_weights, ue_weights, np.concatenate(heard), counts)


def ssb_timing(trial: SimulatedTrial) -> tuple[int, int]:
    """Blocks in a burst, and frames between bursts.

    The period is NR's shortest that takes no more airtime than the beacon slots do.
    """
    blocks = min(_groups(trial.bs), SSB_MAX_BLOCKS)
    periods = [max(1, round(ms * 1e-3 / trial.frame_s)) for ms in SSB_PERIODS_MS]
    least = blocks * SSB_SYMBOLS / trial.frame.beacon_symbols
    return blocks, next((period for period in periods if period >= least), periods[-1])


def _groups(beamformer: Beamformer) -> int:
    """How many turns one end takes to cover its sectors."""
    return math.ceil(len(sectors(beamformer)) / beams_at_once(beamformer))


def _patterns(trial: Trial, count: int) -> tuple[Complex, Complex]:
    """The BS's and the UE's weights [turn, chain, element]. The BS's change fastest."""
    rounds, bs_group = np.divmod(np.arange(count), _groups(trial.bs))
    passes, ue_group = np.divmod(rounds, _groups(trial.ue))
    bs_shift, ue_shift = _SHIFTS[passes % len(_SHIFTS)].T
    return _pencils(trial.bs, bs_group, bs_shift), _pencils(trial.ue, ue_group, ue_shift)


def _pencils(beamformer: Beamformer, groups: Integers, shifts: Real) -> Complex:
    array, at_once, cells = beamformer.array, beams_at_once(beamformer), sectors(beamformer)
    sines = cells[(groups[:, None] * at_once + np.arange(at_once)) % len(cells)]
    if isinstance(array, LinearArray) and beamformer.table is None:  # the paper's cells
        return beamformer.realise(array.response(sines[..., 0] + shifts[:, None] * 2 / len(cells)))
    return pencils(beamformer, sines + shifts[:, None, None] * beam_steps(beamformer.array))


def _choose(
    trial: Trial,
    bs_weights: Complex,
    ue_weights: Complex,
    symbols: Complex,
    counts: Sequence[int],
) -> list[Choice]:
    """The estimator's answer after each number of turns.

    A subcarrier's symbols reach it summed, which is the matched filter. It takes all the turns
    during which the UE held its beams in one step.
    """
    bs, ue = beams_of(trial.bs, bs_weights), beams_of(trial.ue, ue_weights)  # [turn, beam, element]
    aimed = symbols[:, : bs.shape[1], : ue.shape[1]]
    sums = aimed.sum(axis=-1, keepdims=True) / math.sqrt(symbols.shape[-1])
    held = _groups(trial.bs)
    ends = (trial.bs, bs), (trial.ue, ue)
    swept = [SweptBeams.of_pencils(end.array, beams) for end, beams in ends]
    choices = []
    for count in counts:
        estimator = ExhaustiveEstimator.sweeping(*swept)
        for first in range(0, count, held):
            turns = slice(first, min(first + held, count))
            estimator.add(np.concatenate(bs[turns]), ue[first], np.concatenate(sums[turns]), 1.0)
        choices.append(choice_at(*estimator.best_sines()))
    return choices
