"""The pilots measured through each beam pair, and whether they beat those of another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from bahw.protocol.pairs import Apertures, BeamPair

MOST_PILOTS = 24
"""So many Rayleigh fades give a mean to 0.9 dB."""

_DB_PER_NEPER = 10 / math.log(10)
_JUMP = 10.0  # Rayleigh fading exceeds ten times its mean once in 20,000 grants
_REMEMBERED_PATHS = 3
_MOST_PAIRS = 32


class Advantage(NamedTuple):
    """How much better one pair measures than another, with its standard error."""

    gain_db: float
    error_db: float
    pilots: int


@dataclass(eq=False)
class MeasuredPair:
    """`powers` are by grant, since the scene last changed. `former_power` is the most that the
    pair had before that."""

    pair: BeamPair
    powers: dict[int, float] = field(default_factory=dict)
    former_power: float = 0.0
    last_grant: int = -1
    last_s: float = -math.inf

    def add(self, grant: int, time_s: float, power: float) -> None:
        if len(self.powers) > 2 and power > _JUMP * fmean(self.powers.values()):
            self.powers.clear()  # a blocker has left
        self.powers[grant], self.last_grant, self.last_s = power, grant, time_s
        if len(self.powers) > MOST_PILOTS:
            del self.powers[next(iter(self.powers))]

    def forget(self, fading_db: float) -> None:
        self.former_power = self.best_power(fading_db)
        self.powers.clear()

    def power(self, fading_db: float) -> float:
        """The mean of the latest pilots: as many as the fading calls for."""
        return fmean(self._latest(fading_db)) if self.powers else 0.0

    def best_power(self, fading_db: float) -> float:
        return max(self.former_power, self.power(fading_db))

    def against(self, other: "MeasuredPair", fading_db: float, same_path: bool) -> Advantage | None:
        """None if the pilots do not compare.

        Two pairs on one path fade together, so they are compared grant by grant. Two paths fade
        apart, and the error of their ratio is sigma sqrt(1 / n_1 + 1 / n_2).
        """
        if not (self.powers and other.powers):
            return None
        if same_path and fading_db:
            grants = [grant for grant in self.powers if grant in other.powers]
            return _paired([(self.powers[at], other.powers[at]) for at in grants])
        ours, theirs = self._latest(fading_db), other._latest(fading_db)
        gain_db = _DB_PER_NEPER * math.log(fmean(ours) / fmean(theirs))
        return Advantage(gain_db, fading_db * math.sqrt(1 / len(ours) + 1 / len(theirs)), len(ours))

    def _latest(self, fading_db: float) -> list[float]:
        return list(self.powers.values())[-max(1, round(2 * fading_db**2)) :]


class MeasuredPairs:
    """The pairs that a UE knows, and the one that it has `held`."""

    def __init__(self, apertures: Apertures, pair: BeamPair) -> None:
        self._apertures = apertures
        self.held = MeasuredPair(pair)
        self._pairs = [self.held]

    def __iter__(self) -> Iterator[MeasuredPair]:
        return iter(self._pairs)

    def entry(self, pair: BeamPair, fading_db: float) -> MeasuredPair:
        """What is known of `pair`. A new entry may push out the one measured longest ago."""
        for measured in self._pairs:
            if measured.pair.points_like(pair):
                return measured
        if len(self._pairs) >= _MOST_PAIRS:
            kept = [self.held, *self.other_paths(fading_db)]
            spare = [each for each in self._pairs if each not in kept]
            self._pairs.remove(min(spare, key=lambda each: each.last_grant))
        self._pairs.append(MeasuredPair(pair))
        return self._pairs[-1]

    def on_held_path(self, pair: BeamPair) -> bool:
        return self._apertures.same_path(pair, self.held.pair)

    def other_paths(self, fading_db: float) -> list[MeasuredPair]:
        """The best pair on each path but the held one, by the most power that it has had."""
        best = [self.held]
        for each in sorted(self._pairs, key=lambda each: -each.best_power(fading_db)):
            if not any(self._apertures.same_path(each.pair, kept.pair) for kept in best):
                best.append(each)
        return best[1 : 1 + _REMEMBERED_PATHS]

    def forget(self, fading_db: float) -> None:
        """The scene has changed. Of each path only the pair that was best is kept, unmeasured."""
        self._pairs = [self.held, *self.other_paths(fading_db)]
        for measured in self._pairs:
            measured.forget(fading_db)

    def forget_held_path(self, fading_db: float) -> None:
        """That path may have moved. Only the held pair is kept of it, unmeasured."""
        others = [each for each in self._pairs if not self.on_held_path(each.pair)]
        self._pairs = [self.held, *others]
        self.held.forget(fading_db)


def _paired(powers: list[tuple[float, float]]) -> Advantage | None:
    """The ratio of the sums. Its error is widened for few grants, about as Student's t is."""
    if not (count := len(powers)):
        return None
    ours, theirs = map(sum, zip(*powers, strict=True))
    gain_db = _DB_PER_NEPER * math.log(ours / theirs)
    if count == 1:
        return Advantage(gain_db, math.inf, 1)
    scatter = sum((one / ours - other / theirs) ** 2 for one, other in powers)
    variance = scatter * count / (count - 1) * (1 + 4 / (count - 1) ** 2)
    return Advantage(gain_db, _DB_PER_NEPER * math.sqrt(variance), count)
