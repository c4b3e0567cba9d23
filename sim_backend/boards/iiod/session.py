"""One client's conversation with a board."""

import errno
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import BinaryIO

from sim_backend.boards.iiod.commands import MAX_LINE_BYTES, Command, parse_command
from sim_backend.boards.iiod.tree import Attribute, Buffer, IioError, Stream, Tree

MAX_WRITE_BYTES = 16384
_VERSION = b"0.24.virtual\n"  # the client wants seven characters after the minor number


@dataclass
class VirtualHost:
    """What all the sessions of one board share. `lock` guards the counts and the board's state."""

    write_latency_s: float = 0.0
    answering: bool = True
    round_trips: int = 0
    malformed: int = 0
    lock: threading.Condition = field(default_factory=threading.Condition)


class _OutOfStepError(IioError):
    """The next command's start cannot be found, so the session ends after this answer."""


class Session:
    """Answers the commands on `incoming` until the client leaves."""

    def __init__(
        self, host: VirtualHost, tree: Tree, incoming: BinaryIO, send: Callable[[bytes], object]
    ) -> None:
        self._host = host
        self._tree = tree
        self._incoming = incoming
        self._send = send
        self._timeout_s = float("inf")
        self._buffers: dict[Stream, tuple[Buffer, str]] = {}  # each with its mask
        self._handlers: dict[str, Callable[[Command], bytes]] = {
            "PRINT": lambda _: _sized(tree.xml),
            "VERSION": lambda _: _VERSION,
            "TIMEOUT": self._set_timeout,
            "READ": self._read,
            "WRITE": self._write,
            "GETTRIG": lambda _: _status(-errno.ENOENT),
            "SET": self._set_kernel_blocks,
            "OPEN": self._open,
            "CLOSE": self._close,
            "READBUF": self._read_buffer,
            "WRITEBUF": self._write_buffer,
        }

    def run(self) -> None:
        try:
            while line := self._incoming.readline(MAX_LINE_BYTES + 1):
                if self._host.answering and not line.isspace():
                    self._send(self._answer(line))
        except _OutOfStepError as error:
            self._count_malformed()
            self._send(_status(-error.number))
        except EOFError:
            pass
        finally:
            for buffer, _ in self._buffers.values():
                buffer.close(orderly=False)

    def _answer(self, line: bytes) -> bytes:
        if len(line) > MAX_LINE_BYTES:
            raise _OutOfStepError
        if (command := parse_command(line)) is None:
            self._count_malformed()
            return _status(-errno.EINVAL)
        if command.verb == "EXIT":
            raise EOFError
        with self._host.lock:
            self._host.round_trips += 1
        if command.verb not in self._handlers:  # a newer client's probe; it then falls back
            return _status(-errno.EINVAL)
        try:
            return self._handlers[command.verb](command)
        except _OutOfStepError:
            raise
        except IioError as error:
            return _status(-error.number)

    def _count_malformed(self) -> None:
        with self._host.lock:
            self._host.malformed += 1

    def _payload(self, size: int) -> bytes:
        data = self._incoming.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _set_timeout(self, command: Command) -> bytes:
        self._timeout_s = command.number / 1e3 or float("inf")
        return _status(0)

    def _attribute(self, command: Command) -> Attribute:
        return self._tree.attribute(
            command.device, command.scope, command.channel, command.attribute
        )

    def _read(self, command: Command) -> bytes:
        if (read := self._attribute(command).read) is None:
            raise IioError(errno.EACCES)
        with self._host.lock:
            return _sized(str(read()).encode("latin-1") + b"\0")

    def _write(self, command: Command) -> bytes:
        if command.number > MAX_WRITE_BYTES:
            raise _OutOfStepError(errno.EFBIG)
        text = self._payload(command.number).partition(b"\0")[0].decode("latin-1")
        if (write := self._attribute(command).write) is None:
            raise IioError(errno.EACCES)
        if self._host.write_latency_s:
            time.sleep(self._host.write_latency_s)
        with self._host.lock:
            write(text.removesuffix("\n"))
        return _status(command.number)

    def _stream(self, command: Command) -> Stream:
        if (stream := self._tree.device(command.device).stream) is None:
            raise IioError
        return stream

    def _held(self, command: Command) -> tuple[Buffer, str]:
        if (held := self._buffers.get(self._stream(command))) is None:
            raise IioError(errno.EBADF)
        return held

    def _set_kernel_blocks(self, command: Command) -> bytes:
        self._stream(command).set_kernel_blocks(command.number)
        return _status(0)

    def _open(self, command: Command) -> bytes:
        stream = self._stream(command)
        if stream in self._buffers:
            raise IioError(errno.EBUSY)
        buffer = stream.open(command.number, int(command.mask, 16), command.cyclic)
        self._buffers[stream] = buffer, command.mask
        return _status(0)

    def _close(self, command: Command) -> bytes:
        buffer, _ = self._held(command)
        del self._buffers[self._stream(command)]
        buffer.close(orderly=True)
        return _status(0)

    def _read_buffer(self, command: Command) -> bytes:
        buffer, mask = self._held(command)
        if not 0 < command.number <= buffer.size_bytes:
            raise IioError
        data = buffer.read(self._timeout_s)[: command.number]
        return b"%d\n%s\n%s" % (len(data), mask.encode(), data)

    def _write_buffer(self, command: Command) -> bytes:
        buffer, _ = self._held(command)
        if not 0 < command.number <= buffer.size_bytes:
            raise IioError
        self._send(_status(0))
        buffer.write(self._payload(command.number))
        return _status(command.number)


def serve(host: VirtualHost, tree: Tree, client: socket.socket) -> None:
    with client.makefile("rb") as incoming:
        Session(host, tree, incoming, client.sendall).run()


def _status(number: int) -> bytes:
    return b"%d\n" % number


def _sized(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)
