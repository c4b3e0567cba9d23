"""The asking end of a ZeroMQ connection."""

import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic

import zmq
from zmq.utils.monitor import recv_monitor_message

from bahw.errors import InputError, RunError
from bahw.protocol import wire
from bahw.protocol.wire import Decoder, MessageT
from bahw.transport.keys import key_pair, public_key
from bahw.transport.server import Endpoint, MalformedCount

_FIRST_RESEND_S = 0.15
_LAST_RESEND_S = 1.0
_FAILED_HANDSHAKE = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Client(Generic[MessageT]):
    """Asks one question at a time, again and again until it is answered.

    An answer carries its question's sequence number. So lost, repeated, late and reordered
    messages do no harm, and an answer was always given after the question was first sent.
    """

    def __init__(self, endpoint: Endpoint, decoder: Decoder[MessageT], name: str) -> None:
        self._url = f"tcp://{endpoint.address()}:{endpoint.port}"
        keys = endpoint.keys and (
            *key_pair(endpoint.keys, name),
            public_key(endpoint.keys, endpoint.name),
        )
        self.endpoint = endpoint
        self._malformed = MalformedCount()
        self._decoder = decoder
        self._name = name
        self._sequence = secrets.randbits(62)  # a restarted peer repeats none of the old ones
        self._first_sequence = self._sequence
        self._question = b""
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.immediate = True
        self._socket.sndhwm = 16
        self._socket.rcvhwm = 100_000  # room for roll calls while idle, or heartbeats would stall
        self._socket.maxmsgsize = endpoint.max_message_bytes
        if keys:
            self._socket.curve_publickey, self._socket.curve_secretkey = keys[:2]
            self._socket.curve_serverkey = keys[2]
        self._failures = self._socket.get_monitor_socket(_FAILED_HANDSHAKE)
        self._socket.connect(self._url)

    def ask(
        self, message: object, timeout_s: float, meanwhile: Callable[[], None] | None = None
    ) -> MessageT | None:
        """The answer, or None if none came in time. `meanwhile` runs while the server thinks."""
        self._sequence += 1
        self._question = wire.encode(self._sequence, message)
        sent = self._send_question()
        if meanwhile:
            meanwhile()
        return self._await_answer(timeout_s, _FIRST_RESEND_S, sent)

    def keep_waiting(self, timeout_s: float) -> MessageT | None:
        """The next answer to the last question, after one that only said to wait."""
        return self._await_answer(timeout_s, _LAST_RESEND_S, sent=True)

    def explain_silence(self, program: str) -> str:
        """The remedy for a server, run as `program`, that has not answered yet."""
        events = set()
        while self._failures.poll(0):
            events.add(recv_monitor_message(self._failures)["event"])
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            raise RunError(
                f"{self.endpoint} refuses the key of {self._name}; copy that .key file into "
                "its network.keys folder and restart it"
            )
        if not events:
            return f"start it with {program}"
        with suppress(zmq.ZMQError):  # ZeroMQ may have given this address up for good
            self._socket.disconnect(self._url)
        self._socket.connect(self._url)
        return "the handshake fails, so check that both ends have the same network.keys"

    def close(self) -> None:
        self._malformed.log_total()
        self._socket.disable_monitor()
        self._failures.close()
        self._socket.close()

    def _await_answer(self, timeout_s: float, interval_s: float, sent: bool) -> MessageT | None:
        resend_in_s = interval_s if sent else 0.0
        while timeout_s > 0:
            started = time.monotonic()
            if resend_in_s <= 0 and self._send_question():
                resend_in_s = interval_s = min(1.5 * interval_s, _LAST_RESEND_S)
            unsent = resend_in_s <= 0
            pause_s = min(timeout_s, _LAST_RESEND_S if unsent else resend_in_s)
            wanted = zmq.POLLIN | zmq.POLLOUT if unsent else zmq.POLLIN
            ready = self._socket.poll(math.ceil(1000 * pause_s), wanted)
            if ready & zmq.POLLIN and (answer := self._read()) is not None:
                return answer
            # Time in which this process did not run is not held against the server.
            spent_s = min(time.monotonic() - started, pause_s)
            timeout_s, resend_in_s = timeout_s - spent_s, resend_in_s - spent_s
        return None

    def _send_question(self) -> bool:
        try:
            self._socket.send(self._question, zmq.NOBLOCK)
        except zmq.Again:  # not connected yet
            return False
        return True

    def _read(self) -> MessageT | None:
        data = self._socket.recv()
        if not data:  # the server checks that we are there
            return None
        try:
            sequence, answer = self._decoder.decode(data)
        except wire.MalformedError as error:
            asked = range(self._first_sequence, self._sequence + 1)
            if isinstance(error, wire.VersionError) and error.sequence in asked:
                raise InputError(
                    f"{self.endpoint} speaks protocol version {error.version} and this program "
                    f"version {wire.VERSION}; install the same bahw on both hosts"
                ) from error
            self._malformed.add(str(error))
            return None
        return answer if sequence == self._sequence else None
