"""A bank of labelled output pins."""

from collections.abc import Callable, Mapping
from functools import partial

from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel


class Pins:
    """`names` lists the outputs in channel order. `on_rise` says what a rising edge does."""

    def __init__(
        self,
        names: str,
        changed: Callable[[], None],
        *,
        label: str | None = None,
        inputs: str = "",
        on_rise: Mapping[str, Callable[[], None]] | None = None,
    ) -> None:
        self.high = dict.fromkeys(names.split(), False)
        self._changed = changed
        self._on_rise = on_rise or {}
        channels = [
            _channel(number, name, Attribute(partial(self._read, name), partial(self._write, name)))
            for number, name in enumerate(self.high)
        ]
        channels += [
            _channel(number, name, values.constant(1)) for number, name in enumerate(inputs.split())
        ]
        self.device = Device("one-bit-adc-dac", channels, label=label)

    def _read(self, name: str) -> int:
        return int(self.high[name])

    def _write(self, name: str, text: str) -> None:
        was_high, self.high[name] = self.high[name], bool(values.whole_part(text))
        if self.high[name] and not was_high and name in self._on_rise:
            self._on_rise[name]()
        self._changed()


def _channel(number: int, name: str, raw: Attribute) -> IioChannel:
    attributes = {"label": values.constant(name), "raw": raw}
    return IioChannel(f"voltage{number}", raw.write is not None, attributes)
