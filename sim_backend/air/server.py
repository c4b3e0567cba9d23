"""The air server: it takes weights and IQ from every emulated radio and gives each its IQ."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self, TypeVar

import numpy as np

from bahw.bench.tone import SteadyTone
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.protocol.messages import MAX_UES, Refusal
from bahw.protocol.wire import Decoder, MalformedError
from bahw.radio.steady import SteadySource, has_steady_source
from bahw.transport.server import Incoming, Server
from sim_backend.air.attachment import Attachment
from sim_backend.air.messages import (
    NO_BS,
    AirReply,
    AirRequest,
    AskTruth,
    Attach,
    Describe,
    Description,
    Detach,
    Done,
    Dropped,
    Step,
    Truth,
    Turn,
    Waiting,
    air_endpoint,
)
from sim_backend.air.patience import Patience
from sim_backend.air.timelines import SteppedTime, Timeline, VirtualTime, WallTime
from sim_backend.boards.bench import VirtualBench, has_board
from sim_backend.medium.medium import Medium
from sim_backend.scoring.coverage import uncovered_ends
from sim_backend.scoring.live import LiveScoring

_log = logging.getLogger(__name__)

_TICK_S = 0.05
_LIVENESS_CHECK_S = 0.2
_BUSY_AFTER_S = 3.0

KeyT = TypeVar("KeyT")
ValueT = TypeVar("ValueT")


class Air:
    """Listens once entered, and answers during `serve`.

    Time is virtual unless the scenario has a dwell. It starts when the BS and `wait_for` UEs
    have joined. Each ADI or SoapySDR radio among the BS and `ue_ids` gets a virtual board.
    """

    def __init__(
        self, scenario: Scenario, ue_ids: Sequence[str], wait_for: int = 1, insecure: bool = False
    ) -> None:
        self._scenario = scenario
        self._insecure = insecure
        self._boards = [n for n in (BS, *ue_ids) if has_board(scenario, n)]
        self._medium = Medium(scenario)
        if has_steady_source(scenario):
            source = SteadySource(scenario, BS).capabilities.transmit
            port, tone = self._medium.join(BS, source, None), SteadyTone(scenario.phy)
            port.set_weights(0, "transmit", np.ones((1, 1), complex))
            port.transmit(0, tone.period[None])
        self._scoring = LiveScoring(scenario, self._medium.board_gains)
        self._timeline: Timeline = (
            WallTime()
            if scenario.frame.dwell_s
            else VirtualTime(scenario.frame_ns, wait_for, scenario.air.frames_per_s)
        )
        self._lock_step: Timeline | None = None  # set aside while radios share a thread
        self._patience = Patience(scenario.air.patience_s)
        self._radios: dict[str, Attachment] = {}
        self._names: dict[bytes, str] = {}
        self._drop_reasons: dict[bytes, str] = {}
        self._last_heard_ns: dict[str, int] = {}
        self._idle_since = self._moved_at = self._checked_at = time.monotonic()

    def __enter__(self) -> Self:
        endpoint = air_endpoint(self._scenario)
        with ExitStack() as stack:
            self._server = Server[AirRequest](endpoint, Decoder(AirRequest), self._insecure)
            stack.callback(self._server.close)
            if self._boards:
                now_ns = self._timeline.now_ns
                stack.enter_context(
                    VirtualBench(self._scenario, self._medium, self._boards, now_ns)
                )
            self._resources = stack.pop_all()
        time_kind = "the wall clock" if self._scenario.frame.dwell_s else "virtual time"
        _log.info("%s is up, on %s", endpoint, time_kind)
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def serve(self, stop: threading.Event | None = None) -> None:
        while not (stop and stop.is_set()):
            timeout_s = min(max(self._timeline.next_release_s(), 0), _TICK_S)
            if request := self._server.receive(timeout_s):
                self._handle(request)
            self._drop_the_absent()
            for name in self._timeline.release():
                self._finish_step(name)

    def _finish_step(self, name: str) -> None:
        if radio := self._radios.get(name):
            try:
                self._server.reply(radio.request, radio.finish(self._timeline.now_ns()))
            except InputError as error:
                self._drop(name, _too_much(error))
        self._idle_since = self._moved_at = time.monotonic()

    def _handle(self, request: Incoming[AirRequest]) -> None:
        try:
            reply = self._answer(request)
        except MalformedError as error:
            self._server.malformed.add(str(error))
        else:
            if reply:
                self._server.reply(request, reply)

    def _answer(self, request: Incoming[AirRequest]) -> AirReply | None:
        message, name = request.message, self._names.get(request.peer)
        if isinstance(message, Describe):
            return Description(self._scenario.shared_settings())
        if isinstance(message, AskTruth):
            return self._truth(message)
        if isinstance(message, Turn):
            self._medium.turn(message.name, message.azimuth_deg)
            return Done(self._timeline.now_ns())
        if name is None:
            if isinstance(message, Attach):
                return self._attach(request, message)
            return Dropped(self._drop_reasons.get(request.peer, "it has lost track of this radio"))
        radio = self._radios[name]
        if request.sequence < radio.request.sequence:
            return None
        if request.sequence == radio.request.sequence:
            return radio.answer or self._waiting()
        if isinstance(message, Detach):
            self._drop(name, "left")
            return Done(self._timeline.now_ns())
        if not isinstance(message, Step) or radio.answer is None:
            raise MalformedError("a request out of turn")
        try:
            ends_ns = radio.begin(request, message, self._timeline.now_ns())
        except InputError as error:
            self._drop(name, _too_much(error))
            return None
        self._charge_the_slow()
        self._timeline.wait(name, ends_ns)
        return None

    def _waiting(self) -> Waiting:
        held = time.monotonic() - self._moved_at > _BUSY_AFTER_S
        busy = min(self._timeline.running, default=None) if held else None
        return Waiting(self._timeline.missing(), busy)

    def _attach(self, request: Incoming[AirRequest], attach: Attach) -> Refusal | None:
        name = attach.name
        if refusal := self._server.refuse_impostor(request, name):
            return refusal
        if name in self._radios or name in self._boards:
            remedy = "stop it first" if name == BS else "choose another with --id"
            return Refusal(f"another radio has the id {name}; {remedy}")
        if name != BS and len(self._radios.keys() - {BS}) >= MAX_UES:
            return Refusal(f"it carries {MAX_UES} UEs, its limit; stop one of them")
        if attach.one_thread and isinstance(self._timeline, VirtualTime):
            if self._radios:
                return Refusal(f"{min(self._radios)} is on it; stop that program first")
            self._lock_step, self._timeline = self._timeline, SteppedTime()
        try:
            radio = Attachment(request, attach, self._medium, self._scenario.phy.sample_rate_hz)
        except InputError as error:
            return Refusal(f"{name} {_too_much(error)}")
        self._radios[name], self._names[request.peer] = radio, name
        self._last_heard_ns.pop(name, None)
        self._timeline.join(name)
        _log.info("%s joined", name)
        return None

    def _drop_the_absent(self) -> None:
        now = time.monotonic()
        if now - self._checked_at > _LIVENESS_CHECK_S:
            self._checked_at = now
            for peer, name in list(self._names.items()):
                if name in self._radios and not self._server.is_connected(peer):
                    self._drop(name, "is gone")
        slow = self._timeline.holding_up_ues()
        if not slow:
            self._idle_since = now
        elif exhausted := self._patience.exhausted(slow, now - self._idle_since):
            self._charge_the_slow()
            for name in exhausted:
                self._drop(name, "kept the other UEs waiting; raise the air's air.patience_s")

    def _charge_the_slow(self) -> None:
        now = time.monotonic()
        self._patience.charge(self._timeline.holding_up_ues(), now - self._idle_since)
        self._idle_since = now

    def _drop(self, name: str, reason: str) -> None:
        radio = self._radios.pop(name)
        radio.leave()
        self._timeline.leave(name)
        del self._names[radio.request.peer]
        _remember(self._drop_reasons, radio.request.peer, f"{name} {reason}")
        # It may leave as a frame begins, in a channel that it never heard.
        heard_ns = radio.last_capture_ns
        left_ns = self._timeline.now_ns()
        _remember(self._last_heard_ns, name, left_ns if heard_ns is None else heard_ns)
        _log.info("%s %s", name, reason)
        if radio.answer is None:
            self._server.reply(radio.request, Dropped(f"{name} {reason}"))
        if name == BS and isinstance(self._timeline, VirtualTime):
            for ue_id in list(self._radios):  # they must join the next BS in step with it
                self._drop(ue_id, NO_BS)
        if self._lock_step and not self._radios:
            self._timeline, self._lock_step = self._lock_step, None

    def _truth(self, question: AskTruth) -> Truth:
        channel = self._medium.channel(question.ue_id)
        time_ns = self._last_heard_ns.get(question.ue_id, self._timeline.now_ns())
        track, origin_ns = question.track, self._timeline.origin_ns
        if track and origin_ns and track.until_ns:  # a board stays on the air when its UE has left
            time_ns = min(max(0, track.until_ns - origin_ns), time_ns)
        frame = time_ns // self._scenario.frame_ns
        if channel is None:
            return Truth()
        held = [(each.from_ns - origin_ns, each.angles_deg) for each in track.held] if track else []
        losses_db = tuple(self._scoring.losses_db(channel, held, frame))
        frames = frame, channel.last_change(frame)
        truth = self._scoring.truth(channel, frame)
        if (best := truth.best_pair) is None:
            return Truth(*frames, losses_db=losses_db)
        elevations = question.aod_elevation_deg, question.aoa_elevation_deg
        loss_db = truth.loss_db(question.aod_deg, question.aoa_deg, *elevations)
        loss = loss_db if math.isfinite(loss_db) else None
        return Truth(*frames, *best[:2], loss, *best[2:], tuple(uncovered_ends(truth)), losses_db)


def _too_much(error: InputError) -> str:
    return f"asked for what cannot be emulated: {' '.join(str(error).split())[:280]}"


def _remember(memory: dict[KeyT, ValueT], key: KeyT, value: ValueT) -> None:
    memory[key] = value
    if len(memory) > MAX_UES:
        del memory[next(iter(memory))]
