"""The BS's side of the cable: a thread that answers UEs while the radio loop runs on."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from bahw.config.scenario import BS, Scenario
from bahw.protocol import messages
from bahw.protocol.messages import (
    AccessRequest,
    AccessSlot,
    Announcement,
    Goodbye,
    Hello,
    Refusal,
    Reply,
    Report,
    Request,
    Slot,
    Stranger,
    Welcome,
    for_revision_1,
)
from bahw.protocol.wire import Decoder
from bahw.radio.interface import Clock
from bahw.transport.server import Endpoint, Incoming, Server

LEASE_S = 8.0
"""A UE that has not spoken for so long must give up its id to a newcomer."""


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
    """What the radio loop is doing. The times are on the BS radio's clock."""

    serial: int = 0
    frame: int = 0
    slot: Slot | None = None
    ends_ns: int = 0
    frame_ends_ns: int = 0
    linked: frozenset[str] = frozenset()


@dataclass
class _Caller:
    ue_id: str
    heard_at: float
    sequence: int
    revision: int


class BsControl:
    """Announces the open slot to whoever asks, and keeps what UEs say until it is collected.

    Nothing here makes the radio loop wait for a UE. Once the radio `had_gap` in what it sends, the
    slot is announced as closed, so that UEs drop what they captured of it.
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
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._server.close()

    def open_slot(self, slot: OpenSlot) -> None:
        """Call once the radio is doing what the slot says."""
        with self._lock:
            self._open = slot
            self._requests = {}

    def close_slot(self) -> None:
        """Call before the radio changes in any way."""
        with self._lock:
            self._open = replace(self._open, slot=None, ends_ns=0, frame_ends_ns=0)

    def requests(self) -> dict[str, AccessRequest]:
        """Those made so far in the open access slot, by UE."""
        with self._lock:
            return dict(self._requests)

    def collect_news(self) -> list[tuple[str, Report | Goodbye]]:
        """Each UE's last word since the last call, in an order that their race cannot change."""
        with self._lock:
            news, self._news = self._news, {}
        return sorted(news.items())

    def _serve(self) -> None:
        while not self._stopping.is_set():
            if request := self._server.receive(timeout_s=0.1):
                with self._lock:
                    reply = self._answer(request)
                if reply:
                    self._server.reply(request, reply)

    def _answer(self, request: Incoming[Request]) -> Reply | None:
        message, caller = request.message, self._callers.get(request.peer)
        if caller and request.sequence < caller.sequence:
            return None  # overtaken on the way, and no longer awaited
        if isinstance(message, Hello):
            return self._greet(request, message)
        if caller is None:
            return Stranger()
        caller.heard_at, caller.sequence = time.monotonic(), request.sequence
        if isinstance(message, AccessRequest):
            if isinstance(self._open.slot, AccessSlot) and message.serial == self._open.serial:
                self._requests[caller.ue_id] = message
        elif isinstance(message, Report | Goodbye):
            self._news[caller.ue_id] = message
            if isinstance(message, Goodbye):
                del self._callers[request.peer]
        announcement = self._announce(caller.ue_id)
        return announcement if caller.revision > 1 else for_revision_1(announcement)

    def _greet(self, request: Incoming[Request], hello: Hello) -> Reply:
        ue_id = hello.ue_id
        if refusal := self._server.refuse_impostor(request, ue_id):
            return refusal
        self._callers.pop(request.peer, None)
        crowded = len(self._callers) >= messages.MAX_UES
        for peer, caller in list(self._callers.items()):
            if not (crowded or caller.ue_id == ue_id):
                continue
            if time.monotonic() - caller.heard_at > LEASE_S or not self._server.is_connected(peer):
                del self._callers[peer]
            elif caller.ue_id == ue_id:
                return Refusal(f"another UE has the id {ue_id}; choose another with --id")
        if len(self._callers) >= messages.MAX_UES:
            return Refusal(f"it serves {messages.MAX_UES} UEs, its limit; stop one of them")
        self._callers[request.peer] = _Caller(
            ue_id, time.monotonic(), request.sequence, hello.revision
        )
        self._news[ue_id] = Goodbye()  # a predecessor's link must not serve as this one's ACK
        return self._welcome if hello.revision > 1 else for_revision_1(self._welcome)

    def _announce(self, ue_id: str) -> Announcement:
        now_ns, current = self._clock.now_ns(), self._open
        return Announcement(
            run=self._welcome.run,
            serial=current.serial,
            frame=current.frame,
            slot=None if self._had_gap() else current.slot,
            slot_left_ns=max(0, current.ends_ns - now_ns),
            frame_left_ns=max(0, current.frame_ends_ns - now_ns),
            linked=ue_id in current.linked,
        )
