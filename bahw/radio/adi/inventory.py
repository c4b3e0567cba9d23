"""What an IIO host reports of itself, as plain values that can be saved and served again."""

import re
import statistics
import time
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from bahw.radio.adi.host import Host

# Anything else that a host says of itself may identify the board or its network.
_KEPT_FACTS = re.compile(
    r"hw_(model|model_variant|carrier|mezzanine|name|vendor)|fw_version|hdl_system_id|dtoverlay"
    r"|local,kernel|ad9361-phy,(model|xo_correction)"
)
_IDENTIFYING = re.compile(r"serial|unique|uid|(^|_)(mac|ip|addr|address|host(name)?)($|_)")
# Reading other debug attributes can start a test in the chip.
_HARMLESS_DEBUG = re.compile(r"adi,.*|loopback|bist_(tone|prbs)|.*_version|pl_ddr_fifo_enable")

BufferStep: TypeAlias = Literal["open", "transfer"]


class SavedAttribute(Struct, omit_defaults=True):
    """Its `value`, or the `errno` of reading it; neither if it was not read.

    `writes` holds the values whose writing went wrong: each with its errno, or with the different
    value that was read back.
    """

    value: str | None = None
    errno: int = 0
    writes: dict[str, int | str] = {}


class SavedChannel(Struct, omit_defaults=True):
    """`scan` is the index and the sample format of a channel that a buffer can carry."""

    id: str
    output: bool
    attributes: dict[str, SavedAttribute]
    name: str | None = None
    scan: tuple[int, str] | None = None


class SavedDevice(Struct, omit_defaults=True):
    id: str
    name: str | None = None
    label: str | None = None
    channels: list[SavedChannel] = []
    attributes: dict[str, SavedAttribute] = {}
    debug: dict[str, SavedAttribute] = {}
    buffer: dict[str, SavedAttribute] = {}
    buffer_errnos: dict[BufferStep, int] = {}


class Inventory(Struct, omit_defaults=True):
    """One host. `read_s` is the median time of reading an attribute."""

    devices: list[SavedDevice]
    iiod: str = ""
    facts: dict[str, str] = {}
    read_s: float = 0.0


def take_inventory(host: Host) -> Inventory:
    """Read every attribute that can be read safely. Nothing is written."""
    reader = _AttributeReader()
    with host.doing("listing its devices"):
        devices = [reader.device(device) for device in host.context.devices]
    facts = {key: text for key, text in host.context.attrs.items() if _KEPT_FACTS.fullmatch(key)}
    iiod = ".".join(map(str, host.context.version))
    return Inventory(devices, iiod, facts, round(statistics.median(reader.times_s or [0]), 6))


class _AttributeReader:
    def __init__(self) -> None:
        self.times_s: list[float] = []

    def device(self, device: Any) -> SavedDevice:
        return SavedDevice(
            id=device.id,
            name=device.name,
            label=device.label,
            channels=[self._channel(channel) for channel in device.channels],
            attributes=self._all(device.attrs),
            debug={
                name: self._one(attribute) if _HARMLESS_DEBUG.fullmatch(name) else SavedAttribute()
                for name, attribute in device.debug_attrs.items()
            },
            buffer=self._all(device.buffer_attrs),
        )

    def _channel(self, channel: Any) -> SavedChannel:
        scan = (channel.index, _spell(channel.data_format)) if channel.scan_element else None
        attributes = self._all(channel.attrs)
        return SavedChannel(channel.id, bool(channel.output), attributes, channel.name, scan)

    def _all(self, attributes: Mapping[str, Any]) -> dict[str, SavedAttribute]:
        return {name: self._one(attribute) for name, attribute in attributes.items()}

    def _one(self, attribute: Any) -> SavedAttribute:
        if _IDENTIFYING.search(attribute.name.lower()):
            return SavedAttribute()
        start_s = time.perf_counter()
        try:
            value = attribute.value
        except ConnectionError:  # the host has gone, and each further read would wait for it
            raise
        except OSError as error:
            return SavedAttribute(errno=abs(error.errno or 0))
        except UnicodeDecodeError:
            return SavedAttribute()
        self.times_s.append(time.perf_counter() - start_s)
        return SavedAttribute(value)


def _spell(form: Any) -> str:
    """A sample format as the kernel writes it, such as le:S12/16>>0."""
    sign = "s" if form.is_signed else "u"
    sign = sign.upper() if form.is_fully_defined else sign
    return f"{'be' if form.is_be else 'le'}:{sign}{form.bits}/{form.length}>>{form.shift}"
