"""A device's own clock, and commands that wait for it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from bahw.radio.soapy.device import SoapyDevice

_LEAST_MARGIN_S, _MOST_MARGIN_S = 1e-3, 0.5
_TRANSIT_NS = 200_000  # UHD does not wait for a write to arrive; this is assumed, not measured
_FRESH_NS = 50_000_000
_DRIFT = 1e-4  # between the host's crystal and the device's, at most


class DeviceClock:
    """Reading it waits for every timed command, so between readings the host's clock stands in."""

    def __init__(self, device: SoapyDevice) -> None:
        self._device = device
        self._margin_s = 2 * _LEAST_MARGIN_S
        self.read_ns()

    def read_ns(self) -> int:
        self._asked_ns = time.monotonic_ns()
        self._read_ns = int(self._device.call("getHardwareTime", ""))
        self._answered_ns = time.monotonic_ns()
        return self._read_ns

    def refresh(self) -> None:
        """Read it, unless that was done in the last 50 ms."""
        if time.monotonic_ns() - self._asked_ns > _FRESH_NS:
            self.read_ns()

    def is_ahead(self, time_ns: int) -> bool:
        """Whether a command that has just been sent is sure to arrive before that time."""
        latest_ns = self._read_ns + (time.monotonic_ns() - self._asked_ns) * (1 + _DRIFT)
        return latest_ns + _TRANSIT_NS < time_ns

    def seconds_until(self, time_ns: int) -> float:
        """How long to wait until it has surely passed that time."""
        passed_ns = (time.monotonic_ns() - self._answered_ns) * (1 - _DRIFT)
        return max(0.0, (time_ns - self._read_ns - passed_ns) / 1e9)

    def soon_ns(self) -> int:
        """A time that a command can still make. The margin shrinks by 5% each time it is used."""
        self._margin_s = max(0.95 * self._margin_s, _LEAST_MARGIN_S)
        return self.read_ns() + round(1e9 * self._margin_s)

    def was_late(self) -> None:
        self._margin_s = min(6 * self._margin_s, _MOST_MARGIN_S)

    @contextmanager
    def stamping(self, time_ns: int) -> Iterator[None]:
        """Register writes made inside, by any thread, run at that time or at once if it is past."""
        self._device.call("setHardwareTime", time_ns, "CMD")
        try:
            yield
        finally:
            self._device.call("setHardwareTime", 0, "CMD")
