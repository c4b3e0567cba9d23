"""Cyclic transmission on a device that has none: a thread sends the waveform again and again."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bahw.arrays import Complex, Integers
from bahw.errors import RadioError
from bahw.radio.sdr import StreamEvent
from bahw.radio.soapy import feeding, library
from bahw.radio.soapy.capturing import ATTEMPTS
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyStream
from bahw.radio.soapy.feeding import COUNTS, DRY_NS, EXCUSED, FAILURE, GAP, SPEAKS, STOP

FIRST_LEAD_S, LONGEST_LEAD_S = 4e-3, 32e-3

_BLOCKS_IN_THE_LEAD = 4
_DRAM_WORD_SAMPLES = 16  # UHD refuses a write to DRAM that ends inside a word
_FIRST_ACKNOWLEDGEMENT_S = 0.1
_POLL_S = 1e-4
_EVENTS: dict[int, StreamEvent] = {
    library.UNDERFLOW: "underflow",
    library.TIME_ERROR: "late",
    library.CORRUPTION: "corrupt",
}


class CyclicSender:
    """Keeps about `lead_s` of samples queued, which is also how long it takes to stop.

    Without a `lead_s` it begins with 4 ms, and doubles that after each gap, up to 32 ms or
    `buffer_s`. Each waveform is one burst, which several channels begin at one time of `clock`.
    `report` is told of each fault that the stream recovers from.
    """

    def __init__(
        self,
        stream: SoapyStream,
        clock: DeviceClock | None,
        rate_hz: float,
        lead_s: float | None,
        buffer_s: float,
        timeout_s: float,
        report: Callable[[StreamEvent], None],
    ) -> None:
        family = stream.device.family
        self._stream, self._family, self._clock = stream, family, clock
        self._rate_hz, self._timeout_s, self._tell = rate_hz, timeout_s, report
        least_s = 3 * family.packet_samples / rate_hz
        self._lead_s = max(min(lead_s or FIRST_LEAD_S, buffer_s), least_s)
        self._longest_lead_s = max(min(lead_s or LONGEST_LEAD_S, buffer_s), least_s)
        self._word = _DRAM_WORD_SAMPLES if stream.through_dram else 1
        self._silence = np.zeros((stream.channels, self._word), np.complex64)
        self._state = np.zeros(feeding.STATE_SIZE, np.int64)
        self._state[[STOP, SPEAKS]] = 1
        self._told, self._telling = dict.fromkeys(_EVENTS, 0), threading.Lock()
        self._thread: threading.Thread | None = None
        self._once_until: float | None = None
        self._failure: Exception | None = None
        # Whether the device says when a burst has ended, once that is known.
        self._acknowledges = False if family.packet_samples else None
        self._feed(self._silence, 0, 0.0)  # does nothing but load the loop, which can take seconds

    @property
    def busy(self) -> bool:
        """Whether its thread may still be inside the library."""
        return self._thread is not None and self._thread.is_alive()

    @property
    def had_gap(self) -> bool:
        """By the device's word or by the host's clock, which also knows of a gap that lasts."""
        now_ns = time.monotonic_ns()  # first, since this thread may be held up between the two
        return bool(0 < self._state[DRY_NS] < now_ns or self._state[GAP])

    def play(self, period: Complex) -> None:
        """Return once `period` [channel, sample] is on the air."""
        self.stop()
        unit = math.lcm(period.shape[1], self._word)
        units = max(1, round(self._lead_s / _BLOCKS_IN_THE_LEAD * self._rate_hz / unit))
        block = np.tile(period.astype(np.complex64), units * unit // period.shape[1])
        clock = self._clock if self._stream.channels > 1 else None
        for _ in range(ATTEMPTS):
            late = self._state[COUNTS - library.TIME_ERROR]
            self._start(np.ascontiguousarray(block), clock)
            if clock is None or self._state[COUNTS - library.TIME_ERROR] == late:
                return
            clock.was_late()
            self.stop()
        raise RadioError(
            f"{self._stream.device.address} was late for {ATTEMPTS} bursts in a row; use a faster "
            "link or a less busy host"
        )

    def send_once(self, iq: Complex, clock: DeviceClock, start_ns: int) -> bool:
        """Queue a burst for that time, and return whether it is sure to have been in time."""
        self.stop()
        iq = np.pad(iq.astype(np.complex64), ((0, 0), (0, -iq.shape[1] % self._word)))
        self._state[[DRY_NS, GAP]] = 0
        self._stream.activate()
        flags = library.HAS_TIME | library.END_BURST
        taken = self._stream.write(iq, flags, start_ns, self._timeout_s)
        in_time = clock.is_ahead(start_ns)
        lasts_s = iq.shape[1] / self._rate_hz
        self._once_until = time.monotonic() + clock.seconds_until(start_ns) + lasts_s
        if taken != iq.shape[1]:
            self._failure = self._failed(taken) if taken < library.TIMEOUT else self._stalled()
        self.check()
        return in_time

    def await_burst(self) -> None:
        """Wait until what `send_once` queued has left."""
        if (until := self._once_until) is not None:
            self._once_until = None
            time.sleep(max(0, until - time.monotonic()))
            self._await_the_end(until)
            self._stream.deactivate()

    def stop(self) -> None:
        """Return once the last sample has left."""
        self.await_burst()
        if self._thread is not None:
            self._state[STOP] = 1
            self._thread.join(self._lead_s + 3 * self._timeout_s)
            if self.busy:
                raise self._stalled()
            self._thread = None
            if self._state[GAP]:
                self._lead_s = min(2 * self._lead_s, self._longest_lead_s)
            if self._failure is None:
                self._await_the_end(self._state[DRY_NS] / 1e9)
                self._stream.deactivate()
        self.check()

    def check(self) -> None:
        self.report()
        if self._failure is not None:
            raise RadioError(str(self._failure)) from self._failure

    def report(self) -> None:
        """Pass on the faults that the loop has counted."""
        with self._telling:
            for code, event in _EVENTS.items():
                while self._told[code] < self._state[COUNTS - code]:
                    self._told[code] += 1
                    self._tell(event)

    def _start(self, block: Complex, clock: DeviceClock | None) -> None:
        state, family = self._state, self._family
        state[[STOP, DRY_NS, GAP]], state[EXCUSED] = 0, family.packets_ahead > 0
        start_ns = clock.soon_ns() if clock else 0
        arguments = block, start_ns, clock.seconds_until(start_ns) if clock else 0.0
        self._thread = threading.Thread(
            target=self._run, args=arguments, name="sender", daemon=True
        )
        self._thread.start()
        deadline = time.monotonic() + 2 * self._timeout_s
        while not state[DRY_NS] and self.busy:
            if time.monotonic() > deadline:
                raise self._stalled()
            time.sleep(_POLL_S)
        self.check()
        if clock:  # and one block more, by when the loop has heard of a late start
            time.sleep(clock.seconds_until(start_ns) + self._lead_s / _BLOCKS_IN_THE_LEAD)
        elif family.packets_ahead:
            time.sleep(family.packets_ahead * family.packet_samples / self._rate_hz)

    def _run(self, block: Complex, start_ns: int, start_in_s: float) -> None:
        if sys.platform == "linux":
            with suppress(OSError):  # as UHD's examples do; it needs `rtprio` in limits.conf
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        try:
            code = self._stream.activate() or self._feed(block, start_ns, start_in_s)
            if code:
                raise self._stalled() if code == library.TIMEOUT else self._failed(code)
        except Exception as error:
            self._failure = error

    def _feed(self, block: Complex, start_ns: int, start_in_s: float) -> int:
        feeding.feed(
            *feeding.c_functions(),
            *self._stream.handles,
            _addresses(block),
            block.shape[1],
            _addresses(self._silence),
            self._word,
            1e9 / self._rate_hz,
            round(1e9 * self._lead_s),
            round(1e9 * self._timeout_s),
            start_ns,
            round(1e9 * start_in_s),
            self._state,
        )
        return int(self._state[FAILURE])

    def _await_the_end(self, dry_at: float) -> None:
        waits_s = {True: self._timeout_s, None: _FIRST_ACKNOWLEDGEMENT_S, False: 0.0}
        deadline = max(dry_at, time.monotonic()) + waits_s[self._acknowledges]
        while self._acknowledges is not False and (left_s := deadline - time.monotonic()) > 0:
            code, flags = self._stream.status(min(left_s, _FIRST_ACKNOWLEDGEMENT_S))
            if code in _EVENTS:
                self._state[COUNTS - code] += 1
                if code == library.TIME_ERROR:  # a burst that is dropped need not be acknowledged
                    return
            elif code == library.NOT_SUPPORTED:
                break
            elif code == 0 and flags & library.END_BURST:
                self._acknowledges = True
                return
        self._acknowledges = False
        time.sleep(max(0, dry_at - time.monotonic()))

    def _failed(self, code: int) -> RadioError:
        device = self._stream.device
        cause = device.last_error() or f"SoapySDR's error {code}"
        return RadioError(
            f"{device.address} failed while transmitting: {cause}; check its power and cable"
        )

    def _stalled(self) -> RadioError:
        return RadioError(
            f"{self._stream.device.address} took no samples for {self._timeout_s:g} s; "
            "check its power and cable"
        )


def _addresses(iq: Complex) -> Integers:
    return iq.ctypes.data + iq.strides[0] * np.arange(len(iq), dtype=np.int64)
