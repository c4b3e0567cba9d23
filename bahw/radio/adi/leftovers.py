"""Undoing what an earlier program left on a board.

A board keeps every setting until it reboots. Firmware versions differ in what they offer, so
nothing here needs a device or an attribute to exist.
"""

import errno
from collections.abc import Mapping
from typing import Any

from bahw.radio.adi.host import Host

_UNSUPPORTED = (errno.EINVAL, errno.ENODEV, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES)
_PLUTO_OUTPUTS = 3


def restore(attributes: Mapping[str, Any], **values: object) -> None:
    """Give each attribute that exists its value, unless it has that value already."""
    for name, value in values.items():
        if (attribute := attributes.get(name)) is None:
            continue
        present = read(attribute)
        if present is not None and _same(present, str(value)):
            continue
        try:
            attribute.value = str(value)
        except OSError as error:
            # One that can be neither read nor written does not work on this firmware.
            if present is not None or error.errno not in _UNSUPPORTED:
                raise


def read(attribute: Any) -> str | None:
    """An attribute's value, or None if the board has none to give."""
    try:
        return None if attribute is None else str(attribute.value)
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            return None
        raise


def stop_tdd_engine(host: Host) -> None:
    """Stop the FPGA's TDD engine, so that buffers start at once and pins set the direction."""
    if (engine := host.find("iio-axi-tdd-0") or host.find("axi-core-tdd")) is None:
        return
    if "enable" not in engine.attrs:  # the older core, which gates nothing once it is off
        restore(engine.attrs, en=0)
        return
    outputs = {channel.id: channel.attrs for channel in engine.channels}
    levels = {"channel0": 1, "channel1": 1, "channel2": 0}  # both DMA triggers, and not the pins
    if len(outputs) == _PLUTO_OUTPUTS:
        _release_phaser_pin(host)
        # Which level of channel 2 lets a Pluto transmit depends on its FPGA image, so an
        # engine that rests as it booted is left alone. The rest is as ADI's radar scripts end.
        if (read(engine.attrs["enable"]), read(outputs["channel1"]["polarity"])) == ("0", "1"):
            return
        levels = {"channel1": 1, "channel2": 0}
    engine.attrs["enable"].value = "0"
    for name in levels.keys() & outputs.keys():
        restore(outputs[name], enable=0, polarity=levels[name])
    # An output rests at the polarity that it had when the engine was last enabled.
    for name in outputs.keys() - levels.keys():
        restore(outputs[name], enable=0)
    engine.attrs["enable"].value = "1"
    engine.attrs["enable"].value = "0"


def _release_phaser_pin(host: Host) -> None:
    pins = host.find("one-bit-adc-dac")
    for pin in pins.channels if pins else ():
        if pin.output and "PHASER_ENABLE" in host.names(pin):
            restore(pin.attrs, raw=0)


def _same(present: str, wanted: str) -> bool:
    try:
        return float(present) == float(wanted.split()[0])
    except ValueError:
        return present == wanted
