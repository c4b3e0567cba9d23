"""The BS's side of the cable: a thread that answers UEs while the radio loop runs on."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.protocol import messages
from bahw.protocol.messages import (
    AccessRequest,
    AccessSlot,
    Announcement,
    BlockSlot,
    BurstSlot,
    Goodbye,
    Hello,
    Hold,
    IdleSlot,
    Poll,
    Ready,
    Refusal,
    Reply,
    Report,
    Request,
    Slot,
    Stranger,
    UplinkBlockSlot,
    UplinkSlot,
    Welcome,
    for_revision_1,
)
from bahw.protocol.pacing import Pacer
from bahw.protocol.wire import Decoder, Matrix
from bahw.radio.interface import Clock
from bahw.transport.server import Endpoint, Incoming, Server

LEASE_S = 8.0
"""A UE that has not spoken for so long must give up its id to a newcomer."""

LONGEST_SILENCE_S = 0.05
"""The answer to a `Ready` waits no longer than this for a slot."""


def bs_endpoint(scenario: Scenario) -> Endpoint:
    network = scenario.network
    return Endpoint(
        BS,
        "the BS",
        network.bs_host,
        network.control_port,
        network.keys,
        messages.MAX_MESSAGE_BYTES,
    )


def new_run() -> int:
    return secrets.randbits(62)


@dataclass(frozen=True)
class OpenSlot:
    """What the radio loop is doing. The times are on the BS radio's clock.

    When pacing, only the UEs in `audience` are told of the slot, and of the patterns `ahead`.
    """

    serial: int = 0
    frame: int = 0
    slot: Slot | None = None
    ends_ns: int = 0
    frame_ends_ns: int = 0
    linked: frozenset[str] = frozenset()
    audience: frozenset[str] | None = None
    ahead: Matrix | None = None


@dataclass
class _Caller:
    ue_id: str
    heard_at: float
    sequence: int
    revision: int
    kept: int = 0
    burst_notice_ns: int | None = None


class BsControl:
    """Announces the open slot to whoever asks, and keeps what UEs say until it is collected.

    Once the radio `had_gap` in what it sends, the slot is announced as closed, so that UEs drop
    what they captured of it. If the `welcome` says that the BS paces, a `Pacer` hears every UE.
    """

    def __init__(
        self,
        scenario: Scenario,
        welcome: Welcome,
        clock: Clock,
        insecure: bool,
        had_gap: Callable[[], bool] = lambda: False,
    ) -> None:
        self._had_gap = had_gap
        self._server = Server[Request](bs_endpoint(scenario), Decoder(Request), insecure)
        self._welcome = welcome
        self._clock = clock
        self._open = OpenSlot()
        self._callers: dict[bytes, _Caller] = {}
        self._requests: dict[str, AccessRequest] = {}
        self._news: dict[str, Report | Goodbye] = {}
        self._scenario = scenario
        self._pacer = Pacer(scenario.timetable.beacon_ns) if welcome.paced else None
        self._deferred: dict[bytes, tuple[Incoming[Request], float]] = {}  # with their deadlines
        self._lock = threading.Condition(threading.Lock())
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._server.wake()
        self._thread.join()
        self._server.close()

    def open_slot(self, slot: OpenSlot) -> None:
        """Call once the radio is doing what the slot says."""
        with self._lock:
            self._open = slot
            self._requests = {}
            if self._pacer and slot.slot and slot.audience:
                self._pacer.open_slot(slot.serial, slot.slot, slot.audience, self._clock.now_ns())
                self._server.wake()

    def close_slot(self) -> None:
        """Call before the radio changes in any way."""
        with self._lock:
            closed = self._open
            self._open = replace(closed, slot=None, ends_ns=0, frame_ends_ns=0, ahead=None)
            if (
                isinstance(closed.slot, AccessSlot | UplinkSlot | UplinkBlockSlot)
                and closed.audience
            ):
                for peer, (request, _) in self._deferred.items():  # so that they fall silent
                    if (caller := self._callers.get(peer)) and caller.ue_id in closed.audience:
                        self._deferred[peer] = request, 0.0
                self._server.wake()

    @contextmanager
    def pacing(self) -> Iterator[Pacer]:
        """The pacer, for this thread alone."""
        assert self._pacer
        with self._lock:
            yield self._pacer

    def await_news(self, timeout_ns: int) -> None:
        """Inside `pacing`, until some UE has spoken."""
        self._lock.wait(timeout_ns / 1e9)

    def requests(self) -> dict[str, AccessRequest]:
        """Those made so far in the open access slot, by UE."""
        with self._lock:
            return dict(self._requests)

    def burst_wishes(self) -> dict[str, int]:
        """The notice that each UE needs which wants a burst. Each wish is given out once."""
        wishes = {}
        with self._lock:
            for caller in self._callers.values():
                if caller.burst_notice_ns is not None:
                    wishes[caller.ue_id], caller.burst_notice_ns = caller.burst_notice_ns, None
        return wishes

    def collect_news(self) -> list[tuple[str, Report | Goodbye]]:
        """Each UE's last word since the last call, in an order that their race cannot change."""
        with self._lock:
            news, self._news = self._news, {}
        return sorted(news.items())

    def _serve(self) -> None:
        timeout_s = 0.1
        while not self._stopping.is_set():
            request = self._server.receive(timeout_s)
            with self._lock:
                replies = [(request, self._answer(request))] if request else []
                replies += self._due_replies()
                deadlines = [deadline for _, deadline in self._deferred.values()]
                if request:
                    self._lock.notify()
            for asked, reply in replies:
                if reply:
                    self._server.reply(asked, reply)
            timeout_s = max(0, min(deadlines) - time.monotonic()) if deadlines else 0.1

    def _due_replies(self) -> Iterator[tuple[Incoming[Request], Reply]]:
        now = time.monotonic()
        for peer, (request, deadline) in list(self._deferred.items()):
            caller = self._callers.get(peer)
            if caller and self._pacer and now < deadline and not self._pacer.awaits(caller.ue_id):
                continue
            del self._deferred[peer]
            if caller:
                yield request, self._announce(caller)

    def _answer(self, request: Incoming[Request]) -> Reply | None:
        message, caller = request.message, self._callers.get(request.peer)
        if caller and request.sequence < caller.sequence:
            return None  # overtaken on the way, and no longer awaited
        if isinstance(message, Hello):
            return self._greet(request, message)
        if caller is None:
            return Stranger()
        caller.heard_at, caller.sequence = time.monotonic(), request.sequence
        self._deferred.pop(request.peer, None)
        if isinstance(message, Poll | Ready):
            caller.burst_notice_ns = message.burst_notice_ns
        if isinstance(message, Ready):
            return self._hear_ready(request, caller, message)
        if self._pacer:
            self._pacer.hear(caller.ue_id, None, self._clock.now_ns())
        if isinstance(message, AccessRequest):
            if isinstance(self._open.slot, AccessSlot) and message.serial == self._open.serial:
                self._requests[caller.ue_id] = message
        elif isinstance(message, Report | Goodbye):
            self._news[caller.ue_id] = message
            if isinstance(message, Goodbye):
                self._forget(request.peer)
        announcement = self._announce(caller)
        return announcement if caller.revision > 1 else for_revision_1(announcement)

    def _hear_ready(
        self, request: Incoming[Request], caller: _Caller, ready: Ready
    ) -> Reply | None:
        """The slot was open before the UE heard of it. If it still is, the capture lies inside."""
        if self._pacer is None:
            return Refusal("it does not pace its slots; set its frame.dwell_s to auto")
        if ready.hold and (refusal := self._refuse(ready.hold)):
            return refusal
        if ready.done == self._open.serial and self._open.slot and not self._had_gap():
            caller.kept = ready.done
        if ready.report:
            self._news[caller.ue_id] = ready.report
        self._pacer.hear(caller.ue_id, ready, self._clock.now_ns())
        deadline = 0.0 if ready.rests else time.monotonic() + LONGEST_SILENCE_S
        self._deferred[request.peer] = request, deadline
        return None

    def _refuse(self, hold: Hold) -> Refusal | None:
        shape = self._scenario.bs.chains, self._welcome.elements
        if hold.weights.values.shape != shape:
            return Refusal(f"those weights do not fit its array; give [chain, element] = {shape}")
        try:
            replace(self._scenario.phy, streams=1, comb_size=hold.comb_size or 1)
        except InputError as error:
            return Refusal(str(error)[:400])
        return None

    def _forget(self, peer: bytes) -> None:
        if (caller := self._callers.pop(peer, None)) and self._pacer:
            self._pacer.leave(caller.ue_id)

    def _greet(self, request: Incoming[Request], hello: Hello) -> Reply:
        ue_id = hello.ue_id
        if refusal := self._server.refuse_impostor(request, ue_id):
            return refusal
        self._forget(request.peer)
        crowded = len(self._callers) >= messages.MAX_UES
        for peer, caller in list(self._callers.items()):
            if not (crowded or caller.ue_id == ue_id):
                continue
            if time.monotonic() - caller.heard_at > LEASE_S or not self._server.is_connected(peer):
                self._forget(peer)
            elif caller.ue_id == ue_id:
                return Refusal(f"another UE has the id {ue_id}; choose another with --id")
        if len(self._callers) >= messages.MAX_UES:
            return Refusal(f"it serves {messages.MAX_UES} UEs, its limit; stop one of them")
        self._callers[request.peer] = _Caller(
            ue_id, time.monotonic(), request.sequence, hello.revision
        )
        if self._pacer:
            self._pacer.join(ue_id, hello.revision > 2, self._clock.now_ns())
        self._news[ue_id] = Goodbye()  # a predecessor's link must not serve as this one's ACK
        return self._welcome if hello.revision > 1 else for_revision_1(self._welcome)

    def _announce(self, caller: _Caller) -> Announcement:
        now_ns, current = self._clock.now_ns(), self._open
        paces = self._pacer is not None and caller.revision > 2
        is_told = current.audience is None or caller.ue_id in current.audience
        if (had_gap := self._had_gap()) and self._pacer and current.slot:
            self._pacer.withdraw()
            self._lock.notify()
        is_unknown = isinstance(current.slot, BurstSlot | BlockSlot) and caller.revision < 3
        slot = IdleSlot() if is_unknown else current.slot
        return Announcement(
            run=self._welcome.run,
            serial=current.serial,
            frame=current.frame,
            slot=slot if is_told and not had_gap else None,
            slot_left_ns=max(0, current.ends_ns - now_ns),
            frame_left_ns=max(0, current.frame_ends_ns - now_ns),
            linked=caller.ue_id in current.linked,
            kept=caller.kept,
            ahead=current.ahead if paces and is_told else None,
        )
