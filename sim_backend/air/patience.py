"""How long a slow UE may keep the others waiting."""

import time
from collections.abc import Callable, Iterable

from bahw.protocol.messages import MAX_UES

FREE_S = 0.1
"""A step this short is never held against a UE, however often it is taken."""

RESET_AFTER_LIMITS = 10


class Patience:
    """Each UE has a debt, which grows with every slow step and shrinks with every quick one.

    A UE keeps its debt when it is dropped, so it cannot stall the others anew by coming back.
    But all debts end every `RESET_AFTER_LIMITS` times the limit. That gives a UE that is always
    slow its turns, at a small cost to the others.
    """

    def __init__(self, limit_s: float, now_s: Callable[[], float] = time.monotonic) -> None:
        self._limit_s = limit_s
        self._now_s = now_s
        self._reset_at_s = now_s()
        self._debt_s: dict[str, float] = {}

    def exhausted(self, names: Iterable[str], waited_s: float) -> list[str]:
        """Those of `names` who are over the limit, with the air idle for `waited_s`."""
        return [name for name in names if self._after(name, waited_s) > self._limit_s]

    def charge(self, names: Iterable[str], waited_s: float) -> None:
        """The air was idle for `waited_s`, waiting for `names`."""
        if self._now_s() - self._reset_at_s > RESET_AFTER_LIMITS * self._limit_s:
            self._reset_at_s, self._debt_s = self._now_s(), {}
        for name in names:
            debt_s = min(self._after(name, waited_s), self._limit_s)
            self._debt_s.pop(name, None)
            if debt_s > 0:
                self._debt_s[name] = debt_s
        while len(self._debt_s) > MAX_UES:
            del self._debt_s[next(iter(self._debt_s))]

    def _after(self, name: str, waited_s: float) -> float:
        excess_s = waited_s - FREE_S
        return self._debt_s.get(name, 0) + (excess_s if excess_s > 0 else excess_s / 10)
