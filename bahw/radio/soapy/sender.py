"""Cyclic transmission on a device that has none: a thread sends the waveform again and again."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex
from bahw.errors import RadioError
from bahw.radio.sdr import StreamEvent
from bahw.radio.soapy import library
from bahw.radio.soapy.device import SoapyStream

_BLOCKS_IN_THE_LEAD = 4
_WRITE_S = 0.1  # the longest that one call may block
_FIRST_ACKNOWLEDGEMENT_S = 0.1
_MOST_MESSAGES = 64
_EVENTS: dict[int, StreamEvent] = {
    library.UNDERFLOW: "underflow",
    library.TIME_ERROR: "late",
    library.CORRUPTION: "corrupt",
}


class CyclicSender:
    """Keeps about `lead_s` of samples queued, which is also how long it takes to stop.

    Each waveform is one burst. `report` is told of each fault that the stream recovers from.
    """

    def __init__(
        self,
        stream: SoapyStream,
        rate_hz: float,
        lead_s: float,
        timeout_s: float,
        report: Callable[[StreamEvent], None],
    ) -> None:
        self._stream, self._rate_hz, self._tell = stream, rate_hz, report
        self._interrupted = False
        self._dry_at = math.inf  # when the device will have played all that it was given
        self._lead_s, self._timeout_s = lead_s, timeout_s
        self._thread: threading.Thread | None = None
        self._started, self._stopping = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self._acknowledges: bool | None = None  # whether the device says when a burst has ended

    @property
    def busy(self) -> bool:
        """Whether its thread may still be inside the library."""
        return self._thread is not None and self._thread.is_alive()

    @property
    def had_gap(self) -> bool:
        """By the device's word or by the host's clock, which also knows of a gap that lasts."""
        return self._interrupted or time.monotonic() > self._dry_at

    def play(self, period: Complex) -> None:
        """Return once the device has taken the first samples of `period` [channel, sample]."""
        self.stop()
        repeats = math.ceil(self._lead_s / _BLOCKS_IN_THE_LEAD * self._rate_hz / period.shape[1])
        block = np.ascontiguousarray(np.tile(period.astype(np.complex64), repeats))
        self._started.clear()
        self._stopping.clear()
        self._interrupted, self._dry_at = False, math.inf
        self._thread = threading.Thread(target=self._run, args=(block,), name="sender", daemon=True)
        self._thread.start()
        if not self._started.wait(2 * self._timeout_s):
            raise self._stalled()
        self.check()

    def stop(self) -> None:
        """Return once the last sample has left."""
        if self._thread is not None:
            self._stopping.set()
            self._thread.join(self._lead_s + 3 * self._timeout_s)
            if self.busy:
                raise self._stalled()
            self._thread = None
        self.check()

    def check(self) -> None:
        if self._failure is not None:
            raise RadioError(str(self._failure)) from self._failure

    def _run(self, block: Complex) -> None:
        try:
            self._stream.activate()
            # The whole lead goes first, because the device starts to play at once.
            first = np.tile(block, math.ceil(self._lead_s * self._rate_hz / block.shape[1]))
            # It may start only once it has them, so counting from before would see false gaps.
            duration_s = self._write(first) / self._rate_hz
            self._dry_at = time.monotonic() + duration_s
            while not self._stopping.wait(max(0, self._dry_at - self._lead_s - time.monotonic())):
                began_at, duration_s = time.monotonic(), self._write(block) / self._rate_hz
                if began_at > self._dry_at:
                    self._interrupted = True
                    if self._acknowledges is False:  # the device will not say so
                        self._report("underflow")
                self._read_messages(0)  # first, or `had_gap` would deny a gap for a moment
                self._dry_at = max(self._dry_at, began_at) + duration_s
            self._write(np.zeros((len(block), 1), np.complex64), library.END_BURST)
            self._await_the_end(self._dry_at)
            self._stream.deactivate()
        except Exception as error:
            self._failure = error
        finally:
            self._started.set()

    def _write(self, iq: Complex, flags: int = 0) -> int:
        """A device may take only a part of what it is offered. Returns the samples sent."""
        sent, deadline = 0, time.monotonic() + self._timeout_s
        while sent < iq.shape[1] and not (sent and self._stopping.is_set()):
            code = self._stream.write(iq[:, sent:], flags, _WRITE_S)
            if code > 0:
                sent, deadline = sent + code, time.monotonic() + self._timeout_s
                self._started.set()
            elif code in _EVENTS:
                self._report(_EVENTS[code])
            elif code not in (0, library.TIMEOUT):
                raise RadioError(
                    f"{self._stream.device.address} failed while transmitting, with SoapySDR's "
                    f"error {code}; check its cable"
                )
            if time.monotonic() > deadline:
                raise self._stalled()
        return sent

    def _read_messages(self, timeout_s: float) -> bool:
        """Report what the device has to say, and return whether a burst has ended."""
        for _ in range(_MOST_MESSAGES):
            code, flags = self._stream.status(timeout_s)
            if code in _EVENTS:
                self._report(_EVENTS[code])
            elif code == library.NOT_SUPPORTED:
                self._acknowledges = False
                break
            elif code != 0:
                break
            elif flags & library.END_BURST:
                return True
        return False

    def _await_the_end(self, dry_at: float) -> None:
        waits_s = {True: self._timeout_s, None: _FIRST_ACKNOWLEDGEMENT_S, False: 0.0}
        deadline = max(dry_at, time.monotonic()) + waits_s[self._acknowledges]
        while self._acknowledges is not False and (left_s := deadline - time.monotonic()) > 0:
            if self._read_messages(min(left_s, _WRITE_S)):
                self._acknowledges = True
                return
        self._acknowledges = False
        time.sleep(max(0, dry_at - time.monotonic()))

    def _report(self, event: StreamEvent) -> None:
        self._interrupted = True
        self._tell(event)

    def _stalled(self) -> RadioError:
        return RadioError(
            f"{self._stream.device.address} took no samples for {self._timeout_s:g} s; "
            "check its power and cable"
        )
