"""A board that a saved report describes. It answers as the real one did, and is not on the air."""

import errno
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from bahw.bench.report import load_report
from bahw.errors import InputError
from bahw.radio.adi.inventory import Inventory, SavedAttribute, SavedDevice
from sim_backend.boards.board import VirtualBoard
from sim_backend.boards.iiod.session import VirtualHost, serve
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel, IioError, Tree
from sim_backend.boards.parts.dma import MAX_BLOCK_BYTES
from sim_backend.boards.server import TcpServer

_LONGEST_DELAY_S = 1.0


class SavedBoard:
    """Serves each of `hosts` on its port, from `start` until `stop`. None stays unreachable.

    An attribute keeps what is written to it, unless the real board refused or changed that very
    value. Buffers take any samples and give zeros. `rest` stands in for the radio's other part, a
    USRP or an array's web server, of which a report holds no description.
    """

    def __init__(
        self,
        name: str,
        hosts: list[Inventory | None],
        ports: list[int],
        rest: VirtualBoard | None = None,
    ) -> None:
        if len(hosts) != len(ports):
            remedy = "give it a radio.array_uri" if len(hosts) > 1 else "remove radio.array_uri"
            raise InputError(f"the report has {len(hosts)} hosts for {name}; {remedy}")
        self.ports = rest.ports if rest else ports
        self._name, self._hosts, self._rest = name, dict(zip(ports, hosts, strict=True)), rest
        self._servers: list[TcpServer] = []

    def start(self) -> None:
        if self._rest:
            self._rest.start(except_at=self._hosts)
        for port, host in self._hosts.items():
            if host is not None:
                tree = Tree("saved board", [_device(each) for each in host.devices], host.facts)
                state = VirtualHost(min(max(host.read_s, 0), _LONGEST_DELAY_S))
                owner = f"the saved board of {self._name}"
                self._servers.append(TcpServer(partial(serve, state, tree), port, owner))

    def stop(self) -> None:
        while self._servers:
            self._servers.pop().close()
        if self._rest:
            self._rest.stop()


def saved_hosts(path: Path, name: str) -> list[Inventory | None]:
    radios = {key: radio for key, radio in load_report(path).radios.items() if radio.hosts}
    if name not in radios:
        raise InputError(
            f"{path} describes the ADI boards of {', '.join(radios) or 'no radio'}, not of {name}; "
            "set radio.virtual.report for those radios only"
        )
    return radios[name].hosts


def _device(saved: SavedDevice) -> Device:
    channels = [
        IioChannel(each.id, each.output, _attributes(each.attributes), each.name, each.scan)
        for each in saved.channels
    ]
    return Device(
        saved.name or saved.id,
        channels,
        _attributes(saved.attributes),
        _attributes(saved.debug),
        saved.label,
        _Samples(saved) if any(channel.scan for channel in channels) else None,
        _attributes(saved.buffer),
    )


def _attributes(saved: Mapping[str, SavedAttribute]) -> dict[str, Attribute]:
    return {name: _attribute(each) for name, each in saved.items()}


def _attribute(saved: SavedAttribute) -> Attribute:
    value = saved.value or "0"

    def read() -> str:
        if saved.errno:
            raise IioError(abs(saved.errno))
        return value.encode("ascii", "replace").decode()

    def write(text: str) -> None:
        nonlocal value
        if isinstance(outcome := saved.writes.get(text, text), int):
            raise IioError(abs(outcome) or errno.EIO)
        value = outcome

    return Attribute(read, write)


class _Samples:
    """A device's stream, and its buffer too."""

    def __init__(self, saved: SavedDevice) -> None:
        self._errnos = saved.buffer_errnos
        self.size_bytes = 0

    def set_kernel_blocks(self, count: int) -> None:
        pass

    def open(self, samples: int, mask: int, cyclic: bool) -> "_Samples":
        self.size_bytes = 2 * samples * mask.bit_count()
        if number := self._errnos.get("open", errno.ENOMEM * (self.size_bytes > MAX_BLOCK_BYTES)):
            raise IioError(abs(number))
        return self

    def read(self, timeout_s: float) -> bytes:
        self.write(b"")
        return bytes(self.size_bytes)

    def write(self, data: bytes) -> None:
        if number := self._errnos.get("transfer"):
            raise IioError(abs(number))

    def close(self, orderly: bool) -> None:
        pass
