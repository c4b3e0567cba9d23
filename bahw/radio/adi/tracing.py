"""Noting which writes and buffers a board refuses, which no listing of its attributes can show.

pyadi-iio talks to libiio's binding directly, so for the length of a `with` block the binding's
own methods are wrapped.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from bahw.radio.adi.inventory import BufferStep, Inventory, SavedAttribute, SavedDevice
from bahw.radio.adi.library import load_library


@contextmanager
def noting_refusals(inventories: Sequence[Inventory]) -> Iterator[None]:
    """Add to `inventories` what their hosts refuse or read back differently meanwhile."""
    iio = load_library().iio
    notes = _Notes(iio, inventories)
    wrappers: list[tuple[type, str, Callable[..., Any]]] = [
        (iio.Buffer, "__init__", notes.open_buffer),
        (iio.Buffer, "refill", notes.transfer),
        (iio.Buffer, "push", notes.transfer),
    ]
    for kind in (iio.ChannelAttr, iio.DeviceAttr, iio.DeviceDebugAttr):
        wrappers += [(kind, "_read", notes.read), (kind, "_write", notes.write)]
    with ExitStack() as originals:
        for kind, name, wrapper in wrappers:
            original = getattr(kind, name)
            originals.callback(setattr, kind, name, original)
            setattr(kind, name, _method(partial(wrapper, original)))
        yield


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **keywords: function(*arguments, **keywords)


class _Notes:
    """Each method takes the binding's own method, and then that method's arguments."""

    def __init__(self, iio: Any, inventories: Sequence[Inventory]) -> None:
        self._iio = iio
        self._devices = {(d.id, d.name): d for host in inventories for d in host.devices}
        self._unread: dict[int, str] = {}  # the last value written, by the id of a SavedAttribute

    def write(self, original: Callable[..., None], attribute: Any, value: str) -> None:
        saved = self._saved(attribute)
        try:
            original(attribute, value)
        except OSError as error:
            saved.writes[value] = abs(error.errno or 0)
            raise
        self._unread[id(saved)] = value

    def read(self, original: Callable[..., str], attribute: Any) -> str:
        text, saved = original(attribute), self._saved(attribute)
        if (written := self._unread.pop(id(saved), text)) != text:
            saved.writes[written] = text
        return text

    def open_buffer(self, original: Callable[..., None], buffer: Any, *arguments: Any) -> None:
        with self._noting("open", arguments[0]):
            original(buffer, *arguments)

    def transfer(self, original: Callable[..., None], buffer: Any, *arguments: Any) -> None:
        with self._noting("transfer", buffer._dev):
            original(buffer, *arguments)

    @contextmanager
    def _noting(self, step: BufferStep, device: Any) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._device(device._device).buffer_errnos[step] = abs(error.errno or 0)
            raise

    def _device(self, pointer: Any) -> SavedDevice:
        identity, name = self._iio._d_get_id(pointer), self._iio._d_get_name(pointer)
        return self._devices.get((identity.decode(), name and name.decode())) or SavedDevice("")

    def _saved(self, attribute: Any) -> SavedAttribute:
        iio = self._iio
        if isinstance(attribute, iio.ChannelAttr):
            pointer = attribute._channel
            wanted = iio._c_get_id(pointer).decode(), iio._c_is_output(pointer)
            channels = self._device(iio._channel_get_device(pointer)).channels
            group = next((c.attributes for c in channels if (c.id, c.output) == wanted), {})
        else:
            device = self._device(attribute._device)
            group = (
                device.debug if isinstance(attribute, iio.DeviceDebugAttr) else device.attributes
            )
        return group.setdefault(attribute.name, SavedAttribute())
