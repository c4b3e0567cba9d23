"""The half of a radio that moves samples."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Literal, TypeAlias

from bahw.arrays import Complex

StreamEvent: TypeAlias = Literal["overflow", "underflow", "late", "corrupt"]


class Sdr(ABC):
    """Samples are [subarray, sample] at the device's own rate, with full scale at 1."""

    def __init__(self) -> None:
        self._events: Counter[StreamEvent] = Counter()

    @property
    def events(self) -> Counter[StreamEvent]:
        """The faults of its streams that it has recovered from."""
        return self._events

    @abstractmethod
    def open(self) -> None:
        """Connect, and stop whatever an earlier program left playing."""

    @abstractmethod
    def tune(self) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """Make a last try at silence, whatever has failed. It may never have opened."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device, once the front end no longer needs it."""

    @abstractmethod
    def transmit(self, iq: Complex) -> None:
        """Repeat `iq`, and return once it is on the air."""

    @abstractmethod
    def silence(self) -> None: ...

    @abstractmethod
    def capture(self, samples: int) -> tuple[Complex, bool]:
        """Fresh, contiguous samples, and whether any of them reached the converter's limit."""

    @abstractmethod
    def lower_rx_gain(self, step_db: float) -> bool:
        """Turn the receiver down, and say whether it could be."""

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """What runs at each of its addresses."""

    def had_gap(self) -> bool:
        """As `Radio.had_gap`."""
        return False

    def check(self) -> None:  # noqa: B027
        """Raise `RadioError` if a transmission has failed, or the reference is lost."""
