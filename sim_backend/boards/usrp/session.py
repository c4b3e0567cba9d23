"""One connection of the SoapySDR module in module.cpp, which also describes the protocol."""

import select
import socket
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.iiod.session import VirtualHost
from sim_backend.boards.iiod.tree import IioError
from sim_backend.boards.usrp.device import ANTENNAS, CLOCK_SOURCES, MOST_GAIN_DB, Usrp
from sim_backend.boards.usrp.streams import HAS_TIME, ReceiveStream, TransmitStream

_TRANSMIT = "0"  # SoapySDR's number for that direction
_MAX_LINE_BYTES = 1024
_MAX_SAMPLES = 2**26
_LONGEST_WAIT_S = 5.0
_HANDOVER_S = 0.5  # a program's next connection may arrive just before its last one has gone


class UsrpSession:
    """Answers the module until it leaves. A connection controls the device or is one stream."""

    def __init__(self, host: VirtualHost, usrp: Usrp, client: socket.socket) -> None:
        self._host, self._usrp, self._client = host, usrp, client
        self._incoming = client.makefile("rb")
        self._stream: ReceiveStream | TransmitStream | None = None
        self._channels = 0
        self._last: Complex | None = None
        self._owns = False

    def run(self) -> None:
        try:
            while line := self._next_line():
                if self._host.answering:
                    self._client.sendall(self._answer(line.decode("latin-1").split()))
        finally:
            self._incoming.close()
            if isinstance(self._stream, TransmitStream):
                self._stream.stop()
            with self._host.lock:
                self._usrp.claimed &= not self._owns
                self._host.lock.notify_all()

    def _next_line(self) -> bytes:
        """The module waits for each answer, so nothing is ever left in the reader's buffer."""
        if isinstance(stream := self._stream, TransmitStream):
            while not select.select([self._client], [], [], stream.dry_in_s)[0]:
                stream.run_dry()
        return self._incoming.readline(_MAX_LINE_BYTES)

    def _answer(self, words: list[str]) -> bytes:
        try:
            if self._stream is not None:
                return self._on_stream(words)
            with self._host.lock:
                self._host.round_trips += 1
                return _ok(self._on_device(words))
        except (ValueError, LookupError, OverflowError, IioError) as error:
            return f"error {' '.join(str(error).split())}\n".encode()

    def _on_device(self, words: list[str]) -> object:
        usrp = self._usrp
        match words:
            case ["claim"]:
                if not self._host.lock.wait_for(lambda: not usrp.claimed, _HANDOVER_S):
                    raise ValueError("another program has claimed the device")
                usrp.claimed = self._owns = True
            case ["channels"]:
                return usrp.first_channel + usrp.chains
            case ["bank"]:
                return usrp.bank
            case ["most_gain", way]:
                return MOST_GAIN_DB[way == _TRANSMIT]
            case ["clock", name]:
                _require(name, CLOCK_SOURCES)
            case ["antenna", way, _, name]:
                _require(name, ANTENNAS[way == _TRANSMIT])
            case ["get", name, way, channel]:
                return usrp.get(name, way == _TRANSMIT, int(channel))
            case ["set", name, way, channel, value]:
                usrp.set(name, way == _TRANSMIT, int(channel), float(value))
            case ["gpio", name, value, mask]:
                usrp.write_gpio(name, int(value), int(mask))
            case ["stream", way, *channels]:
                wired = range(usrp.first_channel, usrp.first_channel + usrp.chains)
                kind: Callable[[Usrp, list[int]], ReceiveStream | TransmitStream]
                kind = TransmitStream if way == _TRANSMIT else ReceiveStream
                self._stream = kind(usrp, [wired.index(int(channel)) for channel in channels])
                self._channels = len(channels)
            case _:
                raise ValueError("unknown request")
        return 0

    def _on_stream(self, words: list[str]) -> bytes:
        stream = self._stream
        match words:
            case ["activate", samples] if isinstance(stream, ReceiveStream):
                return _ok(stream.activate(int(samples)))
            case ["deactivate"] if isinstance(stream, ReceiveStream):
                return _ok(stream.deactivate())
            case ["activate", _] | ["deactivate"]:
                return _ok(0)
            case ["read", samples, wait] if isinstance(stream, ReceiveStream):
                code, time_ns, iq = stream.read(int(samples), _seconds(wait))
                return (
                    _ok(code, 0, 0) if iq is None else _ok(code, HAS_TIME, time_ns) + iq.tobytes()
                )
            case ["write", samples, flags, wait, same] if isinstance(stream, TransmitStream):
                if same != "1" or self._last is None:
                    self._last = self._samples(int(samples))
                return _ok(stream.write(self._last, int(flags), _seconds(wait)))
            case ["status", wait] if isinstance(stream, TransmitStream):
                return _ok(*stream.status(_seconds(wait)))
        raise ValueError("unknown request")

    def _samples(self, samples: int) -> Complex:
        count = samples * self._channels
        if not 0 < count <= _MAX_SAMPLES or len(data := self._incoming.read(8 * count)) < 8 * count:
            raise ConnectionAbortedError  # the next request's start cannot be found
        return np.nan_to_num(np.frombuffer(data, np.complex64)).reshape(self._channels, samples)


def _ok(*values: object) -> bytes:
    return f"ok {' '.join(map(str, values))}\n".encode()


def _seconds(microseconds: str) -> float:
    return min(max(int(microseconds) / 1e6, 0), _LONGEST_WAIT_S)


def _require(name: str, choices: tuple[str, ...]) -> None:
    if name not in choices:
        raise ValueError(f"{name} is none of {', '.join(choices)}")
