"""The one interface through which the daemons use any radio."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, Self, TypeAlias

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import Scenario
from bahw.errors import InputError

Direction: TypeAlias = Literal["transmit", "receive"]


@dataclass(frozen=True)
class TimedSweep:
    """The limits of a radio that changes its weights at given samples, on its own clock.

    One sweep holds at most `most_steps` sets of weights. A change disturbs no sample before the
    one that it names, and none from `settling_s` after it: the driver takes out the delay between
    its pins and its samples, and counts what is uncertain of that delay as settling. A sweep
    that is asked for `lead_s`, plus `lead_per_step_s` for each step, ahead is normally on time.
    """

    most_steps: int
    settling_s: float
    lead_s: float = 0.0
    lead_per_step_s: float = 0.0

    def lead_ns(self, steps: int) -> int:
        return round(1e9 * (self.lead_s + steps * self.lead_per_step_s))


@dataclass(frozen=True)
class Capabilities:
    """What a radio can do. A direction that it lacks is None.

    `longest_capture` is the most samples that one `capture` can give, if the radio has a limit.
    A radio with a `timed_sweep` has `sample_time_ns`, `transmit_sweep` and `capture_sweep`.
    """

    transmit: Beamformer | None
    receive: Beamformer | None
    longest_capture: int | None = None
    timed_sweep: TimedSweep | None = None

    @property
    def transmit_beamforming(self) -> bool:
        """Whether it can send back along a direction that it heard."""
        if self.transmit is None or self.receive is None:
            return False
        return self.transmit.array == self.receive.array


class Clock(Protocol):
    """A radio's own time. Two radios' clocks share no origin."""

    def now_ns(self) -> int: ...

    def sleep_until(self, time_ns: int) -> None: ...


class WallClock:
    """The host's monotonic clock, for radios without timestamps."""

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def sleep_until(self, time_ns: int) -> None:
        time.sleep(max(0, time_ns - self.now_ns()) / 1e9)


class Radio(ABC):
    """A half-duplex phased-array radio, tuned to the scenario's carrier and sample rate.

    Constructing one checks its settings and sets `capabilities`, and touches no device;
    `open` does. `name` is "bs" or a UE's id. A lost device raises `RadioError`, after which
    `close` and `open` try again.

    Weights are [chain, element], and weights w have the power gain |a(theta)^H w|^2 in
    either direction. Samples are complex [chain, sample] with full scale at 1.
    """

    capabilities: Capabilities
    clock: Clock = WallClock()
    shares_thread = False  # set before `open` if one thread drives both ends of the link

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario = scenario
        self.name = name

    @abstractmethod
    def open(self) -> None:
        """Connect, tune and leave the transmitter silent."""

    @abstractmethod
    def close(self) -> None:
        """Silence the transmitter and let go. Safe at any time, and more than once."""

    @abstractmethod
    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        """Apply the nearest possible weights and return them once they are in force."""

    @abstractmethod
    def transmit(self, iq: Complex) -> None:
        """Repeat `iq` without a gap until the next `transmit`, `silence` or `capture`."""

    @abstractmethod
    def silence(self) -> None:
        """Stop transmitting."""

    @abstractmethod
    def capture(self, samples: int) -> Complex:
        """Stop transmitting and return contiguous samples, all taken during this call."""

    def had_gap(self) -> bool:
        """Whether what it is transmitting has been interrupted since `transmit` began it.

        The BS then withdraws the slot. Another thread asks, so this must not wait for anything.
        """
        return False

    def sample_time_ns(self) -> int:
        """Now, on the clock that counts this radio's samples. Its origin is the radio's own."""
        raise self._has_no_timed_sweep()

    def transmit_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, iq: Complex
    ) -> Complex | None:
        """Send `iq` once, from `start_ns` on the sample clock, with silence before and after.

        `weights` are [step, chain, element]. Step 0 holds from the first sample, and step k from
        sample `changes[k - 1]`. The call returns the applied weights as soon as all is queued, so
        that the sweep can be announced before it starts. It returns None unless every change was
        provably queued in time. A later call that steers, sends or captures waits for the sweep.
        """
        raise self._has_no_timed_sweep()

    def capture_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, samples: int
    ) -> tuple[Complex, Complex] | None:
        """Stop transmitting, and capture from `start_ns` on the sample clock while weights change.

        `weights` and `changes` are as for `transmit_sweep`; one step makes a plain timed capture.
        Returns the applied weights and the samples, or None if the capture or any change may have
        been late, or samples were lost. The last step's weights stay in force.
        """
        raise self._has_no_timed_sweep()

    def _has_no_timed_sweep(self) -> InputError:
        return InputError(f"the radio of {self.name} has no timed sweep; see its capabilities")

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
