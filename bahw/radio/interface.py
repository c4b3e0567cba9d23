"""The one interface through which the daemons use any radio."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Protocol, Self, TypeAlias

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import Scenario

Direction: TypeAlias = Literal["transmit", "receive"]


@dataclass(frozen=True)
class Capabilities:
    """What a radio can do. A direction that it lacks is None.

    `longest_capture` is the most samples that one `capture` can give, if the radio has a limit.
    """

    transmit: Beamformer | None
    receive: Beamformer | None
    longest_capture: int | None = None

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

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
