"""The connection to one IIO host, and the one place where its failures become RadioError."""

import errno
import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from bahw.errors import BahwError, RadioError
from bahw.radio.adi.library import load_library

_log = logging.getLogger(__name__)

_CHECK_LINK = "check its power and cable, and that nothing has rebooted it"
_REMEDIES = {
    errno.EINVAL: "it refused a value, so compare the profile with the board and its firmware",
    errno.EBUSY: "another program holds its buffer and is now muted, so stop that program",
    errno.ENOMEM: "the buffer is too large for it, so use fewer or shorter symbols",
    errno.EIO: "a Pluto does this when underpowered, so feed its second USB socket from a supply",
}
_STILL_CONNECTED = (errno.EINVAL, errno.EBUSY, errno.ENOMEM)


class Host:
    """One IIO context. `key` is the scenario key that holds its URI."""

    def __init__(self, uri: str, key: str, timeout_s: float) -> None:
        self.uri, self.key = uri, key
        self.lost = False
        library = load_library()
        try:
            # pyadi-iio would open it too, but it reports every failure as "No device found".
            self.context = library.iio.Context(uri)
        except OSError as error:
            raise RadioError(
                f"cannot reach {uri}: {_cause(error)}; check {key} and the "
                "board's power and cable, or start virtual boards with `bahw air`"
            ) from error
        with self.doing("setting its timeout"):
            self.context.set_timeout(round(1000 * timeout_s))
        _log.debug("%s runs %s; this end has %s", uri, self.versions, library.versions)

    @property
    def versions(self) -> str:
        major, minor = self.context.version[:2]
        firmware = self.context.attrs.get("fw_version")
        return f"iiod {major}.{minor}" + (f", firmware {firmware}" if firmware else "")

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        """Wrap calls to the board. Once it is lost they fail at once, not a timeout each."""
        if self.lost:
            raise RadioError(f"{self.uri} was lost; close the radio and open it again")
        try:
            yield
        except BaseException as error:
            asked = _request(error)
            # A traceback would keep libiio's buffers alive, and a transmit buffer playing.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, BahwError) or not isinstance(error, Exception):
                raise
            self.lost = isinstance(error, OSError) and error.errno not in _STILL_CONNECTED
            raise RadioError(f"{self.uri} failed while {what}{asked}: {_explain(error)}") from error

    def find(self, name: str) -> Any:
        """The device with that label, name or id, in any case. A label counts first."""
        found = [
            (names.index(name.lower()), number, device)
            for number, (device, names) in enumerate(self._devices)
            if name.lower() in names
        ]
        return min(found)[2] if found else None

    def device(self, name: str) -> Any:
        """As `find`, for a device that must be there."""
        if (device := self.find(name)) is not None:
            return device
        present = ", ".join("=".join(self.names(each)[:-1]) or each.id for each, _ in self._devices)
        raise RadioError(
            f"{self.uri} has no device {name}, only {present}; check {self.key}, the profile's "
            "labels, and radio.array_uri if the front end is on another host"
        )

    @cached_property
    def _devices(self) -> list[tuple[Any, list[str]]]:
        devices = self.context.devices
        return [(device, [name.lower() for name in self.names(device)]) for device in devices]

    def output(self, device: Any, name: str) -> Any:
        """The output channel with that id, name or label."""
        channel = device.find_channel(name, True)
        if channel is not None:
            return channel
        for channel in device.channels:
            if channel.output and name.lower() in map(str.lower, self.names(channel)):
                return channel
        raise RadioError(
            f"{self.names(device)[0]} at {self.uri} has no output {name}; correct the profile"
        )

    @staticmethod
    def names(part: Any) -> list[str]:
        """What a device or channel is called, the most telling first."""
        label = getattr(part, "label", None)
        if not label and "label" in part.attrs:
            label = part.attrs["label"].value
        return list(dict.fromkeys(name for name in (label, part.name, part.id) if name))


class Hosts:
    """The hosts that one open radio is connected to, each once."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._hosts: dict[str, Host] = {}

    def __iter__(self) -> Iterator[Host]:
        return iter(self._hosts.values())

    def connect(self, uri: str, key: str) -> Host:
        if uri not in self._hosts:
            self._hosts[uri] = Host(uri, key, self._timeout_s)
        return self._hosts[uri]

    def try_again(self) -> None:
        """Give lost hosts one more try: a stalled stream leaves the controls working."""
        for host in self:
            host.lost = False

    def close(self) -> None:
        self._hosts.clear()


def _request(error: BaseException) -> str:
    """The attribute that libiio's binding was reading or writing, which its errors leave out."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == "iio" and frame.f_code.co_name in ("_read", "_write"):
            name, value = frame.f_locals["self"].name, frame.f_locals.get("value")
            return f" (reading {name})" if value is None else f" (writing {value[:40]!r} to {name})"
    return ""


def _cause(error: OSError) -> str:
    # libiio reports a server that has gone quiet as a broken pipe.
    cause = "no answer" if error.errno == errno.EPIPE else error.strerror
    return f"{cause} (errno {error.errno})"


def _explain(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{_cause(error)}; {_REMEDIES.get(error.errno or 0, _CHECK_LINK)}"
    if isinstance(error, KeyError):
        return (
            f"it has no attribute {error}; check the profile, update the board's firmware, and "
            "use a libiio built for this machine's processor"
        )
    return f"{error}; check that the profile is the right one for this board"
