"""What a scheme is given and what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import CodebookSource, Patterns
from bahw.errors import InputError
from bahw.estimation.alignment import Alignment, PathEstimate
from bahw.phy.frame import Frame
from bahw.protocol.timetable import Timetable
from bahw.protocol.ue_machine import UeMachine
from bahw.ue.settings import ReceiverSettings


class Choice(NamedTuple):
    """The beam pair that a scheme would use.

    `slots_used` is how many slots it really took, if not the number that it was allowed.
    `others` are the pairs that it would try next. `frames` is how long it took, if that is
    not one frame a slot.
    """

    aod_deg: float
    aoa_deg: float
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0
    confidence: float = math.nan
    slots_used: int | None = None
    others: tuple[PathEstimate, ...] = ()
    frames: int | None = None

    @classmethod
    def of(cls, found: Alignment, slots_used: int | None = None) -> "Choice":
        angles = found.aod_deg, found.aoa_deg, found.aod_elevation_deg, found.aoa_elevation_deg
        return cls(*angles, found.confidence, slots_used, tuple(found.paths))


@dataclass(frozen=True)
class Plan:
    """A scheme chooses after each of `slots`, which ascend.

    With `stop_within`, it also gives the choice with which it would stop by itself in that many
    slots. Without `with_confidence`, only the angles are wanted.
    """

    slots: tuple[int, ...]
    stop_within: int | None = None
    with_confidence: bool = True


class Sounder(ABC):
    """The two radios of one trial, through which a scheme measures the channel.

    `bs` and `ue` are their `Beamformer`s, and `rng` is seeded by the trial. `slots_used` counts
    the slots measured so far. These and `measure` are public, for a lab's own scheme.
    """

    bs: Beamformer
    ue: Beamformer
    slots_used = 0
    _next_frame = 0
    _most_slots: float = math.inf

    @property
    @abstractmethod
    def rng(self) -> np.random.Generator: ...

    @property
    @abstractmethod
    def frame(self) -> Frame: ...

    @property
    @abstractmethod
    def frame_s(self) -> float:
        """From one beacon slot to the next."""

    @property
    @abstractmethod
    def listed_paths(self) -> int | None:
        """How many paths the scenario lists, for a rival that is told; None for other models."""

    @property
    @abstractmethod
    def stop_confidence(self) -> float:
        """At which the UE stops searching."""

    @property
    @abstractmethod
    def receiver_settings(self) -> ReceiverSettings: ...

    @property
    @abstractmethod
    def values_per_slot(self) -> int:
        """How many symbols and weights one slot takes to hold."""

    @property
    @abstractmethod
    def timetable(self) -> Timetable: ...

    @abstractmethod
    def ue_machine(self) -> UeMachine:
        """A new state machine, as the UE daemon would have."""

    @abstractmethod
    def codebooks(
        self, bs_source: CodebookSource | None = None, ue_source: CodebookSource | None = None
    ) -> tuple[Patterns, Patterns]:
        """The BS's and the UE's: the scenario's own, unless another source is given."""

    def measure(self, bs_weights: ArrayLike, ue_weights: ArrayLike) -> Complex:
        """Spend the next slot. Returns its symbols [m, n, F', S], with a noise power of 1.

        The weights are [chain, element], or [element] for every chain alike. Each radio applies
        the nearest that it can, which its `realise` tells.
        """
        bs, ue = _applied("BS", self.bs, bs_weights), _applied("UE", self.ue, ue_weights)
        return np.asarray(self.measure_slots(bs[None], ue[None])[0])

    # The rest is for the schemes that ship with bahw. Their patterns [..., stream, element] are
    # those really applied.

    def restart(self, most_slots: float) -> None:
        """Go back to the first frame, for another search of the same channel."""
        self.slots_used, self._next_frame, self._most_slots = 0, 0, most_slots

    def measure_slots(self, bs_streams: Complex, ue_streams: Complex) -> Complex:
        """Spend several slots, one a frame: [slot, m, n, F', S]."""
        return self.symbols(self.spend(len(bs_streams)), bs_streams, ue_streams)

    def spend(self, slots: int) -> int:
        """The first of so many frames."""
        if self.slots_used + slots > self._most_slots:
            raise InputError(
                f"it measures more than the {self._most_slots} slots that it was given; "
                "make it stop at its `slots` argument"
            )
        self.slots_used += slots
        self._next_frame += slots
        return self._next_frame - slots

    @abstractmethod
    def symbols(
        self, first_frame: int, bs_streams: Complex, ue_streams: Complex, *, repeat: int = 0
    ) -> Complex:
        """Beacons of any successive frames. Another `repeat` has other noise and slot phases."""

    @abstractmethod
    def burst(self, frame: int, bs_streams: Complex, ue_streams: Complex, symbols: int) -> Complex:
        """Blocks of so many `symbols` in one frame, each through its own patterns."""

    @abstractmethod
    def capture(self, frame: int, bs_weights: Complex, ue_weights: Complex) -> Complex:
        """One beacon slot as IQ [chain, sample], through weights [chain, element]."""


class Scheme(ABC):
    name: str
    on_iq = False
    """Whether it captures samples, and so meets every impairment."""

    def sources(self, sounder: Sounder) -> list[object]:
        """The code that it runs beside its own, such as an estimator's class."""
        return []

    def check(self, sounder: Sounder, plan: Plan) -> None:  # noqa: B027
        """Raise InputError if it cannot run on these radios."""

    @abstractmethod
    def run(self, sounder: Sounder, plan: Plan) -> Sequence[Choice | None]:
        """The choice after each number of slots, then perhaps the one at its stop.

        None stands for no choice yet.
        """


def _applied(end: str, beamformer: Beamformer, weights: ArrayLike) -> Complex:
    shape = beamformer.reach.shape
    try:
        wanted = np.broadcast_to(np.asarray(weights, complex), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"the {end} weights do not fit its array; give numbers [chain, element] = {shape}"
        ) from None
    if not np.isfinite(wanted).all():
        raise InputError(f"the {end} weights hold NaN or infinity; give finite weights")
    return beamformer.streams(beamformer.realise(wanted))


def applied_streams(beamformer: Beamformer, weights: Complex) -> Complex:
    """The patterns [slot, stream, element] that a codebook's weights really give."""
    # A codebook's rows have unit norm, which is all that ideal hardware asks.
    ideal = beamformer.phase_bits is None and beamformer.power_limit == "total"
    ideal = ideal and type(beamformer) is Beamformer
    return beamformer.streams(weights if ideal else beamformer.realise(weights))
