"""Interactive search: both ends split a window of angles and keep the strongest section.

Feedback is never lost, and costs a turn-round after each stage.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.errors import InputError
from bahw.schemes.pointing import Rival, beam_powers
from bahw.schemes.scheme import Choice, Plan, Trial
from bahw.schemes.sounder import Sounder
from bahw.schemes.wide_beams import line_of, wide_beam

FINEST_BEAMWIDTHS = 0.5


@dataclass(frozen=True)
class _Window:
    """The range of sin theta in which one end believes the path to lie."""

    beamformer: Beamformer
    centre: float
    width: float

    @classmethod
    def whole(cls, beamformer: Beamformer) -> Self:
        """Every direction. Where the pattern repeats, sections end on the edges of cells."""
        array = line_of(beamformer)
        if array.spacing < 0.5 or array.elements == 1:
            return cls(beamformer, 0.0, 2.0)
        return cls(beamformer, -1 / array.elements, 1 / array.spacing)

    @property
    def beamwidths(self) -> float:
        array = line_of(self.beamformer)
        return self.width * array.spacing * array.elements if array.elements > 1 else 0.0

    @property
    def sections(self) -> int:
        """Two, or one for each chain if there are more."""
        return max(2, beams_at_once(self.beamformer)) if self.beamwidths else 1

    @property
    def turns(self) -> int:
        """How many slots this end needs to point at all its sections."""
        return math.ceil(self.sections / beams_at_once(self.beamformer))

    @property
    def centres(self) -> Real:
        return self.centre + self.width * ((np.arange(self.sections) + 0.5) / self.sections - 0.5)

    @property
    def angle_deg(self) -> float:
        period = 1 / line_of(self.beamformer).spacing
        sine = (self.centre + period / 2) % period - period / 2
        return float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))

    def patterns(self, turns: Integers) -> Complex:
        """The weights [slot, chain, element] of the given turn in each slot."""
        shape = wide_beam(self.beamformer, self.width / self.sections)
        beams = shape * line_of(self.beamformer).response(self.centres)
        return self.beamformer.realise(beams.reshape(self.turns, -1, len(shape)))[turns]

    def narrowed(self, section: int) -> Self:
        return replace(self, centre=float(self.centres[section]), width=self.width / self.sections)


class Bisection(Rival):
    name = "bisection"

    def check(self, trial: Trial, plan: Plan) -> None:
        super().check(trial, plan)
        for end, beamformer in (("BS", trial.bs), ("UE", trial.ue)):
            if beamformer.table is not None or not isinstance(beamformer.array, LinearArray):
                raise InputError(
                    f"bisection shapes wide beams on a uniform line with free weights, which the "
                    f"{end} does not have; choose sector-sweep, exhaustive, ssb or omp"
                )

    def run(self, trial: Trial, plan: Plan) -> list[Choice]:
        """A separate search for each number of slots, planned to use them all."""
        return [_search(trial.sounder(count), count) for count in plan.slots]


def _search(sounder: Sounder, slots: int) -> Choice:
    bs, ue = _Window.whole(sounder.bs), _Window.whole(sounder.ue)
    for repeats in _plan(bs, ue, slots):
        _, bs_turns, ue_turns = np.indices((repeats, bs.turns, ue.turns)).reshape(3, -1)
        patterns = bs.patterns(bs_turns), ue.patterns(ue_turns)
        symbols = sounder.measure_train(*patterns, planned=bs.sections == 1)
        powers = beam_powers(sounder.bs, sounder.ue, symbols)
        # [BS turn, UE turn, BS beam, UE beam] becomes [BS section, UE section]
        summed = powers.reshape(repeats, bs.turns, ue.turns, *powers.shape[1:]).sum(axis=0)
        sections = summed.transpose(0, 2, 1, 3).reshape(bs.sections, ue.sections)
        bs_section, ue_section = divmod(int(np.argmax(sections)), ue.sections)
        bs, ue = bs.narrowed(bs_section), ue.narrowed(ue_section)
    return Choice(bs.angle_deg, ue.angle_deg).charged(sounder)


@lru_cache(maxsize=256)
def _plan(bs: _Window, ue: _Window, slots: int) -> tuple[int, ...]:
    """How often to repeat each stage. Wide beams have less gain, so they get more slots."""
    rounds = slots // (bs.turns * ue.turns)
    needs: list[float] = []
    while max(bs.beamwidths, ue.beamwidths) > FINEST_BEAMWIDTHS and len(needs) < rounds:
        bs, ue = bs.narrowed(0), ue.narrowed(0)
        needs.append(math.sqrt(max(1, bs.beamwidths) * max(1, ue.beamwidths)))
    repeats = np.ones(len(needs), dtype=int)
    for _ in range(rounds - len(needs) if needs else 0):
        repeats[np.argmax(needs / repeats)] += 1
    return tuple(repeats.tolist())
