"""The UE's side of the cable: finding the BS and following its slots."""

import time
from collections.abc import Callable
from dataclasses import replace

import msgspec

from bahw.config.scenario import Scenario
from bahw.daemons.bs_control import LEASE_S, bs_endpoint
from bahw.errors import InputError
from bahw.protocol.messages import (
    MAX_WELCOME_BYTES,
    Announcement,
    BeaconSlot,
    BurstSlot,
    Goodbye,
    HeldSlot,
    Hello,
    PilotSlot,
    Poll,
    Ready,
    Refusal,
    Reply,
    Request,
    Welcome,
)
from bahw.protocol.wire import Decoder
from bahw.radio.interface import Clock
from bahw.transport.client import Client
from bahw.transport.waiting import ABSENT_PEERS, Wait

_BS_GONE_AFTER_S = 3.0


class BsLostError(Exception):
    """The BS stopped answering, or is no longer the one that was greeted."""


class UeControl:
    """Keeps `latest`, the BS's last announcement, and when its slot and frame end.

    Each `Poll` and `Ready` carries the wish that `burst_notice_ns` gives.
    """

    latest: Announcement
    _welcome: Welcome

    def __init__(self, scenario: Scenario, ue_id: str, clock: Clock) -> None:
        endpoint = replace(bs_endpoint(scenario), max_message_bytes=MAX_WELCOME_BYTES)
        self._client = Client[Reply](endpoint, Decoder(Reply), ue_id)
        self._scenario = scenario
        self._ue_id = ue_id
        self._clock = clock
        self._greeted = False
        self._timed_serial: int | None = None
        self.slot_ends_ns = self._frame_ends_ns = 0
        self.burst_notice_ns: Callable[[], int | None] = lambda: None

    def greet(self) -> Welcome:
        """Wait for a BS whose scenario agrees with ours."""
        endpoint = self._client.endpoint
        wait = Wait(self._scenario.network.wait_s)
        refused_since = None
        while not isinstance(reply := self._say_hello(), Welcome):
            if not isinstance(reply, Refusal):
                wait.go_on(str(endpoint), self._client.explain_silence("bahw-bs"), ABSENT_PEERS)
                continue
            refused_since = refused_since or time.monotonic()
            if time.monotonic() - refused_since > LEASE_S + 1:  # no dead predecessor, then
                raise InputError(f"{endpoint} refuses: {reply.reason}")
            wait.go_on(f"{endpoint} to let this UE in", reply.reason)
            time.sleep(0.5)
        self._scenario.require_same(reply.settings, str(endpoint))
        self._welcome, self._greeted, self._timed_serial = reply, True, None
        return reply

    def ask(self, request: Request, meanwhile: Callable[[], None] | None = None) -> Announcement:
        """Say something, and learn which slot is open now."""
        if isinstance(request, Poll | Ready) and self._welcome.burst_pairs:
            request = msgspec.structs.replace(request, burst_notice_ns=self.burst_notice_ns())
        reply = self._client.ask(request, _BS_GONE_AFTER_S, meanwhile)
        if isinstance(reply, Refusal):
            raise InputError(f"{self._client.endpoint} refuses: {reply.reason}")
        if reply is None:
            self._greeted = False
            raise BsLostError(f"{self._client.endpoint} stopped answering")
        if not (isinstance(reply, Announcement) and self._fits(reply)):
            raise BsLostError(f"{self._client.endpoint} no longer knows this UE")
        if reply.slot is not None and reply.serial != self._timed_serial:
            now_ns = self._clock.now_ns()
            self._timed_serial = reply.serial
            self.slot_ends_ns = now_ns + reply.slot_left_ns
            self._frame_ends_ns = now_ns + reply.frame_left_ns
        self.latest = reply
        return reply

    def still_open(self, announcement: Announcement) -> bool:
        """Whether all that was done since `announcement` lay inside its slot.

        The slot was open before we heard of it, and the BS says after our asking that it
        still is. That order of events needs no clock.
        """
        now = self.ask(Poll())
        return now.slot is not None and now.serial == announcement.serial

    def sleep(self, through_frame: bool) -> None:
        """Until the open slot should be over, or with `through_frame` the frame."""
        ends_ns = max(self.slot_ends_ns, self._frame_ends_ns if through_frame else 0)
        now_ns = self._clock.now_ns()
        overdue = ends_ns <= now_ns
        self._clock.sleep_until(now_ns + self._scenario.timetable.poll_ns if overdue else ends_ns)

    def say_goodbye(self) -> None:
        if self._greeted:
            self._greeted = False
            self._client.ask(Goodbye(), 1.0)

    def close(self) -> None:
        self.say_goodbye()
        self._client.close()

    def _say_hello(self) -> Reply | None:
        """First as revision 1, which every BS understands; then as ours, if this one does."""
        reply = self._client.ask(Hello(self._ue_id), 1.0)
        if isinstance(reply, Welcome) and reply.revision > 1:
            return self._client.ask(Hello(self._ue_id, reply.revision), _BS_GONE_AFTER_S)
        return reply

    def _fits(self, announcement: Announcement) -> bool:
        slot, shape = announcement.slot, (self._scenario.bs.chains, self._welcome.elements)
        if (
            isinstance(slot, BeaconSlot | PilotSlot | HeldSlot)
            and slot.weights.values.shape != shape
        ):
            return False
        burst_shape = shape[0], self._welcome.burst_pairs * shape[1]
        if isinstance(slot, BurstSlot) and slot.weights.values.shape != burst_shape:
            return False
        if (ahead := announcement.ahead) and (
            ahead.rows != shape[0] or ahead.values.shape[1] % shape[1]
        ):
            return False
        return announcement.run == self._welcome.run
