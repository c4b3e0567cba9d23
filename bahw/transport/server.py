"""The answering end of a ZeroMQ connection."""

import ipaddress
import logging
import math
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import zmq
from zmq.auth.thread import ThreadAuthenticator

from bahw.errors import InputError, RunError
from bahw.protocol import wire
from bahw.protocol.messages import Refusal
from bahw.protocol.wire import Decoder, MessageT
from bahw.transport.keys import AllowedKeys, key_pair

FROZEN_AFTER_S = 3.0
"""A peer whose process does not run for so long is disconnected."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Endpoint:
    """A server as both ends see it. `name` picks its key and `title` is for messages."""

    name: str
    title: str
    host: str
    port: int
    keys: Path | None
    max_message_bytes: int

    def __str__(self) -> str:
        return f"{self.title} at {self.host}:{self.port}"

    def address(self) -> ipaddress.IPv4Address:
        try:
            return ipaddress.IPv4Address(socket.gethostbyname(self.host))
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"network.{self.name}_host is {self.host!r}, which has no IPv4 address; "
                "correct the name or give the address"
            ) from error


@dataclass(frozen=True)
class Incoming(Generic[MessageT]):
    """`key` is the sender's public key, if the server asks for one."""

    peer: bytes
    key: bytes | None
    sequence: int
    message: MessageT


class MalformedCount:
    """Logs the first, the tenth, the hundredth and so on, so that a flood cannot fill the log."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, reason: str) -> None:
        self._count += 1
        if math.log10(self._count).is_integer():
            _log.warning("dropped a malformed message (%d so far): %.120r", self._count, reason)

    def log_total(self) -> None:
        if self._count:
            _log.warning("malformed messages dropped: %d", self._count)


class Server(Generic[MessageT]):
    """Receives typed requests and never blocks on a peer. Counts what it drops in `malformed`."""

    def __init__(self, endpoint: Endpoint, decoder: Decoder[MessageT], insecure: bool) -> None:
        address = endpoint.address()
        if not (address.is_loopback or endpoint.keys or insecure):
            raise InputError(
                f"anyone who can reach {endpoint} could use it; make keys with `bahw keys` and "
                "set network.keys, or pass --insecure on a network that you trust"
            )
        self.malformed = MalformedCount()
        self._decoder = decoder
        self._context = zmq.Context()
        self._allowed: AllowedKeys | None = None
        self._authenticator: ThreadAuthenticator | None = None
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 200
        self._socket.router_mandatory = True
        self._socket.maxmsgsize = endpoint.max_message_bytes
        self._socket.hwm = 16
        self._socket.heartbeat_ivl = 500
        self._socket.heartbeat_timeout = round(1000 * FROZEN_AFTER_S)
        self._alarm, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._poller = zmq.Poller()
        for source in (self._socket, self._alarm):
            self._poller.register(source, zmq.POLLIN)
        try:
            if endpoint.keys:
                self._require_keys(endpoint.keys, endpoint.name)
            self._bind(endpoint, address)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float) -> Incoming[MessageT] | None:
        """The next request; None if none came in time, it was malformed, or `wake` was called."""
        ready = dict(self._poller.poll(math.ceil(1000 * timeout_s)))
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        if self._socket not in ready:
            return None
        peer, *parts = self._socket.recv_multipart(copy=False)
        try:
            if len(parts) != 1:
                raise wire.MalformedError(f"{len(parts)} parts")
            key = str(parts[0]["User-Id"]).encode() if self._allowed else None
            return Incoming(peer.bytes, key, *self._decoder.decode(parts[0].bytes))
        except wire.MalformedError as error:
            if isinstance(error, wire.VersionError):
                self._send(peer.bytes, wire.header(error.sequence))
            self.malformed.add(str(error))
            return None

    def wake(self) -> None:
        """End the present or the next `receive` at once. Any thread may call this."""
        with suppress(BlockingIOError):  # it has been rung often enough
            self._ringer.send(b"!")

    def reply(self, request: Incoming[MessageT], message: object) -> None:
        self._send(request.peer, wire.encode(request.sequence, message))

    def is_connected(self, peer: bytes) -> bool:
        """False once the peer has exited, been killed or stayed frozen."""
        return self._send(peer, b"")

    def refuse_impostor(self, request: Incoming[MessageT], name: str) -> Refusal | None:
        """A key is good for the id that its file is named after, and for no other."""
        if self._allowed is None or self._allowed.key_of(name) == request.key:
            return None
        return Refusal(f"this key is not that of {name}; make one for that id with `bahw keys`")

    def close(self) -> None:
        self.malformed.log_total()
        for each in (self._socket, self._alarm, self._ringer):
            each.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _send(self, peer: bytes, data: bytes) -> bool:
        try:
            self._socket.send_multipart([peer, data], zmq.NOBLOCK, copy=len(data) < 2**16)
        except zmq.ZMQError as error:
            # A full queue loses the reply, and the peer asks again.
            return error.errno == zmq.EAGAIN
        return True

    def _require_keys(self, folder: Path, name: str) -> None:
        self._socket.curve_publickey, self._socket.curve_secretkey = key_pair(folder, name)
        self._socket.curve_server = True
        self._allowed = AllowedKeys(folder)
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self._allowed)

    def _bind(self, endpoint: Endpoint, address: ipaddress.IPv4Address) -> None:
        try:
            self._socket.bind(f"tcp://{address}:{endpoint.port}")
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise RunError(
                    f"cannot start {endpoint}: the port is in use; stop the program that has "
                    "it, or choose another --base-port"
                ) from error
            raise InputError(
                f"cannot start {endpoint} ({zmq.strerror(error.errno or 0)}); set "
                f"network.{endpoint.name}_host to an address of this host"
            ) from error
