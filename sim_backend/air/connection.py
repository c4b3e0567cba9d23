"""A connection to the air server."""

import math
import time
from typing import TypeVar

from bahw.config.scenario import AIR, BS, Scenario
from bahw.errors import InputError, NoBsError, RadioError, RunError
from bahw.protocol.messages import Refusal
from bahw.protocol.wire import Decoder
from bahw.transport.client import Client
from bahw.transport.server import FROZEN_AFTER_S
from bahw.transport.waiting import ABSENT_PEERS, Wait
from sim_backend.air.messages import (
    NO_BS,
    AirReply,
    AskTruth,
    Attach,
    Describe,
    Description,
    Detach,
    Done,
    Dropped,
    Step,
    Track,
    Truth,
    Turn,
    Waiting,
    air_endpoint,
)

_AIR_GONE_AFTER_S = 8.0

ReplyT = TypeVar("ReplyT")


class AirConnection:
    """One radio's line to the air."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario = scenario
        self._name = name
        self._client = Client[AirReply](air_endpoint(scenario), Decoder(AirReply), name)
        self._attached = False

    def attach(self, attach: Attach) -> Done:
        """Wait for an air whose scenario agrees with ours, and join it."""
        client, wait = self._client, Wait(self._scenario.network.wait_s)
        while not isinstance(reply := client.ask(Describe(), 2.0), Description):
            wait.go_on(str(client.endpoint), client.explain_silence("bahw air"), ABSENT_PEERS)
        self._scenario.require_same(reply.settings, str(client.endpoint))
        deadline = time.monotonic() + FROZEN_AFTER_S + 2  # by then a dead predecessor is gone
        self._attached = True
        while isinstance(answer := self._ask(attach), Refusal):
            if time.monotonic() > deadline:
                raise InputError(f"{client.endpoint} refuses: {answer.reason}")
            time.sleep(0.2)
        return self._done(answer)

    def step(self, step: Step) -> Done:
        return self._done(self._ask(step))

    def close(self) -> None:
        if self._attached:
            self._client.ask(Detach(), 0.5)
        self._client.close()

    def _ask(self, request: Attach | Step) -> AirReply | None:
        reply = self._client.ask(request, _AIR_GONE_AFTER_S)
        wait = Wait(math.inf if self._name == BS else self._scenario.network.wait_s)
        while isinstance(reply, Waiting):
            reply = self._client.keep_waiting(_AIR_GONE_AFTER_S)
            if isinstance(reply, Waiting) and reply.missing:
                program = "bahw-bs" if reply.missing == "the BS" else "bahw-ue"
                wait.go_on(f"{reply.missing} to join the air", f"start {program}", ABSENT_PEERS)
            elif isinstance(reply, Waiting) and reply.busy:
                wait.go_on(f"{reply.busy}, which holds the air's clock", "see what it is doing")
        return reply

    def _done(self, reply: AirReply | None) -> Done:
        if isinstance(reply, Done):
            return reply
        self._attached = False
        what = f"says that {reply.reason}" if isinstance(reply, Dropped) else "stopped answering"
        kind = NoBsError if what.endswith(NO_BS) else RadioError
        raise kind(f"{self._client.endpoint} {what}")


def ask_truth(
    scenario: Scenario,
    ue_id: str,
    *angles_deg: float,
    timeout_s: float = 10.0,
    track: Track | None = None,
) -> Truth:
    """A UE's best pair, and the loss against it of the given AoD, AoA and their elevations."""
    aod_deg, aoa_deg, aod_elevation_deg, aoa_elevation_deg = (*angles_deg, 0.0, 0.0)[:4]
    question = AskTruth(ue_id, aod_deg, aoa_deg, aod_elevation_deg, aoa_elevation_deg, track)
    return _ask_once(scenario, question, Truth, timeout_s)


def turn_radio(scenario: Scenario, name: str, azimuth_deg: float) -> None:
    """Point a radio's broadside at this azimuth of its first."""
    _ask_once(scenario, Turn(name, azimuth_deg), Done, _AIR_GONE_AFTER_S)


def _ask_once(
    scenario: Scenario, request: AskTruth | Turn, kind: type[ReplyT], timeout_s: float
) -> ReplyT:
    client = Client[AirReply](air_endpoint(scenario), Decoder(AirReply), AIR)
    try:
        reply = client.ask(request, timeout_s)
    finally:
        client.close()
    if not isinstance(reply, kind):
        raise RunError(f"{client.endpoint} does not answer; start it with bahw air")
    return reply
