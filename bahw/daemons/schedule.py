"""When the BS opens which slot, and for how long: by a timetable, or by the UEs' radios."""

from collections.abc import Iterator

from bahw.daemons.bs_control import BsControl, OpenSlot
from bahw.protocol.bs_machine import BsMachine, ServedUe
from bahw.protocol.messages import Hold
from bahw.protocol.pacing import Pacer
from bahw.protocol.timetable import Timetable
from bahw.radio.interface import Clock
from bahw.transport.waiting import ABSENT_PEERS, Wait

_PACED_PILOTS, _SLOW_PILOTS = 16, 2  # in a grant; a slow UE's keep the others waiting
_HOLDS_NS = 20_000_000  # between two frames, while UEs wait for beacons
_LOOK_AGAIN_NS = 10_000_000  # a slow UE's turn comes with no message


class FixedSchedule:
    """Every frame has an access slot and grants, and the BS waits for nobody."""

    def __init__(self, times: Timetable, control: BsControl, clock: Clock) -> None:
        self._times, self._control, self._clock = times, control, clock

    def holds(self) -> Iterator[tuple[str, Hold]]:
        """Until the next frame is due, each UE that wants a pattern of its own held."""
        return iter(())

    @property
    def listeners(self) -> frozenset[str] | None:
        """The UEs that the frame's beacon is for. None stands for all."""
        return None

    def skips_beacon(self) -> bool:
        return False

    def access_wanted_by(self) -> frozenset[str] | None:
        return None

    def grant(self, machine: BsMachine) -> list[ServedUe]:
        return machine.grant(self._times.grants)

    def plan_grant(self, link: ServedUe, grants: int, pilots: int) -> tuple[bool, bool]:
        """Whether a pilot, and whether the uplink, may follow so many `pilots`."""
        return self._times.plan_grant(grants, pilots)

    def attends(self, ue_id: str) -> bool:
        """Whether it would hear of a slot that opened now."""
        return True

    def await_senders(self, slot: OpenSlot, samples: int) -> None:
        """The BS listens last in a slot, which gives UEs the most time to start sending."""
        self._clock.sleep_until(slot.ends_ns - self._times.capture_ns(samples))

    def await_end(self, slot: OpenSlot) -> None:
        self._clock.sleep_until(slot.ends_ns)

    def end_frame(self, machine: BsMachine) -> None:
        machine.end_frame()


class PacedSchedule(FixedSchedule):
    """Beacons run in trains. Other slots are opened on request, and each ends when it has served.

    While a UE searches, the beacons get at least as much time as the grants.
    """

    def __init__(self, times: Timetable, control: BsControl, clock: Clock) -> None:
        super().__init__(times, control, clock)
        self._listeners = frozenset[str]()
        self._grants_began_ns = self._grants_from_ns = 0
        self._skipped = False

    def await_ues(self, count: int, wait_s: float) -> None:
        wait = Wait(wait_s)
        while (absent := count - self._await_listeners(count, self._times.beacon_ns)) > 0:
            wait.go_on(f"{absent} more of {count} UEs", "start bahw-ue", ABSENT_PEERS)

    def holds(self) -> Iterator[tuple[str, Hold]]:
        began_ns = now_ns = self._clock.now_ns()
        idle_until_ns = now_ns + self._times.beacon_ns
        while True:
            with self._control.pacing() as pacer:
                now_ns = self._clock.now_ns()
                listeners, holders = pacer.listeners(now_ns), pacer.holders(now_ns)
                if not holders or (listeners and now_ns - began_ns > _HOLDS_NS):
                    if listeners or now_ns >= idle_until_ns:
                        self._listeners = frozenset(listeners)
                        pacer.begin_frame(listeners, now_ns)
                        return
                    self._control.await_news(min(idle_until_ns - now_ns, _LOOK_AGAIN_NS))
                    continue
                wishes = [(name, pacer.wishes(name)) for name in holders]
            yield from ((name, each.hold) for name, each in wishes if each and each.hold)
            idle_until_ns = self._clock.now_ns() + self._times.beacon_ns

    @property
    def listeners(self) -> frozenset[str]:
        return self._listeners

    def skips_beacon(self) -> bool:
        """If all the listeners hurry, but never twice in a row."""
        with self._control.pacing() as pacer:
            all_hurry = bool(self._listeners) and self._wanting(pacer, "hurries") == self._listeners
        self._skipped = all_hurry and not self._skipped
        return self._skipped

    def access_wanted_by(self) -> frozenset[str]:
        with self._control.pacing() as pacer:
            return self._wanting(pacer, "access")

    def grant(self, machine: BsMachine) -> list[ServedUe]:
        """An ACK never waits."""
        now_ns = self._clock.now_ns()
        with self._control.pacing() as pacer:
            attending = {name for name in self._listeners if pacer.wishes(name)}
            due = {n for n, link in machine.links.items() if not link.answered} & attending
            if now_ns >= self._grants_from_ns or not self._wanting(pacer, "beacons"):
                due |= self._wanting(pacer, "packet")
            due |= self._wanting(pacer, "packet") & pacer.slow(now_ns)
        links = machine.grant(self._times.grants, due)
        self._grants_began_ns = now_ns if links else 0
        return links

    def plan_grant(self, link: ServedUe, grants: int, pilots: int) -> tuple[bool, bool]:
        now_ns, name = self._clock.now_ns(), link.ue_id
        with self._control.pacing() as pacer:
            if (wishes := pacer.wishes(name)) is None:
                return False, False
            delays_others = name in pacer.slow(now_ns) and pacer.has_company(name, now_ns)
        return pilots < (_SLOW_PILOTS if delays_others else _PACED_PILOTS), wishes.uplink

    def attends(self, ue_id: str) -> bool:
        with self._control.pacing() as pacer:
            return pacer.wishes(ue_id) is not None

    def await_senders(self, slot: OpenSlot, samples: int) -> None:
        self.await_end(slot)

    def await_end(self, slot: OpenSlot) -> None:
        with self._control.pacing() as pacer:
            while (deadline_ns := pacer.deadline_ns(now_ns := self._clock.now_ns())) is not None:
                self._control.await_news(deadline_ns - now_ns)

    def end_frame(self, machine: BsMachine) -> None:
        now_ns = self._clock.now_ns()
        if self._grants_began_ns:
            self._grants_from_ns = 2 * now_ns - self._grants_began_ns
        with self._control.pacing() as pacer:
            pacer.end_frame(now_ns)
            gone = [name for name in machine.links if pacer.is_gone(name, now_ns)]
        machine.end_frame(gone)

    def _wanting(self, pacer: Pacer, wish: str) -> frozenset[str]:
        return frozenset(n for n in self._listeners if getattr(pacer.wishes(n), wish, False))

    def _await_listeners(self, count: int, timeout_ns: int) -> int:
        with self._control.pacing() as pacer:
            if len(pacer.listeners(self._clock.now_ns())) < count:
                self._control.await_news(timeout_ns)
            return len(pacer.listeners(self._clock.now_ns()))
