"""The pilots measured through one beam pair, and whether they beat those of another."""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from bahw.protocol.pairs import BeamPair

MOST_PILOTS = 24
"""So many Rayleigh fades give a mean to 0.9 dB."""

_DB_PER_NEPER = 10 / math.log(10)
_JUMP = 10.0  # Rayleigh fading exceeds ten times its mean once in 20,000 frames


class Advantage(NamedTuple):
    """How much better one pair measures than another, with its standard error."""

    gain_db: float
    error_db: float
    pilots: int


@dataclass(eq=False)
class MeasuredPair:
    """`powers` are by frame, since the scene last changed. `former_power` is the most that the
    pair had before that."""

    pair: BeamPair
    powers: dict[int, float] = field(default_factory=dict)
    former_power: float = 0.0
    last_frame: int = -1

    def add(self, frame: int, power: float) -> None:
        if len(self.powers) > 2 and power > _JUMP * fmean(self.powers.values()):
            self.powers.clear()  # a blocker has left
        self.powers[frame], self.last_frame = power, frame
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

        Two pairs on one path fade together, so they are compared frame by frame. Two paths fade
        apart, and the error of their ratio is sigma sqrt(1 / n_1 + 1 / n_2).
        """
        if not (self.powers and other.powers):
            return None
        if same_path and fading_db:
            frames = [frame for frame in self.powers if frame in other.powers]
            return _paired([(self.powers[at], other.powers[at]) for at in frames])
        ours, theirs = self._latest(fading_db), other._latest(fading_db)
        gain_db = _DB_PER_NEPER * math.log(fmean(ours) / fmean(theirs))
        return Advantage(gain_db, fading_db * math.sqrt(1 / len(ours) + 1 / len(theirs)), len(ours))

    def _latest(self, fading_db: float) -> list[float]:
        return list(self.powers.values())[-max(1, round(2 * fading_db**2)) :]


def _paired(powers: list[tuple[float, float]]) -> Advantage | None:
    """The ratio of the sums. Its error is widened for few frames, about as Student's t is."""
    if not (count := len(powers)):
        return None
    ours, theirs = map(sum, zip(*powers, strict=True))
    gain_db = _DB_PER_NEPER * math.log(ours / theirs)
    if count == 1:
        return Advantage(gain_db, math.inf, 1)
    scatter = sum((one / ours - other / theirs) ** 2 for one, other in powers)
    variance = scatter * count / (count - 1) * (1 + 4 / (count - 1) ** 2)
    return Advantage(gain_db, _DB_PER_NEPER * math.sqrt(variance), count)
