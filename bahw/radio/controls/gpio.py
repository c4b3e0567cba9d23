"""A beam's index on the GPIO pins of the SDR."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from bahw.config.front_end import GpioSettings
from bahw.radio.controls.interface import ArrayControl, Beam
from bahw.radio.interface import Direction

_STROBE_NS = 1000  # in a timed sweep, how long the index stands before the strobe, and that lasts


class PinWrite(NamedTuple):
    levels: int
    mask: int
    after_ns: int = 0  # from the moment at which the beam changes, in a timed sweep


class GpioPort(Protocol):
    """An SDR's pins. Bit k of `mask` and of `levels` is pin k of the bank."""

    def claim_pins(self, bank: str, mask: int) -> None:
        """Make them outputs, driven low."""

    def write_pins(self, bank: str, levels: int, mask: int) -> None: ...


class GpioControl(ArrayControl):
    """All the bits of an index change in one write, and no other pin is touched."""

    def __init__(self, settings: GpioSettings, port: GpioPort) -> None:
        self._settings, self._port = settings, port
        self._claimed = False

    def open(self, carrier_hz: float) -> None:
        self._port.claim_pins(self._settings.bank, _mask(self._settings.all_pins))
        self._claimed = True

    def face(self, direction: Direction) -> None:
        self._set(self._settings.transmit_pin, direction == "transmit")

    def select(self, direction: Direction, beam: Beam) -> None:
        for write in pin_writes(self._settings, beam):
            self._port.write_pins(self._settings.bank, write.levels, write.mask)

    def close(self) -> None:
        if self._claimed:
            self._claimed = False
            self.face("receive")

    def _set(self, pin: int | None, high: bool) -> None:
        if pin is not None:
            self._port.write_pins(self._settings.bank, high << pin, 1 << pin)


def pin_writes(settings: GpioSettings, beam: Beam) -> list[PinWrite]:
    """What selects that beam, in order."""
    assert beam.index is not None
    levels = _mask(pin for bit, pin in enumerate(settings.pins) if beam.index >> bit & 1)
    if settings.strobe_pin is None:
        return [PinWrite(levels, _mask(settings.pins))]
    strobe = 1 << settings.strobe_pin
    return [
        PinWrite(levels, _mask(settings.pins), -_STROBE_NS),
        PinWrite(strobe, strobe),
        PinWrite(0, strobe, _STROBE_NS),
    ]


def _mask(pins: Iterable[int]) -> int:
    return sum(1 << pin for pin in pins)
