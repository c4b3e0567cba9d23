"""The tree of devices, channels and attributes that a board shows its clients."""

import errno
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias
from xml.etree import ElementTree


class IioError(Exception):
    """A request that the board answers with a negative error number."""

    def __init__(self, number: int = errno.EINVAL) -> None:
        super().__init__(os.strerror(number))
        self.number = number


@dataclass(frozen=True)
class Attribute:
    """A sysfs file. It is read-only without `write` and write-only without `read`."""

    read: Callable[[], object] | None = None
    write: Callable[[str], None] | None = None


Attributes: TypeAlias = Mapping[str, Attribute]


class Buffer(Protocol):
    """One client's hold on a device's samples."""

    size_bytes: int

    def read(self, timeout_s: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self, orderly: bool) -> None: ...


class Stream(Protocol):
    """A device's DMA. Bit k of `mask` enables the channel with scan index k."""

    def set_kernel_blocks(self, count: int) -> None: ...

    def open(self, samples: int, mask: int, cyclic: bool) -> Buffer: ...


@dataclass(frozen=True)
class IioChannel:
    """`scan` is the index and the sample format of a channel that a buffer can carry."""

    id: str
    output: bool
    attributes: Attributes = field(default_factory=dict)
    name: str | None = None
    scan: tuple[int, str] | None = None


@dataclass(frozen=True)
class Device:
    name: str
    channels: Sequence[IioChannel] = ()
    attributes: Attributes = field(default_factory=dict)
    debug: Attributes = field(default_factory=dict)
    label: str | None = None
    stream: Stream | None = None
    buffer: Attributes = field(default_factory=dict)


# libiio validates what it parses, and complains on stderr about a document without a type.
_DOCUMENT_TYPE = "".join(
    f"<!ELEMENT {element} ANY><!ATTLIST {element}"
    + "".join(f" {key} CDATA #IMPLIED" for key in keys.split())
    + ">"
    for element, keys in {
        "context": "name description",
        "context-attribute": "name value",
        "device": "id name label",
        "channel": "id type name",
        "scan-element": "index format",
        "attribute": "name",
        "debug-attribute": "name",
        "buffer-attribute": "name",
    }.items()
)


class Tree:
    """Everything behind one URI. `facts` are what the host says of itself."""

    def __init__(
        self, model: str, devices: Sequence[Device], facts: Mapping[str, str] | None = None
    ) -> None:
        self._devices = {f"iio:device{number}": device for number, device in enumerate(devices)}
        self._by_any_name = {
            name: device
            for key, device in reversed(self._devices.items())
            for name in (device.name, device.label, key)
        }
        self.xml = _describe(model, self._devices, facts or {})

    def device(self, name: str) -> Device:
        """The device with this id, label or name."""
        if name not in self._by_any_name:
            raise IioError(errno.ENODEV)
        return self._by_any_name[name]

    def attribute(self, device_name: str, scope: str, channel: str, name: str) -> Attribute:
        """`scope` is INPUT or OUTPUT with a `channel`, else DEBUG, BUFFER or empty."""
        device = self.device(device_name)
        if channel:
            attributes = _channel(device, channel, scope == "OUTPUT").attributes
        else:
            attributes = {"DEBUG": device.debug, "BUFFER": device.buffer}.get(
                scope, device.attributes
            )
        if name not in attributes:
            raise IioError(errno.ENOENT)
        return attributes[name]


def _channel(device: Device, name: str, output: bool) -> IioChannel:
    for channel in device.channels:
        if channel.output == output and name in (channel.id, channel.name):
            return channel
    raise IioError(errno.ENXIO)


def _describe(model: str, devices: Mapping[str, Device], facts: Mapping[str, str]) -> bytes:
    root = ElementTree.Element("context", name="network", description=f"Virtual {model}")
    for name, value in {"hw_model": f"Virtual {model}", **facts}.items():
        _add(root, "context-attribute", name=name, value=value)
    for key, device in devices.items():
        node = _add(root, "device", id=key, name=device.name, label=device.label)
        for channel in device.channels:
            _describe_channel(node, channel)
        for name in device.attributes:
            _add(node, "attribute", name=name)
        for name in device.buffer:
            _add(node, "buffer-attribute", name=name)
        for name in device.debug:
            _add(node, "debug-attribute", name=name)
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{_DOCUMENT_TYPE}]>'
    return head.encode() + ElementTree.tostring(root)


def _describe_channel(parent: ElementTree.Element, channel: IioChannel) -> None:
    direction = "output" if channel.output else "input"
    node = _add(parent, "channel", id=channel.id, type=direction, name=channel.name)
    if channel.scan is not None:
        _add(node, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
    for name in channel.attributes:
        _add(node, "attribute", name=name)


def _add(parent: ElementTree.Element, tag: str, **keys: str | None) -> ElementTree.Element:
    given = {key: value for key, value in keys.items() if value is not None}
    return ElementTree.SubElement(parent, tag, given)
