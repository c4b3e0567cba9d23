"""One open SoapySDR device and its streams, and the one place where failures become RadioError."""

from collections.abc import Sequence
from ctypes import byref, c_char_p, c_int, c_longlong, c_size_t, c_void_p
from typing import Any

from bahw.arrays import Complex
from bahw.config.soapy import device_arguments
from bahw.errors import RadioError
from bahw.radio.soapy.families import family_of
from bahw.radio.soapy.library import Kwargs, load_driver, load_library, take_text

_VERSION_KEYS = ("fw_version", "fpga_version", "firmwareVersion", "gatewareVersion")
_DEBIAN_MODULES = {"lime": "lms7"}  # where the package is not named after the driver


class SoapyDevice:
    """`address` is SoapySDR's own list of arguments, which the scenario gives in `key`."""

    def __init__(self, address: str, key: str) -> None:
        self.address = address
        self._library = load_library()
        arguments = device_arguments(address)
        load_driver(driver := arguments["driver"])
        self._handle = self._library.SoapySDRDevice_makeStrArgs(address.encode())
        if not self._handle:
            cause = self.last_error()
            remedy = f"check {key}, the device's power and cable, and that no other program has it"
            if "no match" in cause:
                module = _DEBIAN_MODULES.get(driver, driver.lower())
                remedy += f", and install its module (`apt install soapysdr-module-{module}`)"
            raise RadioError(f"cannot open {address}: {cause}; {remedy}")
        self.family = family_of(arguments.get("remote:driver", driver), self.text("getDriverKey"))

    @property
    def handle(self) -> int:
        return int(self._handle)

    def call(self, function: str, *arguments: object) -> Any:
        """The result of `SoapySDRDevice_FUNCTION` on this device."""
        if self._handle is None:
            raise RadioError(f"{self.address} is closed; open the radio again")
        encoded = [each.encode() if isinstance(each, str) else each for each in arguments]
        result = getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *encoded)
        if self._library.SoapySDRDevice_lastStatus():
            raise RadioError(
                f"{self.address} failed in {function}: {self.last_error()}; check the radio's "
                "settings, and the device's power and cable"
            )
        return result

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            self._library.SoapySDRDevice_unmake(handle)

    def text(self, function: str, *arguments: object) -> str:
        return take_text(self.call(function, *arguments))

    def names(self, function: str, *arguments: object) -> list[str]:
        count = c_size_t()
        found = self.call(function, *arguments, byref(count))
        names = [found[n].decode(errors="replace") for n in range(count.value)]
        self._library.SoapySDRStrings_clear(byref(found), count)
        return names

    def facts(self) -> dict[str, str]:
        info = self.call("getHardwareInfo")
        facts = {
            info.keys[n].decode(): info.values[n].decode(errors="replace") for n in range(info.size)
        }
        self._library.SoapySDRKwargs_clear(byref(info))
        return facts

    def versions(self) -> str:
        """Its model and firmware, and nothing that identifies it."""
        facts = self.facts()
        found = [f"{key} {facts[key]}" for key in _VERSION_KEYS if key in facts]
        return ", ".join([self.text("getHardwareKey"), *found])

    def last_error(self) -> str:
        """That of this thread's last call."""
        return " ".join(self._library.SoapySDRDevice_lastError().decode(errors="replace").split())


class SoapyStream:
    """Samples are complex64 [channel, sample], each channel contiguous in memory.

    Methods return SoapySDR's own codes: a count of samples, or a negative number.
    """

    def __init__(
        self, device: SoapyDevice, direction: int, channels: Sequence[int], stream_args: str
    ) -> None:
        self.device, self.channels = device, len(channels)
        given = device_arguments(stream_args)
        self.through_dram = given.get("streamer") == "replay_buffered"
        keys, values = (
            (c_char_p * len(given))(*(each.encode() for each in words))
            for words in (given.keys(), given.values())
        )
        numbers = (c_size_t * len(channels))(*channels)
        arguments = "CF32", numbers, len(channels), byref(Kwargs(len(given), keys, values))
        self._handle = device.call("setupStream", direction, *arguments)

    @property
    def handles(self) -> tuple[int, int]:
        """The device's and its own, for compiled code."""
        return self.device.handle, self._handle

    def activate(self, flags: int = 0, samples: int = 0, time_ns: int = 0) -> int:
        return int(self.device.call("activateStream", self._handle, flags, time_ns, samples))

    def deactivate(self) -> None:
        self.device.call("deactivateStream", self._handle, 0, 0)

    def read(self, into: Complex, timeout_s: float) -> tuple[int, int, int]:
        """Also flags, and with HAS_TIME the device's time of the first sample, in nanoseconds."""
        flags, time_ns = c_int(), c_longlong()
        arguments = *_buffers(into), byref(flags), byref(time_ns), round(1e6 * timeout_s)
        return self.device.call("readStream", self._handle, *arguments), flags.value, time_ns.value

    def write(self, iq: Complex, flags: int, time_ns: int, timeout_s: float) -> int:
        arguments = *_buffers(iq), byref(c_int(flags)), time_ns, round(1e6 * timeout_s)
        return int(self.device.call("writeStream", self._handle, *arguments))

    def status(self, timeout_s: float) -> tuple[int, int]:
        """The oldest message of a transmit stream: its code and its flags."""
        flags = c_int()
        arguments = byref(c_size_t()), byref(flags), byref(c_longlong()), round(1e6 * timeout_s)
        return self.device.call("readStreamStatus", self._handle, *arguments), flags.value

    def close(self) -> None:
        self.device.call("closeStream", self._handle)


def _buffers(iq: Complex) -> tuple[Any, int]:
    assert iq.dtype == "complex64"
    assert iq.shape[1] == 1 or iq.strides[1] == iq.itemsize
    return (c_void_p * len(iq))(*(channel.ctypes.data for channel in iq)), iq.shape[1]
