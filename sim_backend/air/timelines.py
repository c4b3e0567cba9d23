"""The air's kinds of time. Each says which waiting radios may go on."""

import math
import time
from abc import ABC, abstractmethod

from bahw.config.scenario import BS


class Timeline(ABC):
    """A radio is either running, or waiting for an instant."""

    origin_ns = 0
    """What the radios' clocks read when this began."""

    def __init__(self) -> None:
        self.running: set[str] = set()
        self._waking: dict[str, int] = {}

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def release(self) -> list[str]:
        """The radios that may run now. They count as running from here on."""

    @abstractmethod
    def next_release_s(self) -> float:
        """How soon `release` may have more to give without a word from any radio."""

    def missing(self) -> str | None:
        """Whom time has stopped for."""
        return None

    def holding_up_ues(self) -> set[str]:
        """The running UEs for which other UEs wait."""
        return set()

    def join(self, name: str) -> None:
        self._waking[name] = 0

    def wait(self, name: str, until_ns: int) -> None:
        self.running.discard(name)
        self._waking[name] = until_ns

    def leave(self, name: str) -> None:
        self.running.discard(name)
        self._waking.pop(name, None)

    def _wake(self, names: list[str]) -> list[str]:
        for name in names:
            self._waking.pop(name, None)
        self.running.update(names)
        return sorted(names)

    def _due(self) -> list[str]:
        now_ns = self.now_ns()
        return [name for name, until_ns in self._waking.items() if until_ns <= now_ns]


class WallTime(Timeline):
    """The host's clock, as boards need it. No radio waits for another."""

    def __init__(self) -> None:
        super().__init__()
        self.origin_ns = time.monotonic_ns()

    def now_ns(self) -> int:
        return time.monotonic_ns() - self.origin_ns

    def release(self) -> list[str]:
        return self._wake(self._due())

    def next_release_s(self) -> float:
        return (min(self._waking.values(), default=math.inf) - self.now_ns()) / 1e9


class SteppedTime(Timeline):
    """Virtual time for radios that take turns in one thread: it leaps to the end of each wait."""

    def __init__(self) -> None:
        super().__init__()
        self._now_ns = 0

    def now_ns(self) -> int:
        return self._now_ns

    def release(self) -> list[str]:
        self._now_ns = max(self._now_ns, min(self._waking.values(), default=0))
        return self._wake(self._due())

    def next_release_s(self) -> float:
        return 0 if self._waking else math.inf


class VirtualTime(Timeline):
    """Time that moves only while every radio waits, so that the host's speed changes nothing.

    At any instant the BS runs first and alone, then the UEs together. A UE joins at an
    instant at which the BS ran, where the BS's announcement of the time left is exact. Time
    stands still until `ues` UEs have joined, and whenever no BS or no UE is there.
    """

    def __init__(self, frame_ns: int, ues: int, frames_per_s: float | None) -> None:
        super().__init__()
        self._frame_ns = frame_ns
        self._ues_needed = ues
        self._frame_period_s = 1 / frames_per_s if frames_per_s else 0
        self._now_ns = 0
        self._bs_ran_ns = -1
        self._joining: set[str] = set()
        self._next_frame_at = 0.0

    def now_ns(self) -> int:
        return self._now_ns

    def join(self, name: str) -> None:
        if name == BS:  # on a frame boundary, so that fading changes between its frames
            self._waking[BS] = -(-self._now_ns // self._frame_ns) * self._frame_ns
        self._joining.add(name)

    def leave(self, name: str) -> None:
        super().leave(name)
        self._joining.discard(name)

    def missing(self) -> str | None:
        present = self.running | self._waking.keys() | self._joining
        if BS not in present:
            return "the BS"
        absent = self._ues_needed - (len(present) - 1)
        if absent <= 0:
            return None
        return "a UE" if absent == 1 else f"{absent} UEs"

    def holding_up_ues(self) -> set[str]:
        others_wait = self._joining or self._waking.keys() - {BS}
        return self.running - {BS} if others_wait else set()

    def release(self) -> list[str]:
        if self.running or (self.missing() and BS not in self._joining):
            return []
        if BS not in self._joining:
            self._ues_needed = 1
            if self._joining and self._now_ns == self._bs_ran_ns:
                joining, self._joining = self._joining, set()
                return self._wake(list(joining))
        if not self._advance():
            return []
        due = self._due()
        if BS not in due:
            return self._wake(due)
        self._bs_ran_ns = self._now_ns
        self._joining.discard(BS)
        return self._wake([BS])

    def next_release_s(self) -> float:
        if self.running or self.missing():
            return math.inf
        return self._next_frame_at - time.monotonic()

    def _advance(self) -> bool:
        next_ns = max(self._now_ns, min(self._waking.values()))
        if self._frame_period_s and next_ns // self._frame_ns > self._now_ns // self._frame_ns:
            if time.monotonic() < self._next_frame_at:
                return False
            self._next_frame_at = time.monotonic() + self._frame_period_s
        self._now_ns = next_ns
        return True
