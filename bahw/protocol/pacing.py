"""With `frame.dwell_s: auto`: which UEs a frame serves, and how long a slot may wait for them.

A slot ends as soon as each UE that it is for has done its part. A UE that misses the slot's
deadline is left out until it speaks again. Slow UEs get frames of their own, in a third of the
time at most. A UE of an earlier release cannot say when it is done, and takes a whole dwell.
"""

import math
from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import median

from bahw.protocol.messages import BeaconSlot, Ready, Slot

_MS = 1_000_000
_LATE_TIMES, _LATE_MARGIN_NS = 4, 20 * _MS  # of a UE's usual time for that kind of slot
_UNTRIED_NS = 250 * _MS
_ALONE_NS = 2000 * _MS  # with nobody else to keep waiting
_SLOW_TIMES, _SLOW_MARGIN_NS = 3, 5 * _MS  # of the fastest UE's usual time for a beacon
_QUICK_TO_SLOW_TIME = 2
_AROUND_NS = 1500 * _MS  # a UE that has been silent for longer is not counted on
_GONE_NS = 3000 * _MS
_TIMES_KEPT = 7


@dataclass
class _Ue:
    paces: bool
    heard_ns: int = 0
    wishes: Ready = field(default_factory=Ready)
    attends: bool = False  # it waits for a slot, or is at work in one
    told: tuple[int, type[Slot], int] | None = None  # its last slot's serial, kind and start
    took_ns: dict[type[Slot], deque[int]] = field(
        default_factory=lambda: defaultdict(lambda: deque(maxlen=_TIMES_KEPT))
    )

    def usual_ns(self, kind: type[Slot]) -> float | None:
        return median(self.took_ns[kind]) if self.took_ns[kind] else None


class Pacer:
    """Times are on the BS's clock. `dwell_ns` is what a UE of an earlier release takes."""

    def __init__(self, dwell_ns: int) -> None:
        self._dwell_ns = dwell_ns
        self._ues: dict[str, _Ue] = {}
        self._awaited: dict[str, int] = {}  # in the open slot, with their deadlines
        self._slow_from_ns = 0
        self._slow_frame_began_ns: int | None = None

    def join(self, ue_id: str, paces: bool, now_ns: int) -> None:
        self.leave(ue_id)
        self._ues[ue_id] = _Ue(paces, now_ns)

    def leave(self, ue_id: str) -> None:
        self._ues.pop(ue_id, None)
        self._awaited.pop(ue_id, None)

    def hear(self, ue_id: str, ready: Ready | None, now_ns: int) -> None:
        """A UE spoke. `ready` is None for any other message."""
        ue = self._ues[ue_id]
        ue.heard_ns = now_ns
        if ready is None:
            ue.attends |= not ue.paces
            return
        ue.wishes, ue.attends = ready, not ready.rests
        if ue.told and ue.told[0] == ready.done:
            ue.took_ns[ue.told[1]].append(now_ns - ue.told[2])
            ue.told = None
        if ready.rests or ue.told is None:
            self._awaited.pop(ue_id, None)

    def wishes(self, ue_id: str) -> Ready | None:
        """Those of a UE that attends. One of an earlier release wants everything."""
        ue = self._ues.get(ue_id)
        if ue is None or not ue.attends:
            return None
        return ue.wishes if ue.paces else Ready(access=True, packet=True, uplink=True)

    def listeners(self, now_ns: int) -> set[str]:
        """The UEs that a frame would serve if it began now."""
        around = self._around(now_ns)
        attending = {name for name, ue in around.items() if ue.attends and not ue.wishes.hold}
        slow = self.slow(now_ns)
        slow_are_due = slow == around.keys() or now_ns >= self._slow_from_ns
        return attending if slow_are_due else attending - slow

    def holders(self, now_ns: int) -> list[str]:
        """Those that want a pattern of their own held."""
        around = self._around(now_ns)
        return sorted(name for name, ue in around.items() if ue.attends and ue.wishes.hold)

    def slow(self, now_ns: int) -> set[str]:
        around = self._around(now_ns)
        usual = {n: ue.usual_ns(BeaconSlot) if ue.paces else math.inf for n, ue in around.items()}
        fastest = min((ns for ns in usual.values() if ns is not None), default=math.inf)
        limit_ns = _SLOW_TIMES * fastest + _SLOW_MARGIN_NS
        return {name for name, ns in usual.items() if ns == math.inf or (ns or 0) > limit_ns}

    def has_company(self, ue_id: str, now_ns: int) -> bool:
        return bool(self._around(now_ns).keys() - {ue_id})

    def is_gone(self, ue_id: str, now_ns: int) -> bool:
        return ue_id not in self._ues or now_ns - self._ues[ue_id].heard_ns > _GONE_NS

    def begin_frame(self, listeners: set[str], now_ns: int) -> None:
        self._slow_frame_began_ns = now_ns if listeners & self.slow(now_ns) else None

    def end_frame(self, now_ns: int) -> None:
        if self._slow_frame_began_ns is not None:
            self._slow_from_ns = now_ns + _QUICK_TO_SLOW_TIME * (now_ns - self._slow_frame_began_ns)

    def open_slot(self, serial: int, slot: Slot, ue_ids: Collection[str], now_ns: int) -> None:
        self._awaited = {}
        for name in ue_ids:
            if (ue := self._ues.get(name)) and ue.attends:
                ue.told = serial, type(slot), now_ns
                self._awaited[name] = now_ns + self._allowed_ns(name, type(slot), now_ns)

    def withdraw(self) -> None:
        """The open slot is of no use to anybody."""
        self._awaited.clear()

    def awaits(self, ue_id: str) -> bool:
        return ue_id in self._awaited

    def deadline_ns(self, now_ns: int) -> int | None:
        """Until when the open slot waits, as things stand. None if it may end now."""
        for name, deadline_ns in list(self._awaited.items()):
            if now_ns >= deadline_ns:
                del self._awaited[name]
                self._ues[name].attends &= not self._ues[name].paces
        return min(self._awaited.values(), default=None)

    def _allowed_ns(self, ue_id: str, kind: type[Slot], now_ns: int) -> int:
        ue = self._ues[ue_id]
        if not ue.paces:
            return self._dwell_ns
        usual_ns = ue.usual_ns(kind)
        allowed_ns = _UNTRIED_NS if usual_ns is None else _LATE_TIMES * usual_ns + _LATE_MARGIN_NS
        return round(allowed_ns if self.has_company(ue_id, now_ns) else max(allowed_ns, _ALONE_NS))

    def _around(self, now_ns: int) -> dict[str, _Ue]:
        return {name: ue for name, ue in self._ues.items() if now_ns - ue.heard_ns < _AROUND_NS}
