"""One open SoapySDR device and its streams, and the one place where failures become RadioError."""

from collections.abc import Sequence
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import Any

from bahw.arrays import Complex
from bahw.config.soapy import device_arguments
from bahw.errors import RadioError
from bahw.radio.soapy.library import HAS_TIME, Kwargs, load_driver, load_library, take_text

_VERSION_KEYS = ("fw_version", "fpga_version", "firmwareVersion", "gatewareVersion")


class SoapyDevice:
    """`address` is SoapySDR's own list of arguments, which the scenario gives in `key`."""

    def __init__(self, address: str, key: str) -> None:
        self.address = address
        self._library = load_library()
        load_driver(driver := device_arguments(address)["driver"])
        self._handle = self._library.SoapySDRDevice_makeStrArgs(address.encode())
        if not self._handle:
            cause, remedy = self._last_error(), f"check {key} and the device's power and cable"
            if "no match" in cause:
                remedy += (
                    f", and install its module (`apt install soapysdr-module-{driver.lower()}`)"
                )
            raise RadioError(f"cannot open {address}: {cause}; {remedy}")

    def call(self, function: str, *arguments: object) -> Any:
        """The result of `SoapySDRDevice_FUNCTION` on this device."""
        if self._handle is None:
            raise RadioError(f"{self.address} is closed; open the radio again")
        encoded = [each.encode() if isinstance(each, str) else each for each in arguments]
        result = getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *encoded)
        if self._library.SoapySDRDevice_lastStatus():
            raise RadioError(
                f"{self.address} failed in {function}: {self._last_error()}; check the radio's "
                "settings, and the device's power and cable"
            )
        return result

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            self._library.SoapySDRDevice_unmake(handle)

    def versions(self) -> str:
        """Its model and firmware, and nothing that identifies it."""
        info = self.call("getHardwareInfo")
        facts = {info.keys[n].decode(): info.values[n] for n in range(info.size)}
        self._library.SoapySDRKwargs_clear(byref(info))
        found = [
            f"{key} {facts[key].decode(errors='replace')}" for key in _VERSION_KEYS if key in facts
        ]
        return ", ".join([take_text(self.call("getHardwareKey")), *found])

    def gpio_banks(self) -> list[str]:
        count = c_size_t()
        names = self.call("listGPIOBanks", byref(count))
        banks = [names[n].decode(errors="replace") for n in range(count.value)]
        self._library.SoapySDRStrings_clear(byref(names), count)
        return banks

    def _last_error(self) -> str:
        return " ".join(self._library.SoapySDRDevice_lastError().decode(errors="replace").split())


class SoapyStream:
    """Samples are complex64 [channel, sample], each channel contiguous in memory.

    Methods return SoapySDR's own codes: a count of samples, or a negative number.
    """

    def __init__(self, device: SoapyDevice, direction: int, channels: Sequence[int]) -> None:
        self.device, self.channels = device, len(channels)
        numbers = (c_size_t * len(channels))(*channels)
        arguments = direction, "CF32", numbers, len(channels), byref(Kwargs())
        self._handle = device.call("setupStream", *arguments)

    def activate(self, flags: int = 0, samples: int = 0) -> int:
        return int(self.device.call("activateStream", self._handle, flags, 0, samples))

    def deactivate(self) -> None:
        self.device.call("deactivateStream", self._handle, 0, 0)

    def read(self, into: Complex, timeout_s: float) -> tuple[int, int | None]:
        """Also the device's time of the first sample, in nanoseconds, if it gives one."""
        flags, time_ns = c_int(), c_longlong()
        arguments = *_buffers(into), byref(flags), byref(time_ns), round(1e6 * timeout_s)
        code = self.device.call("readStream", self._handle, *arguments)
        return code, time_ns.value if flags.value & HAS_TIME else None

    def write(self, iq: Complex, flags: int, timeout_s: float) -> int:
        arguments = *_buffers(iq), byref(c_int(flags)), 0, round(1e6 * timeout_s)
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
