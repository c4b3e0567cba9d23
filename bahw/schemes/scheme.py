"""What a ready scheme is told in a trial, and what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import NamedTuple

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import CodebookSource, Patterns
from bahw.errors import InputError
from bahw.estimation.alignment import Alignment, PathEstimate
from bahw.phy.burst import Burst, SweptCapture
from bahw.phy.frame import Frame
from bahw.schemes.sounder import Sounder
from bahw.ue.settings import ReceiverSettings

MAX_SLOTS = 10_000


class Choice(NamedTuple):
    """The beam pair that a scheme would use.

    `slots_used` is how many slots it really took, if not the number that it was allowed, and
    `seconds` is what they cost, if not one reading each. `others` are the pairs that it would try
    next. `frames` is how long the channel ran meanwhile, if that is not one frame a slot.
    """

    aod_deg: float
    aoa_deg: float
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0
    confidence: float = math.nan
    slots_used: int | None = None
    others: tuple[PathEstimate, ...] = ()
    frames: int | None = None
    seconds: float | None = None

    @classmethod
    def of(cls, found: Alignment) -> "Choice":
        angles = found.aod_deg, found.aoa_deg, found.aod_elevation_deg, found.aoa_elevation_deg
        return cls(*angles, found.confidence, others=tuple(found.paths))

    def charged(self, sounder: Sounder, slots: int | None = None) -> "Choice":
        """With all that `sounder` has charged, or the share that its first `slots` took."""
        used = sounder.slots_used if slots is None else slots
        seconds = sounder.seconds * used / max(sounder.slots_used, 1)
        return self._replace(slots_used=used, seconds=seconds)


@dataclass(frozen=True)
class Plan:
    """A scheme chooses after each of `slots`, which ascend.

    With `stop_within`, it also gives the choice with which it would stop by itself in that many
    slots. Without `with_confidence`, only the angles are wanted.
    """

    slots: tuple[int, ...]
    stop_within: int | None = None
    with_confidence: bool = True

    @property
    def counts(self) -> tuple[int, ...]:
        """The slots allowed for each choice, the stop's last."""
        return (*self.slots, self.stop_within) if self.stop_within else self.slots

    def padded(self, choices: Sequence[Choice | None]) -> list[Choice | None]:
        """One for each of `counts`. A scheme that never stops gives no choice at its stop."""
        return [*choices, None][: len(self.counts)]


def checked_slots(slots: Iterable[int]) -> tuple[int, ...]:
    """Ascending, and each once."""
    counts = list(islice(slots, 100 * MAX_SLOTS))
    if not counts or not all(isinstance(n, Integral) and 1 <= int(n) <= MAX_SLOTS for n in counts):
        raise InputError(f"give one or more whole numbers of slots, each from 1 to {MAX_SLOTS}")
    return tuple(sorted(set(map(int, counts))))


class Trial(ABC):
    """One channel between two radios: where a scheme gets its `Sounder`s, and what it is told.

    A lab's own scheme sees only the `Sounder`.
    """

    bs: Beamformer
    ue: Beamformer
    frame: Frame

    @abstractmethod
    def sounder(self, slots: int) -> Sounder:
        """For one search of at most so many slots. Each search draws the same random numbers."""

    @property
    @abstractmethod
    def receiver_settings(self) -> ReceiverSettings: ...

    @property
    @abstractmethod
    def stop_confidence(self) -> float:
        """At which the UE stops searching."""

    @abstractmethod
    def codebooks(
        self, bs_source: CodebookSource | None = None, ue_source: CodebookSource | None = None
    ) -> tuple[Patterns, Patterns]:
        """The BS's and the UE's: the scenario's own, unless another source is given."""

    @property
    def listed_paths(self) -> int | None:
        """How many paths a simulated scenario lists, for a rival that is told; otherwise None."""
        return None

    @property
    def burst_pairs(self) -> int:
        """The pairs in the scenario's bursts; 0 if it has none, or its radios make none."""
        return 0

    @property
    def values_per_slot(self) -> int:
        """How many symbols and weights one slot takes to hold."""
        frame, bs, ue = self.frame, self.bs, self.ue
        symbols = bs.chains * ue.chains * frame.comb_size * frame.beacon_symbols
        return symbols + bs.reach.size + ue.reach.size


class SimulatedTrial(Trial):
    """What only a simulation can give. Frames count from the trial's start, one for each slot."""

    @property
    @abstractmethod
    def frame_s(self) -> float: ...

    @abstractmethod
    def blocks(self, frame: int, bs_weights: Complex, ue_weights: Complex, symbols: int) -> Complex:
        """Blocks of so many `symbols` in one frame, through weights [block, chain, element]."""

    @abstractmethod
    def capture(self, frame: int, bs_weights: Complex, ue_weights: Complex) -> Complex:
        """One beacon slot as IQ [chain, sample], through weights [chain, element]."""

    @abstractmethod
    def capture_burst(
        self, frame: int, burst: Burst, bs_weights: Complex, ue_weights: Complex
    ) -> SweptCapture:
        """A burst through weights [pair, chain, element], at a UE that knows when it begins."""


class Scheme(ABC):
    name: str
    on_iq = False
    """Whether it captures samples, and so meets every impairment."""

    def sources(self, trial: Trial) -> list[object]:
        """The code that it runs beside its own, such as an estimator's class."""
        return []

    def check(self, trial: Trial, plan: Plan) -> None:  # noqa: B027
        """Raise InputError if it cannot run on these radios."""

    @abstractmethod
    def run(self, trial: Trial, plan: Plan) -> Sequence[Choice | None]:
        """The choice after each number of slots, then perhaps the one at its stop.

        None stands for no choice yet.
        """
