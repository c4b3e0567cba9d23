"""A sweep in the manner of IEEE 802.11ad: each end alone, then the best sectors in pairs.

The far end of a sweep holds one antenna or, if that is too weak, a wide beam. Each stage is one
train of readings. Feedback is never lost, and a whole search needs two turn-rounds: before the
pairs, and before refining.

A table of pencil beams has no wide beam. Then only the UE sweeps against a held beam, which it
hears through side lobes, and the BS sweeps once for each of the UE's best directions. A path in
the held beam's main lobe drowns the others in its own side lobes, so these directions are found
by successive cancellation.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.antenna.directions import to_angles
from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.estimation.candidates import beam_steps, candidates, corner_gain
from bahw.schemes.pointing import (
    Rival,
    as_applied,
    beam_powers,
    beams_of,
    choice_at,
    pencils,
    sectors,
)
from bahw.schemes.scheme import Choice, Plan, Trial
from bahw.schemes.sounder import Sounder
from bahw.schemes.wide_beams import has_wide_beam, one_antenna, quasi_omni

MOST_CANDIDATES = 3
_LOUD = 30.0  # over the noise: a path 6 dB weaker then scatters less than a wide beam ripples
_APART_BEAMWIDTHS = 0.7  # between two candidates of one end
_NEIGHBOUR_BEAMWIDTHS = 1 / 3


class _Stages(NamedTuple):
    """How a budget of slots is spent."""

    bs_turns: int
    ue_turns: int
    candidates: int  # at each end
    pair_rounds: int
    refines: bool


class SectorSweep(Rival):
    name = "sector-sweep"

    def run(self, trial: Trial, plan: Plan) -> list[Choice | None]:
        """A separate search for each number of slots. By itself it stops after one round."""
        counts = list(plan.slots)
        if plan.stop_within is not None and (needed := round_slots(trial)) <= plan.stop_within:
            counts.append(needed)
        held = _held_beam(trial, at_bs=True), _held_beam(trial, at_bs=False)
        return [_search(trial.sounder(count), count, *held) for count in counts]


def round_slots(ends: Trial | Sounder) -> int:
    """The slots of one whole search."""
    bs_turns, ue_turns = _sweep_turns(ends)
    if _in_side_lobes(ends):
        return ue_turns + MOST_CANDIDATES * bs_turns + _refining(ends)
    return bs_turns + ue_turns + _pair_slots(ends, MOST_CANDIDATES) + _refining(ends)


def _in_side_lobes(ends: Trial | Sounder) -> bool:
    return all(_sweep_turns(ends)) and not (has_wide_beam(ends.bs) and has_wide_beam(ends.ue))


def _held_beam(trial: Trial, *, at_bs: bool) -> Complex:
    """What the far end holds while this one sweeps. A lab knows its link budget, so a sweep that
    is not charged for tells whether one antenna is loud enough."""
    far_end, turns = (
        (trial.ue, _sweep_turns(trial)[0]) if at_bs else (trial.bs, _sweep_turns(trial)[1])
    )
    if far_end.table is not None or not turns:
        return quasi_omni(far_end)
    _, powers = _read_sectors(trial.sounder(turns), turns, one_antenna(far_end), at_bs=at_bs)
    return one_antenna(far_end) if powers.max() >= _LOUD else quasi_omni(far_end)


def _search(sounder: Sounder, slots: int, ue_held: Complex, bs_held: Complex) -> Choice:
    planned = len(sectors(sounder.bs)) == 1  # such a BS has nothing to be told
    if _in_side_lobes(sounder):
        aod, aoa = _sweep_for_each_aoa(sounder, slots, bs_held)
        refines = sounder.slots_used + _refining(sounder) <= slots
    else:
        stages = _plan(sounder, slots)
        aods, _ = _sweep(sounder, stages.bs_turns, stages.candidates, ue_held, at_bs=True)
        aoas, _ = _sweep(sounder, stages.ue_turns, stages.candidates, bs_held, at_bs=False)
        aod, aoa = _best_of(sounder, aods, aoas, stages.pair_rounds, planned=planned)
        refines = stages.refines
    if refines:
        aods, aoas = _neighbours(sounder.bs, aod), _neighbours(sounder.ue, aoa)
        aod = _refined(sounder.bs, aods, _pair_powers(sounder, aods, aoas[:1], 1, planned=planned))
        aoa = _refined(sounder.ue, aoas, _pair_powers(sounder, aods[:1], aoas, 1, planned=True))
    return choice_at(as_applied(sounder.bs, aod), as_applied(sounder.ue, aoa)).charged(sounder)


def _sweep_for_each_aoa(sounder: Sounder, slots: int, bs_held: Complex) -> tuple[Real, Real]:
    """A longer budget tries more of the UE's directions, and a short one drops sectors."""
    bs_turns, ue_turns = _sweep_turns(sounder)
    if slots < bs_turns + ue_turns:
        bs_turns, ue_turns, *_ = _plan(sounder, slots)
    spare = slots - ue_turns
    if spare >= 2 * bs_turns + _refining(sounder):
        spare -= _refining(sounder)
    most = spare // max(bs_turns, 1) or 1
    aoas, _ = _sweep(sounder, ue_turns, most, bs_held, at_bs=False, cancelled=MOST_CANDIDATES)
    found = [
        _sweep(sounder, bs_turns, 1, pencils(sounder.ue, aoa[None]), at_bs=True) for aoa in aoas
    ]
    best = int(np.argmax([strength for _, strength in found]))
    return found[best][0][0], aoas[best]


def _plan(sounder: Sounder, slots: int) -> _Stages:
    """A short budget drops the last stages, and then sectors. A long one repeats the first two."""
    bs_turns, ue_turns = _sweep_turns(sounder)
    sweep = bs_turns + ue_turns
    if slots < sweep:
        bs_share = round(slots * bs_turns / sweep)
        return _Stages(bs_share, slots - bs_share, 1, 0, False)
    sizes = range(MOST_CANDIDATES, 1, -1)
    size = next((size for size in sizes if sweep + _pair_slots(sounder, size) <= slots), 1)
    if size == 1:
        return _Stages(bs_turns, ue_turns, 1, 0, False)
    pairs = _pair_slots(sounder, size)
    refines = slots >= round_slots(sounder)
    left = slots - refines * _refining(sounder)
    sweeps = left // (sweep + pairs)
    rounds = (left - sweeps * sweep) // pairs
    return _Stages(sweeps * bs_turns, sweeps * ue_turns, size, rounds, refines)


def _turns(beamformer: Beamformer, beams: int) -> int:
    return math.ceil(beams / beams_at_once(beamformer))


def _sweep_turns(ends: Trial | Sounder) -> tuple[int, int]:
    """An end with one sector has nothing to sweep."""
    bs, ue = (_turns(end, len(sectors(end))) for end in (ends.bs, ends.ue))
    return bs * (len(sectors(ends.bs)) > 1), ue * (len(sectors(ends.ue)) > 1)


def _pair_slots(ends: Trial | Sounder, size: int) -> int:
    return math.prod(_turns(end, min(size, len(sectors(end)))) for end in (ends.bs, ends.ue))


def _refining(ends: Trial | Sounder) -> int:
    return sum(_turns(end, len(_neighbours(end, np.zeros(2)))) for end in (ends.bs, ends.ue))


def _sweep(
    sounder: Sounder, turns: int, most: int, held: Complex, *, at_bs: bool, cancelled: int = 0
) -> tuple[Real, float]:
    """One end's `_peaks`, while the other holds weights [chain, element]."""
    end = sounder.bs if at_bs else sounder.ue
    if not turns:
        return sectors(end)[[len(sectors(end)) // 2]], 0.0
    return _peaks(end, *_read_sectors(sounder, turns, held, at_bs=at_bs), most, cancelled)


def _read_sectors(
    sounder: Sounder, turns: int, held: Complex, *, at_bs: bool
) -> tuple[Complex, Real]:
    """One end's patterns [beam, element], and the power through each."""
    end = sounder.bs if at_bs else sounder.ue
    cells, at_once = sectors(end), beams_at_once(end)
    beams = np.arange(turns * at_once).reshape(turns, at_once)
    # Too few turns spread over all the sectors, and a second round lies between the first's.
    rounds, chosen = np.divmod(beams * max(len(cells), beams.size) // beams.size, len(cells))
    weights = pencils(end, cells[chosen] + rounds[..., None] % 2 / 2 * beam_steps(end.array))
    ends = (weights, held[None]) if at_bs else (held[None], weights)
    powers = beam_powers(sounder.bs, sounder.ue, sounder.measure_train(*ends, planned=True))
    return beams_of(end, weights).reshape(beams.size, -1), powers.mean(
        axis=2 if at_bs else 1
    ).ravel()


def _peaks(
    beamformer: Beamformer, patterns: Complex, powers: Real, most: int, cancelled: int
) -> tuple[Real, float]:
    """The sines [candidate, 2] whose gains best match the powers, best first, and that match.

    It interpolates between sectors. The pattern of each of the first `cancelled` is taken off the
    amplitudes before the next is chosen. After that, too little is left to go by.
    """
    choices = candidates(beamformer.array)
    gains = choices.gains(patterns)
    energy = np.maximum(
        np.square(gains).sum(axis=0), (corner_gain(beamformer.array) * gains.max()) ** 2
    )
    norms = np.sqrt(energy)
    match = plain = powers @ gains / norms
    left, peaks, unexplained = np.arange(len(energy)), list[int](), powers
    places = choices.sines / beamformer.array.beamwidths
    while len(left) and len(peaks) < min(most, len(sectors(beamformer))):
        peaks.append(peak := left[match[left].argmax()])
        left = left[np.linalg.norm(places[left] - places[peak], axis=1) > _APART_BEAMWIDTHS]
        if len(peaks) <= cancelled:
            explained = gains[:, peak] * match[peak] / norms[peak]
            unexplained = (np.sqrt(unexplained.clip(0)) - np.sqrt(explained.clip(0))).clip(0) ** 2
            match = unexplained @ gains / norms
        else:
            match = plain
    return choices.sines[peaks], float(plain.max())


def _neighbours(beamformer: Beamformer, sines: Real) -> Real:
    """A direction and those around it: [direction, 2]."""
    axes = [(0, -step, step) if step else (0,) for step in beam_steps(beamformer.array)]
    offsets = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return np.asarray(sines + _NEIGHBOUR_BEAMWIDTHS * offsets)


def _refined(beamformer: Beamformer, tried: Real, powers: Real) -> Real:
    """The best of the sines `tried`. A table's rows may lie closer, so there it interpolates."""
    best: Real = tried[powers.argmax()]
    if beamformer.table is None:
        return best
    near = best + (tried - tried[0]) / 2
    gains = beamformer.array.gain(beamformer.pencils(*to_angles(tried)), *to_angles(near))
    match = powers.ravel() @ gains / (np.linalg.norm(gains, axis=0) + 1e-30)
    return np.asarray(near[match.argmax()])


def _best_of(
    sounder: Sounder, aods: Real, aoas: Real, rounds: int, *, planned: bool
) -> tuple[Real, Real]:
    if not rounds:
        return aods[0], aoas[0]
    powers = _pair_powers(sounder, aods, aoas, rounds, planned=planned)
    row, column = np.unravel_index(powers.argmax(), powers.shape)
    return aods[row], aoas[column]


def _pair_powers(sounder: Sounder, aods: Real, aoas: Real, rounds: int, *, planned: bool) -> Real:
    """Try every pair of the two lists of sines, so many times: [AoD, AoA]."""
    bs_beams, ue_beams = _in_turns(sounder.bs, len(aods)), _in_turns(sounder.ue, len(aoas))
    _, bs_turn, ue_turn = np.indices((rounds, len(bs_beams), len(ue_beams))).reshape(3, -1)
    rows, columns = bs_beams[bs_turn], ue_beams[ue_turn]  # [slot, beam]
    symbols = sounder.measure_train(
        pencils(sounder.bs, aods[rows]), pencils(sounder.ue, aoas[columns]), planned=planned
    )
    total, count = np.zeros((2, len(aods), len(aoas)))
    pairs = rows[:, :, None], columns[:, None, :]
    np.add.at(total, pairs, beam_powers(sounder.bs, sounder.ue, symbols))
    np.add.at(count, pairs, 1)
    return np.asarray(total / count)


def _in_turns(beamformer: Beamformer, beams: int) -> Integers:
    """Which beam each chain takes in each turn: [turn, beam]."""
    turns, at_once = _turns(beamformer, beams), beams_at_once(beamformer)
    return np.arange(turns * at_once).reshape(turns, at_once) % beams
