"""The recent history of one setting of a radio."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value")

_MOST_CHANGES = 512
_FEWEST_CHANGES = 4


@dataclass(frozen=True)
class Excerpt(Generic[Value]):
    """A value, then its changes: `values` is one longer than `changes_ns`."""

    changes_ns: list[int]
    values: list[Value]

    def at(self, time_ns: int) -> Value:
        return self.values[bisect_right(self.changes_ns, time_ns)]

    def delayed(self, delay_ns: int) -> "Excerpt[Value]":
        return Excerpt([time_ns + delay_ns for time_ns in self.changes_ns], self.values)


class SettingHistory(Generic[Value]):
    """Values that each hold from their time on. The oldest one kept stands for all before it."""

    def __init__(self, initial: Value, most_size: int) -> None:
        self._changes_ns: list[int] = []
        self._values = [initial]
        self._sizes: list[int] = []
        self._most_size = most_size

    def set(self, time_ns: int, value: Value, size: int) -> None:
        index = bisect_right(self._changes_ns, time_ns)
        self._changes_ns.insert(index, time_ns)
        self._values.insert(index + 1, value)
        self._sizes.insert(index, size)
        while len(self._sizes) > _FEWEST_CHANGES and (
            len(self._sizes) > _MOST_CHANGES or sum(self._sizes) > self._most_size
        ):
            del self._changes_ns[0], self._values[0], self._sizes[0]

    def at(self, time_ns: int) -> Value:
        return self._values[bisect_right(self._changes_ns, time_ns)]

    def latest(self, count: int) -> list[Value]:
        return self._values[-count:]

    def excerpt(self, start_ns: int, stop_ns: int) -> Excerpt[Value]:
        """A copy of what holds from `start_ns` until `stop_ns`."""
        first = bisect_right(self._changes_ns, start_ns)
        last = max(first, bisect_left(self._changes_ns, stop_ns))
        return Excerpt(self._changes_ns[first:last], self._values[first : last + 1])
