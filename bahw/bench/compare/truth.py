"""Measuring which pair of pencil beams is best, and how far others fall short of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bahw.antenna.directions import to_angles, to_sines
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import beamspace
from bahw.estimation.candidates import beam_steps
from bahw.schemes.accuracy import PairAngles
from bahw.schemes.pointing import as_applied, beam_powers, sectors
from bahw.schemes.sounder import Sounder

_DB = 10 / math.log(10)
_MOST_CLIMBS = 4
_WORTH_A_CLIMB = 0.06  # of the strongest sector pair: a path between sectors loses up to 12 dB
_STEPS_BEAMWIDTHS = (1 / 2, 1 / 4, 1 / 8)
_HEARD_DEVIATIONS = 8  # of noise alone, above which a level counts as a signal
_TRAIN_READINGS = 256


@dataclass(frozen=True)
class MeasuredTruth:
    """A `Truth` that knows beams but no paths, so the best pair stands for the strongest path."""

    beamformers: tuple[Beamformer, Beamformer]
    best_pair: PairAngles | None
    loss_db: Callable[[PairAngles], float]

    @property
    def strongest_path(self) -> PairAngles | None:
        return self.best_pair

    @property
    def codebooks(self) -> tuple[Complex, Complex]:
        bs, ue = (beamspace(end.array, end.table).pencils for end in self.beamformers)
        return bs, ue

    @property
    def best_codebook_pair(self) -> tuple[int, int] | None:
        if (best := self.best_pair) is None:
            return None
        bs, ue = (
            np.abs(beams @ end.pencils(*best[side::2]).conj()) / np.linalg.norm(beams, axis=1)
            for side, (end, beams) in enumerate(zip(self.beamformers, self.codebooks, strict=True))
        )
        return int(bs.argmax()), int(ue.argmax())

    def losses_db(self, pairs: Sequence[Sequence[float]]) -> list[float]:
        return [self.loss_db(PairAngles(*pair)) if self.best_pair else math.inf for pair in pairs]


class Level(NamedTuple):
    """A pair's mean power over the noise, and the half-width of its 95 % interval."""

    db: float
    error_db: float
    heard: bool


class Referee:
    """Measures the truth at one position, with `repeats` readings for each level.

    Making one searches for the best pair. Its readings are charged to no scheme.
    """

    def __init__(self, sounder: Sounder, repeats: int) -> None:
        self._sounder, self._repeats = sounder, repeats
        self._ends = sounder.bs, sounder.ue
        self.best = self._first = self._search()
        (self._first_level,) = self._levels([self.best])

    def judge(self, pairs: Sequence[PairAngles]) -> tuple[MeasuredTruth, dict[PairAngles, float]]:
        """The losses of `pairs`, and the half-width of each one's 95 % interval in dB.

        They are read in turn with the best pair, so that a drifting gain cancels. One that
        clearly beats it takes its place.
        """
        distinct = list(dict.fromkeys([self.best, *pairs]))
        levels = dict(zip(distinct, self._levels(distinct), strict=True))
        rival = max(levels, key=levels.__getitem__)
        if levels[rival].db - levels[self.best].db > _error_db(levels[rival], levels[self.best]):
            self.best = rival
        best = levels[self.best]
        losses_db = {pair: max(best.db - level.db, 0.0) for pair, level in levels.items()}
        truth = MeasuredTruth(self._ends, self.best if best.heard else None, losses_db.__getitem__)
        return truth, {pair: _error_db(best, level) for pair, level in levels.items()}

    def drift_db(self) -> float:
        """Search again. How far the first best pair surely changed its level, or fell behind."""
        first, latest = self._levels([self._first, self._search()])
        if not (self._first_level.heard or latest.heard):
            return math.nan
        changed_db = abs(first.db - self._first_level.db) - _error_db(first, self._first_level)
        return max(changed_db, latest.db - first.db - _error_db(latest, first), 0.0)

    def _search(self) -> PairAngles:
        """Every pair of sectors, and then a climb from each of the strongest distinct ones."""
        bs, ue = map(sectors, self._ends)
        grid = np.stack(np.broadcast_arrays(bs[:, None], ue[None]), axis=2).reshape(-1, 2, 2)
        powers = self._powers(_angles(grid), math.ceil(self._repeats / 4)).mean(axis=0)
        widths = np.array([end.array.beamwidths for end in self._ends])
        peaks: list[Real] = []
        for start in np.argsort(-powers):
            if peaks and (
                len(peaks) == _MOST_CLIMBS or powers[start] < _WORTH_A_CLIMB * powers.max()
            ):
                break
            if all((np.abs(grid[start] - peak) > widths).any() for peak in peaks):
                peaks.append(self._climb(grid[start]))
        best = peaks[self._powers(_angles(np.array(peaks)), self._repeats).mean(axis=0).argmax()]
        return PairAngles(*_angles(np.array(list(map(as_applied, self._ends, best)))).tolist())

    def _climb(self, sines: Real) -> Real:
        """Move sines [end, 2] along each axis in turn, by ever smaller steps."""
        steps = np.array([beam_steps(end.array) for end in self._ends])
        for size in _STEPS_BEAMWIDTHS:
            for axis in map(tuple, np.argwhere(steps)):
                tried = np.array([sines] * 3)
                tried[:, *axis] += size * steps[axis] * np.array([0, -1, 1])
                powers = self._powers(_angles(tried), math.ceil(self._repeats / 4)).mean(axis=0)
                sines = to_sines(*to_angles(tried[powers.argmax()]))
        return sines

    def _levels(self, pairs: Sequence[PairAngles]) -> list[Level]:
        """One that is lost in the noise reads as the standard deviation of its estimate."""
        powers = self._powers(np.array(pairs), self._repeats)
        terms = self._sounder.frame.comb_size * math.prod(map(beams_at_once, self._ends))
        floor = (terms * self._repeats) ** -0.5
        means = np.maximum(powers.mean(axis=0), floor)
        spread = powers.std(axis=0, ddof=1) / self._repeats**0.5
        errors_db = _DB * stdtrit(self._repeats - 1, 0.975) * spread / means
        return [
            Level(_DB * math.log(mean), error_db, mean > _HEARD_DEVIATIONS * floor)
            for mean, error_db in zip(means.tolist(), errors_db.tolist(), strict=True)
        ]

    def _powers(self, pairs: Real, repeats: int) -> Real:
        """Over the noise, [repeat, pair], for pairs [pair, 4] as in `PairAngles`."""
        turns, (bs, ue), powers = np.tile(pairs, (repeats, 1)), self._ends, []
        for first in range(0, len(turns), _TRAIN_READINGS):
            angles = turns[first : first + _TRAIN_READINGS].T
            weights = bs.pencils(*angles[0::2]), ue.pencils(*angles[1::2])
            symbols = self._sounder.measure_train(*weights, planned=True)
            powers.append(beam_powers(bs, ue, symbols).mean(axis=(1, 2)))
        return np.concatenate(powers).reshape(repeats, -1)


def _angles(sines: Real) -> Real:
    """[pair, end, 2] becomes [pair, 4] as in `PairAngles`."""
    return np.concatenate(to_angles(sines), axis=-1)


def _error_db(one: Level, other: Level) -> float:
    return 0.0 if one is other else math.hypot(one.error_db, other.error_db)
