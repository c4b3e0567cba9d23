"""One connection of the SoapySDR module in module.cpp, which also describes the protocol."""

import socket
import sys
import time
from contextlib import suppress

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.iiod.session import VirtualHost
from sim_backend.boards.iiod.tree import IioError
from sim_backend.boards.usrp.device import SOURCES, Usrp
from sim_backend.boards.usrp.streams import HAS_TIME, TIMEOUT, ReceiveStream, TransmitStream

_TRANSMIT = "0"  # SoapySDR's number for that direction
_MAX_LINE_BYTES = 1024
_MAX_SAMPLES = 2**26
_LONGEST_WAIT_S = 5.0
_HANDOVER_S = 0.5  # a program's next connection may arrive just before its last one has gone
_LONGEST_NAP_S = 0.02
_REPORT = np.dtype([("turn", "i8"), ("dry_ns", "i8")])


class UsrpSession:
    """Answers the module until it leaves.

    A connection controls the device, is one stream, or follows the buffer of the last transmit
    stream, which `senders` holds.
    """

    def __init__(
        self, host: VirtualHost, usrp: Usrp, senders: list[TransmitStream], client: socket.socket
    ) -> None:
        self._host, self._usrp, self._senders, self._client = host, usrp, senders, client
        self._incoming = client.makefile("rb")
        self._stream: ReceiveStream | TransmitStream | None = None
        self._channels = 0
        self._owns = False

    def run(self) -> None:
        try:
            while line := self._next_line():
                if (words := line.decode("latin-1").split()) == ["follow"] and self._senders:
                    self._client.sendall(ok())
                    return self._follow(self._senders[-1])
                if self._host.answering:
                    self._client.sendall(self._answer(words))
        finally:
            self._incoming.close()
            if isinstance(self._stream, TransmitStream):
                self._stream.stop()
            with self._host.lock:
                self._usrp.claimed &= not self._owns
                self._host.lock.notify_all()

    def _next_line(self) -> bytes:
        return self._incoming.readline(_MAX_LINE_BYTES)

    def _follow(self, stream: TransmitStream) -> None:
        """Wake when the buffer would be empty, and only then read how it has been filled.

        What goes back is a message's code, or the number of a turn that has run dry.
        """
        unread = b""
        while True:
            looked_ns, flags = time.monotonic_ns(), socket.MSG_DONTWAIT * bool(stream.dry_ns)
            with suppress(BlockingIOError):
                while data := self._client.recv(2**16, flags):
                    unread, flags = unread + data, socket.MSG_DONTWAIT
                    if sys.platform == "linux":  # TCP holds reports back while others are unacked
                        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                return
            if whole := len(unread) // _REPORT.itemsize:
                stream.fed(*np.frombuffer(unread, _REPORT, whole)[-1].item())
                unread = unread[whole * _REPORT.itemsize :]
            if turn := stream.run_dry(looked_ns):
                self._client.sendall(np.int32(turn).tobytes())
            faults = self._usrp.faults
            while faults.messages:
                self._client.sendall(np.int32(faults.messages.popleft()).tobytes())
            if faults.stalled or not self._host.answering:
                self._client.sendall(np.int32(TIMEOUT).tobytes())
            if (dry_ns := stream.dry_ns) is not None:
                time.sleep(min(max(dry_ns - time.monotonic_ns(), 0) / 1e9, _LONGEST_NAP_S))

    def _answer(self, words: list[str]) -> bytes:
        try:
            if self._stream is not None:
                return self._on_stream(words)
            with self._host.lock:
                self._host.round_trips += 1
                return ok(*self._on_device(words))
        except (ValueError, LookupError, OverflowError, IioError) as error:
            return f"error {' '.join(str(error).split())}\n".encode()

    def _on_device(self, words: list[str]) -> tuple[object, ...]:
        usrp, family = self._usrp, self._usrp.family
        match words:
            case ["gpio", name, value, mask, stamp]:
                usrp.write_gpio(name, int(value), int(mask), int(stamp))
            case ["set", name, way, channel, value, stamp]:
                usrp.set(name, way == _TRANSMIT, int(channel), float(value), int(stamp))
            case ["get", name, way, channel]:
                return (usrp.get(name, way == _TRANSMIT, int(channel)),)
            case ["time"]:
                return (usrp.clock.read() * family.has_clock,)
            case ["time", device_ns]:
                usrp.clock.set(int(device_ns))
            case ["take"]:
                if not self._host.lock.wait_for(lambda: not usrp.claimed, _HANDOVER_S):
                    raise ValueError("another program has claimed the device")
                usrp.claimed = self._owns = True
                usrp.forgiving = False
                return family.driver_key, usrp.channels, int(family.has_clock), int(family.is_usrp)
            case ["banks"]:
                return family.banks
            case ["gains", way]:
                return 0, family.most_gain_db[way == _TRANSMIT]
            case ["clock_source", name]:
                usrp.choose_clock(_one_of(name, SOURCES))
            case ["time_source", name]:
                _one_of(name, SOURCES)
            case ["locked"]:
                return (str(usrp.locked).lower(),)
            case ["antennas", way]:
                return family.antennas[way == _TRANSMIT]
            case ["antenna", way, channel, name]:
                _one_of(name, family.antennas[way == _TRANSMIT])
                if way != _TRANSMIT:
                    usrp.choose_port(int(channel), name)
            case ["open", way, through_dram, *channels]:
                wired = range(usrp.first_channel, usrp.first_channel + usrp.chains)
                chains = [wired.index(int(channel)) for channel in channels]
                self._channels = len(chains)
                if way != _TRANSMIT:
                    self._stream = ReceiveStream(usrp, chains)
                else:
                    self._stream = TransmitStream(usrp, chains, through_dram == "1")
                    self._senders[:] = [self._stream]
                    return self._stream.describe()
            case _:
                raise ValueError("unknown request")
        return ()

    def _on_stream(self, words: list[str]) -> bytes:
        stream = self._stream
        match words:
            case ["activate", flags, stamp, samples] if isinstance(stream, ReceiveStream):
                return ok(stream.activate(int(flags), int(stamp), int(samples)))
            case ["deactivate"] if isinstance(stream, ReceiveStream):
                return ok(stream.deactivate())
            case ["read", samples, wait_us] if isinstance(stream, ReceiveStream):
                *values, iq = stream.read(int(samples), seconds(wait_us))
                return ok(*values) + (b"" if iq is None else iq.tobytes())
            case ["play", samples, host_ns, flags, stamp] if isinstance(stream, TransmitStream):
                if int(samples):
                    stream.load(self._samples(int(samples)))
                timed = int(flags) & HAS_TIME
                return ok(*stream.play(int(host_ns), int(stamp) if timed else None))
            case ["stop", host_ns] if isinstance(stream, TransmitStream):
                stream.stop(int(host_ns))
                return ok()
        raise ValueError("unknown request")

    def _samples(self, samples: int) -> Complex:
        count = samples * self._channels
        if not 0 < count <= _MAX_SAMPLES or len(data := self._incoming.read(8 * count)) < 8 * count:
            raise ConnectionAbortedError  # the next request's start cannot be found
        iq = np.frombuffer(data, np.complex64).reshape(self._channels, samples)
        return iq if np.isfinite(iq.view(np.float32)).all() else np.nan_to_num(iq)


def ok(*values: object) -> bytes:
    return f"ok {' '.join(map(str, values))}\n".encode()


def seconds(microseconds: str) -> float:
    return min(max(int(microseconds) / 1e6, 0), _LONGEST_WAIT_S)


def _one_of(name: str, choices: tuple[str, ...]) -> str:
    if name not in choices:
        raise ValueError(f"{name} is none of {', '.join(choices)}")
    return name
