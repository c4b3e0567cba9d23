"""Contiguous captures from a receive stream that may overflow."""

import time
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex
from bahw.errors import RadioError
from bahw.radio.sdr import StreamEvent
from bahw.radio.soapy import library
from bahw.radio.soapy.device import SoapyStream

ATTEMPTS = 4

_READ_S = 0.1  # the longest that one call may block
_EVENTS: dict[int, StreamEvent] = {
    library.OVERFLOW: "overflow",
    library.CORRUPTION: "corrupt",
    library.TIME_ERROR: "late",
    library.STREAM_ERROR: "late",  # as a USRP reports a late command
}


class Capturer:
    """The stream runs only during a capture. One with a gap is dropped whole, and taken again."""

    def __init__(
        self,
        stream: SoapyStream,
        rate_hz: float,
        timeout_s: float,
        report: Callable[[StreamEvent], None],
    ) -> None:
        self._stream, self._rate_hz = stream, rate_hz
        self._timeout_s, self._report = timeout_s, report
        self._counts_samples = True  # whether the device can stop by itself after a burst

    def capture(self, samples: int) -> Complex:
        iq = np.empty((self._stream.channels, samples), np.complex64)
        for _ in range(ATTEMPTS):
            self._discard_old_samples(iq)
            self._start(samples)
            try:
                fault = self._fill(iq)
            finally:
                self._stream.deactivate()
            if fault is None:
                return iq
            self._report(fault)
        raise RadioError(
            f"{self._stream.device.address} spoilt {ATTEMPTS} captures in a row ({fault}); lower "
            "the sample rate, or use a faster link or a less busy host"
        )

    def _discard_old_samples(self, scratch: Complex) -> None:
        deadline = time.monotonic() + self._timeout_s
        while (code := self._stream.read(scratch, 0)[0]) > 0 or code == library.OVERFLOW:
            if time.monotonic() > deadline:
                raise RadioError(
                    f"{self._stream.device.address} goes on streaming when told to stop, so its "
                    "samples may be old; reset it, and update its SoapySDR module"
                )

    def _start(self, samples: int) -> None:
        code = library.NOT_SUPPORTED
        if self._counts_samples:
            code = self._stream.activate(library.END_BURST, samples)
        if code == library.NOT_SUPPORTED:
            self._counts_samples, code = False, self._stream.activate()
        if code:
            raise self._failed(f"SoapySDR's error {code}")

    def _fill(self, iq: Complex) -> StreamEvent | None:
        filled, due_ns = 0, None
        deadline = time.monotonic() + self._timeout_s + iq.shape[1] / self._rate_hz
        while filled < iq.shape[1]:
            code, time_ns = self._stream.read(iq[:, filled:], _READ_S)
            if code in _EVENTS:
                return _EVENTS[code]
            if code > 0:
                # Some devices lose samples without a word, which only their timestamps show.
                if time_ns and due_ns and abs(time_ns - due_ns) > 2 + 0.5e9 / self._rate_hz:
                    return "overflow"
                filled, due_ns = (
                    filled + code,
                    time_ns and time_ns + round(1e9 * code / self._rate_hz),
                )
            elif code not in (0, library.TIMEOUT):
                raise self._failed(f"SoapySDR's error {code}")
            elif time.monotonic() > deadline:
                raise self._failed(f"no samples for {self._timeout_s:g} s")
        return None

    def _failed(self, cause: str) -> RadioError:
        address = self._stream.device.address
        return RadioError(f"{address} failed while capturing: {cause}; check its power and cable")
