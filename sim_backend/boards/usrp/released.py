"""The requests of the module that earlier releases compile, so that their UEs still join.

That module knows no families, times or ports, and leaves the transmit buffer to the server. So it
gets the device that it was written for, which forgives all that and holds 250 ms of signal.
"""

import select
import socket
import time
from collections import deque

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.iiod.session import VirtualHost
from sim_backend.boards.usrp.device import Usrp
from sim_backend.boards.usrp.session import UsrpSession, ok, seconds
from sim_backend.boards.usrp.streams import END_BURST, TIMEOUT, TransmitStream

_FIRST_WORDS = (b"claim", b"strea")  # of `claim` and `stream`, which begin its connections
_UNDERFLOW = -7
_QUEUE_NS = 250_000_000


def serve_usrp(
    host: VirtualHost, usrp: Usrp, senders: list[TransmitStream], client: socket.socket
) -> None:
    """Answer a connection of either module."""
    released = client.recv(5, socket.MSG_PEEK | socket.MSG_WAITALL) in _FIRST_WORDS
    (ReleasedSession if released else UsrpSession)(host, usrp, senders, client).run()


class ReleasedSession(UsrpSession):
    def __init__(
        self, host: VirtualHost, usrp: Usrp, senders: list[TransmitStream], client: socket.socket
    ) -> None:
        super().__init__(host, usrp, senders, client)
        self._block: Complex | None = None
        self._dry_ns: int | None = None  # while it plays
        self._ending = False
        self._messages: deque[tuple[int, int]] = deque(maxlen=1000)

    def _next_line(self) -> bytes:
        """The module waits for each answer, so nothing is ever left in the reader's buffer."""
        while self._dry_ns and not select.select([self._client], [], [], self._left_s())[0]:
            self._run_dry()
        return super()._next_line()

    def _on_device(self, words: list[str]) -> tuple[object, ...]:
        match words:
            case ["claim"]:
                super()._on_device(["take"])
                self._usrp.forgiving = True
                return (0,)
            case ["channels"]:
                return (self._usrp.channels,)
            case ["bank"]:
                return self._usrp.family.connector[:1]
            case ["most_gain", way]:
                return super()._on_device(["gains", way])[1:]
            case ["clock", name]:
                words = ["clock_source", name]
            case ["set" | "gpio", *_]:
                words = [*words, "0"]
            case ["stream", way, *channels]:
                words = ["open", way, "0", *channels]
        return super()._on_device(words)

    def _on_stream(self, words: list[str]) -> bytes:
        stream = self._stream
        if not isinstance(stream, TransmitStream):
            timeless = ["activate", "0", "0", *words[1:]] if words[:1] == ["activate"] else words
            return super()._on_stream(timeless)
        match words:
            case ["activate", _] | ["deactivate"]:
                return ok(0)
            case ["write", samples, flags, wait_us, same]:
                iq = self._block if same == "1" else None
                iq = self._samples(int(samples)) if iq is None else iq
                return ok(self._write(stream, iq, int(flags), seconds(wait_us)))
            case ["status", wait_us]:
                if not self._messages:
                    wait_s = seconds(wait_us)
                    time.sleep(min(wait_s, self._left_s()) if self._dry_ns else wait_s)
                    self._run_dry()
                return ok(*(self._messages.popleft() if self._messages else (TIMEOUT, 0)))
        raise ValueError("unknown request")

    def _write(self, stream: TransmitStream, iq: Complex, flags: int, timeout_s: float) -> int:
        """Each burst repeats one period, whole numbers of which make up its writes."""
        self._run_dry()
        self._block = iq
        if flags & END_BURST:
            self._ending = self._dry_ns is not None
            self._messages.extend([] if self._ending else [(0, END_BURST)])
            return int(iq.shape[1])
        continues = self._dry_ns is not None and not self._ending
        wait_s = self._left_s() - continues * _QUEUE_NS / 1e9
        time.sleep(np.clip(wait_s, 0, timeout_s))
        if wait_s > timeout_s:
            return TIMEOUT
        if not continues:
            stream.load(iq)
            if stream.play(0, None)[0]:
                return TIMEOUT
            self._dry_ns, self._ending = time.monotonic_ns(), False
        self._dry_ns = (self._dry_ns or 0) + round(1e9 * iq.shape[1] / self._usrp.rate_hz(True))
        return int(iq.shape[1])

    def _left_s(self) -> float:
        return max((self._dry_ns or 0) - time.monotonic_ns(), 0) / 1e9

    def _run_dry(self) -> None:
        if self._dry_ns and not self._left_s() and isinstance(self._stream, TransmitStream):
            self._messages.append((0, END_BURST) if self._ending else (_UNDERFLOW, 0))
            self._dry_ns, self._ending = None, False
            self._stream.stop()
