"""Contiguous captures from a receive stream that may overflow."""

import time
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex
from bahw.errors import RadioError
from bahw.radio.sdr import StreamEvent
from bahw.radio.soapy import library
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyStream

ATTEMPTS = 4

_READ_S = 0.1  # the longest that one call may block
_DISCARDED_SAMPLES = 2**17  # in one call
_EVENTS: dict[int, StreamEvent] = {
    library.OVERFLOW: "overflow",
    library.CORRUPTION: "corrupt",
    library.TIME_ERROR: "late",
    library.STREAM_ERROR: "late",  # as a USRP reports a late command
}


class Capturer:
    """The stream runs only during a capture. One with a gap is dropped whole, and taken again.

    A capture begins at a stated time of `clock` if it has several channels, which UHD demands, or
    if the device would hand over old samples.
    """

    def __init__(
        self,
        stream: SoapyStream,
        clock: DeviceClock | None,
        rate_hz: float,
        timeout_s: float,
        report: Callable[[StreamEvent], None],
    ) -> None:
        self._stream, self._rate_hz = stream, rate_hz
        self._timeout_s, self._report = timeout_s, report
        timed = stream.channels > 1 or stream.device.family.keeps_old_samples
        self._clock = clock if timed else None
        self._counts_samples = True  # whether the device can stop by itself after a burst
        self._drained = False  # whether it has said that the last burst is over

    def capture(self, samples: int) -> Complex:
        iq = np.empty((self._stream.channels, samples), np.complex64)
        for _ in range(ATTEMPTS):
            self.discard_old_samples()
            self.start(samples, self._clock.soon_ns() if self._clock else None)
            if (fault := self.finish(iq)) is None:
                return iq
            if fault == "late" and self._clock:
                self._clock.was_late()
        raise RadioError(
            f"{self._stream.device.address} spoilt {ATTEMPTS} captures in a row ({fault}); lower "
            "the sample rate, or use a faster link or a less busy host"
        )

    def discard_old_samples(self) -> None:
        if self._drained:
            return
        scratch = np.empty((self._stream.channels, _DISCARDED_SAMPLES), np.complex64)
        deadline = time.monotonic() + self._timeout_s
        while (code := self._stream.read(scratch, 0)[0]) > 0 or code == library.OVERFLOW:
            if time.monotonic() > deadline:
                raise RadioError(
                    f"{self._stream.device.address} goes on streaming when told to stop, so its "
                    "samples may be old; reset it, and update its SoapySDR module"
                )

    def start(self, samples: int, time_ns: int | None) -> None:
        flags, code = 0 if time_ns is None else library.HAS_TIME, library.NOT_SUPPORTED
        self._drained = False
        if self._counts_samples:
            code = self._stream.activate(flags | library.END_BURST, samples, time_ns or 0)
        if code == library.NOT_SUPPORTED:
            self._counts_samples, code = False, self._stream.activate(flags, 0, time_ns or 0)
        if code:
            raise self._failed(f"SoapySDR's error {code}")

    def finish(self, iq: Complex, starts_in_s: float = 0.0) -> StreamEvent | None:
        """Fill `iq`, or report and return the fault that spoilt it."""
        try:
            fault = self._fill(iq, starts_in_s)
        finally:
            if not self._drained:
                self._stream.deactivate()
        if fault is not None:
            self._report(fault)
        return fault

    def _fill(self, iq: Complex, starts_in_s: float) -> StreamEvent | None:
        filled, flags, due_ns = 0, 0, 0
        deadline = time.monotonic() + starts_in_s + self._timeout_s + iq.shape[1] / self._rate_hz
        while filled < iq.shape[1]:
            code, flags, time_ns = self._stream.read(iq[:, filled:], _READ_S)
            if code in _EVENTS:
                return _EVENTS[code]
            if code > 0:
                time_ns = time_ns if flags & library.HAS_TIME else 0
                # Some devices lose samples without a word, which only their timestamps show.
                if time_ns and due_ns and abs(time_ns - due_ns) > 2 + 0.5e9 / self._rate_hz:
                    return "overflow"
                filled += code
                due_ns = time_ns and time_ns + round(1e9 * code / self._rate_hz)
            elif code not in (0, library.TIMEOUT):
                raise self._failed(f"SoapySDR's error {code}")
            elif time.monotonic() > deadline:
                raise self._failed(f"no samples for {self._timeout_s:g} s")
        self._drained = bool(flags & library.END_BURST)
        return None

    def _failed(self, cause: str) -> RadioError:
        address = self._stream.device.address
        return RadioError(f"{address} failed while capturing: {cause}; check its power and cable")
