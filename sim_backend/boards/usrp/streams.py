"""The sample streams of a virtual USRP. They answer with SoapySDR's codes, as SoapyUHD does."""

import math
import time
from collections import deque

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.usrp.device import Usrp

TIMEOUT, NOT_SUPPORTED, UNDERFLOW = -1, -5, -7
END_BURST, HAS_TIME = 2, 4

_QUEUE_S = 0.25
_LOST_SAMPLES = 100


class ReceiveStream:
    def __init__(self, usrp: Usrp, chains: list[int]) -> None:
        self._usrp, self._chains = usrp, chains
        self._start_ns = self._taken = 0
        self._wanted = 0.0

    def activate(self, samples: int) -> int:
        """With 0 samples it runs until it is stopped."""
        if samples and not self._usrp.faults.counts_samples:
            return NOT_SUPPORTED
        self._start_ns, self._taken = self._usrp.chassis.now_ns(), 0
        self._wanted = samples or math.inf
        return 0

    def deactivate(self) -> int:
        self._wanted = 0
        return 0

    def read(self, samples: int, timeout_s: float) -> tuple[int, int, Complex | None]:
        """A code, the time of the first sample, and the samples."""
        faults, rate_hz = self._usrp.faults, self._usrp.rate_hz(False)
        in_time = max(1, int(timeout_s * rate_hz))
        samples = int(min(samples, self._wanted, faults.most_samples, in_time))
        if samples <= 0 or faults.stalled:
            time.sleep(timeout_s)
            return TIMEOUT, 0, None
        if self._taken and faults.reads:  # a fault strikes in the middle of a capture
            if code := faults.reads.popleft():
                return code, 0, None
            self._taken += _LOST_SAMPLES
        start_ns = self._start_ns + round(1e9 * self._taken / rate_hz)
        self._taken, self._wanted = self._taken + samples, self._wanted - samples
        left_s = (start_ns - self._usrp.chassis.now_ns()) / 1e9 + samples / rate_hz
        time.sleep(min(max(left_s, 0), samples / rate_hz))
        return samples, start_ns, self._usrp.listen(start_ns, samples)[self._chains]


class TransmitStream:
    """Plays what is written at the sample rate, on the wall clock, and then runs dry.

    The air repeats a buffer, so buffers that hold whole periods of one waveform play without a gap.
    Any other buffer waits for the queue to empty.
    """

    def __init__(self, usrp: Usrp, chains: list[int]) -> None:
        self._usrp, self._chains = usrp, chains
        self._playing: Complex | None = None
        self._written: Complex | None = None  # the last buffer, and one period of it
        self._period: Complex | None = None
        self._dry_at = 0.0
        self._ending = False
        self._messages: deque[tuple[int, int]] = deque(maxlen=1000)

    @property
    def dry_in_s(self) -> float | None:
        """When `run_dry` has work to do, unless more is written."""
        return None if self._playing is None else max(0, self._dry_at - time.monotonic())

    def run_dry(self) -> None:
        if self.dry_in_s == 0:
            self._messages.append((0, END_BURST) if self._ending else (UNDERFLOW, 0))
            self.stop()

    def stop(self) -> None:
        self._playing, self._ending = None, False
        self._usrp.dac.play(None)

    def write(self, iq: Complex, flags: int, timeout_s: float) -> int:
        faults = self._usrp.faults
        taken = int(iq.shape[1])
        if flags & END_BURST and not iq.any():
            self._ending = self._playing is not None
            self._messages.extend([] if self._ending else [(0, END_BURST)])
            return taken
        self.run_dry()
        if iq is not self._written:
            period = _one_period(iq)
            same = self._playing is not None and np.array_equal(period, self._playing)
            self._written, self._period = iq, self._playing if same else period
        assert self._period is not None
        continues = self._period is self._playing and not self._ending
        wait_s = (self.dry_in_s or 0) - _QUEUE_S * continues
        if wait_s > timeout_s or faults.stalled:
            time.sleep(timeout_s)
            return TIMEOUT
        time.sleep(max(wait_s, 0))
        if not continues:
            self._play(self._period)
        self._dry_at += taken / self._usrp.rate_hz(True)
        self._ending = bool(flags & END_BURST)
        return taken

    def status(self, timeout_s: float) -> tuple[int, int]:
        """A code and flags."""
        faults = self._usrp.faults
        if not faults.has_messages:
            return NOT_SUPPORTED, 0
        if faults.messages:
            return faults.messages.popleft(), 0
        if not self._messages:
            time.sleep(min(timeout_s, timeout_s if self.dry_in_s is None else self.dry_in_s))
            self.run_dry()
        return self._messages.popleft() if self._messages else (TIMEOUT, 0)

    def _play(self, iq: Complex) -> None:
        waveform = np.zeros((self._usrp.chains, iq.shape[1]), np.complex64)
        waveform[self._chains] = iq
        self._usrp.dac.play(waveform)
        self._playing, self._dry_at = iq, time.monotonic()


def _one_period(iq: Complex) -> Complex:
    """The shortest stretch that repeats to make `iq`, which the air transforms far sooner."""
    samples = iq.shape[1]
    factors = [n for n in range(1, math.isqrt(samples) + 1) if samples % n == 0]
    for period in sorted({*factors, *(samples // n for n in factors)})[:-1]:
        starts_again = np.array_equal(iq[:, 0], iq[:, period])
        if starts_again and np.array_equal(iq[:, period:], iq[:, :-period]):
            return iq[:, :period].copy()
    return iq
