"""The FPGA's TDD engine, reduced to one steady level on each output."""

from collections.abc import Callable, Sequence

from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel
from sim_backend.boards.iiod.values import Setting

_COUNTS_PER_MS = 250_000
_MAX_COUNT = 2**32 - 1
_IDLE, _RUNNING = 0, 3


class _Time:
    """A count of clock cycles, shown as NAME_raw and as NAME_ms."""

    def __init__(self, name: str, limits: values.Limits) -> None:
        self.count = Setting(0, limits.integers(0, _MAX_COUNT))

        def write_ms(text: str) -> None:
            count = round(values.decimal(text) * _COUNTS_PER_MS)
            self.count.value = limits.integer(count, 0, _MAX_COUNT)

        self.attributes = {
            f"{name}_raw": self.count.attribute,
            f"{name}_ms": Attribute(lambda: f"{self.count.value / _COUNTS_PER_MS:.6f}", write_ms),
        }


class _Output:
    def __init__(self, number: int, polarity: int, limits: values.Limits) -> None:
        self.enable = Setting(0, values.flag)
        self.polarity = Setting(polarity, values.flag)
        self._on, self._off = _Time("on", limits), _Time("off", limits)
        attributes = {"enable": self.enable.attribute, "polarity": self.polarity.attribute}
        attributes |= self._on.attributes | self._off.attributes
        self.channel = IioChannel(f"channel{number}", True, attributes)

    def mostly_active(self, frame: int) -> bool:
        on, off = self._on.count.value, self._off.count.value
        active = min(off, frame) - min(on, frame) + frame * (off < on)
        return bool(self.enable.value) and 2 * active > frame


class TddEngine:
    """Settings are taken when `enable` rises. An output is `high` if it is so most of the frame.

    `polarities` are those that the FPGA image gives its outputs at boot.
    """

    def __init__(
        self, polarities: Sequence[int], limits: values.Limits, changed: Callable[[], None]
    ) -> None:
        self._idle_high = [bool(polarity) for polarity in polarities]
        self.high = list(self._idle_high)
        self._changed = changed
        self._enabled = self._synchronised = False
        self._outputs = [_Output(*output, limits) for output in enumerate(polarities)]
        self._frame = _Time("frame_length", limits)
        attributes = {
            "enable": Attribute(lambda: int(self._enabled), self._enable),
            "state": Attribute(lambda: _RUNNING if self._enabled else _IDLE),
            **self._frame.attributes,
            **_Time("startup_delay", limits).attributes,
            **_Time("internal_sync_period", limits).attributes,
            "sync_soft": Attribute(lambda: 0, self._synchronise),
            **values.inert("burst_count sync_external sync_internal sync_reset"),
        }
        channels = [output.channel for output in self._outputs]
        self.device = Device("iio-axi-tdd-0", channels, attributes, label="axi-core-tdd")

    def triggers(self, output: int) -> bool:
        """Whether that output is ever high, as a DMA needs it to be before it starts."""
        pulses = self._enabled and self._synchronised and self._outputs[output].enable.value
        return self.high[output] or bool(pulses)

    def _synchronise(self, text: str) -> None:
        self._synchronised |= self._enabled and bool(values.flag(text))

    def _enable(self, text: str) -> None:
        was_enabled, self._enabled = self._enabled, bool(values.flag(text))
        if not self._enabled:
            self.high, self._synchronised = list(self._idle_high), False
        elif not was_enabled:
            self._idle_high = [bool(output.polarity.value) for output in self._outputs]
            self.high = [
                idle != output.mostly_active(self._frame.count.value)
                for idle, output in zip(self._idle_high, self._outputs, strict=True)
            ]
        self._changed()


class OlderTddEngine:
    """The core of FPGA images up to 2022. While it is on it holds the board in receive."""

    def __init__(self, limits: values.Limits, changed: Callable[[], None]) -> None:
        self._on = Setting(0, values.flag, changed)
        attributes = {
            "en": self._on.attribute,
            **_Time("frame_length", limits).attributes,
            **values.inert("burst_count counter_int secondary sync_terminal_type"),
            **values.inert("dma_gateing_mode en_mode", "rx_tx"),
            **values.constants(
                dma_gateing_mode_available="none rx_only tx_only rx_tx",
                en_mode_available="rx_tx rx_only tx_only",
            ),
        }
        channels = [
            IioChannel(f"data{number}", output, _windows(limits))
            for number in (0, 1)
            for output in (False, True)
        ]
        self.device = Device("axi-core-tdd", channels, attributes, values.inert_registers())

    @property
    def high(self) -> list[bool]:
        """Its outputs, numbered as the current engine's are."""
        return [True, True, bool(self._on.value), True, False, False]


def _windows(limits: values.Limits) -> dict[str, Attribute]:
    times = [_Time(name, limits) for name in ("on", "off", "dp_on", "dp_off", "vco_on", "vco_off")]
    return {name: attribute for time in times for name, attribute in time.attributes.items()}
