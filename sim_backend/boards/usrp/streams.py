"""The sample streams of a virtual USRP. They answer with SoapySDR's codes, as its family does."""

import math
import time

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.usrp.device import Usrp

TIMEOUT, STREAM_ERROR, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = -1, -2, -4, -5, -6
END_BURST, HAS_TIME = 2, 4

_DRAM_SAMPLES = 2**26
_LOST_SAMPLES = 100


class ReceiveStream:
    """A sample reached the antenna `filter_delay_s` before the time that it is stamped with."""

    def __init__(self, usrp: Usrp, chains: list[int]) -> None:
        self._usrp, self._chains = usrp, chains
        self._start_at(time.monotonic_ns())
        self._wanted = 0.0
        self._kept = math.inf  # how many old samples come before an overflow
        self._fault = 0

    def activate(self, flags: int, stamp_ns: int, samples: int) -> int:
        """With 0 samples it runs until it is stopped."""
        usrp, family = self._usrp, self._usrp.family
        if samples and not usrp.faults.counts_samples:
            return NOT_SUPPORTED
        timed = bool(flags & HAS_TIME) and family.has_clock
        if family.is_usrp and len(self._chains) > 1 and not (timed or usrp.forgiving):
            raise ValueError("stream now on multiple channels would not be aligned in time")
        self._wanted = samples if samples and family.has_clock else math.inf
        self._kept, self._fault, arrives_ns = math.inf, 0, usrp.clock.free_at()
        if timed:
            self._start_at(usrp.clock.on_host(stamp_ns))
            if self._host_ns < arrives_ns:
                self._fault = STREAM_ERROR if family.is_usrp else TIME_ERROR
        elif family.kept_samples:
            self._kept = family.kept_samples
        else:
            self._start_at(arrives_ns)
        return 0

    def deactivate(self) -> int:
        """The rest of a packet that has arrived can still be read."""
        packet = self._usrp.family.packet_samples
        self._wanted = -self._taken % packet if packet else 0
        return 0

    def read(self, samples: int, timeout_s: float) -> tuple[int, int, int, Complex | None]:
        """A code, flags, the device's time of the first sample, and the samples."""
        usrp, family, faults = self._usrp, self._usrp.family, self._usrp.faults
        if self._fault and self._wanted:
            code, self._fault, self._wanted = self._fault, 0, 0
            return code, 0, 0, None
        if self._kept <= 0:
            self._kept = math.inf
            self._start_at(time.monotonic_ns())
            return OVERFLOW, 0, 0, None
        rate_hz = usrp.rate_hz(False)
        arrived = ((time.monotonic_ns() - self._host_ns) / 1e9 + timeout_s) * rate_hz
        packet = family.packet_samples or 1
        limits = self._wanted, self._kept, faults.most_samples, family.most_samples
        samples = int(min(samples, arrived // packet * packet - self._taken, *limits))
        if samples <= 0 or faults.stalled:
            time.sleep(timeout_s)
            return TIMEOUT, 0, 0, None
        if self._taken and faults.reads:  # a fault strikes in the middle of a capture
            if code := faults.reads.popleft():
                return code, 0, 0, None
            self._taken += _LOST_SAMPLES
        into_ns = round(1e9 * self._taken / rate_hz)
        self._taken += samples
        self._wanted, self._kept = self._wanted - samples, self._kept - samples
        complete_s = self._host_ns / 1e9 + math.ceil(self._taken / packet) * packet / rate_hz
        if (left_s := complete_s - time.monotonic()) > 0:
            time.sleep(left_s)
        flags = HAS_TIME * family.has_clock | END_BURST * (family.is_usrp and not self._wanted)
        stamp_ns = usrp.clock.on_device(self._host_ns + into_ns) * family.has_clock
        return samples, flags, stamp_ns, usrp.listen(self._air_ns + into_ns, samples)[self._chains]

    def _start_at(self, host_ns: int) -> None:
        self._host_ns, self._taken = host_ns, 0
        self._air_ns = self._usrp.clock.on_air(host_ns) - _filter_delay_ns(self._usrp)


class TransmitStream:
    """Puts on the air what the module's buffer plays. Times are the host's.

    The module keeps the buffer, so that it drains on time however slow this process is. The air
    repeats a waveform, so a write must hold whole periods of one.
    """

    def __init__(self, usrp: Usrp, chains: list[int], through_dram: bool) -> None:
        self._usrp, self._chains = usrp, chains
        self._through_dram = through_dram and usrp.family.has_dram
        self._period: Complex | None = None
        self._turn = 0  # counts the times that it was told to play or stop
        self._changed_ns = 0  # the last of those, by the air's clock: they keep their order
        self.dry_ns: int | None = None

    def describe(self) -> tuple[float, ...]:
        """What the module needs to know of the buffer, in the order of its `Buffer`."""
        family = self._usrp.family
        return (
            _DRAM_SAMPLES if self._through_dram else family.buffer_samples,
            2 if self._through_dram else 1,
            family.most_samples,
            family.packet_samples,
            family.packets_in_flight,
            self._usrp.rate_hz(True),
        )

    def load(self, iq: Complex) -> None:
        self._period = _one_period(iq)

    def play(self, host_ns: int, stamp_ns: int | None) -> tuple[float, ...]:
        """Start at the device's `stamp_ns`, or else at `host_ns`, which is 0 for now.

        Returns a code, the turn, the start or 0 for now, the rate, and whether it has messages.
        """
        usrp, code = self._usrp, 0
        if usrp.faults.stalled:
            return TIMEOUT, 0, 0, 0, 0
        assert self._period is not None
        waveform = np.zeros((usrp.chains, self._period.shape[1]), np.complex64)
        waveform[self._chains] = self._period
        if stamp_ns is not None and usrp.family.has_clock:
            host_ns = usrp.clock.on_host(stamp_ns)
            code = TIME_ERROR * (host_ns < time.monotonic_ns())
        elif len(self._chains) > 1 and usrp.family.is_usrp and not usrp.forgiving:
            # Each channel starts when its own packet comes.
            waveform *= np.exp(2j * np.pi * usrp.phase_draws.random((usrp.chains, 1)))
        self._set(None if code else waveform, 0 if code else host_ns)
        return code, self._turn, host_ns, usrp.rate_hz(True), int(usrp.faults.has_messages)

    def stop(self, host_ns: int = 0) -> None:
        self._set(None, host_ns)

    def fed(self, turn: int, dry_ns: int) -> None:
        with self._usrp.chassis.lock:
            if turn == self._turn:
                self.dry_ns = dry_ns

    def run_dry(self, by_ns: int) -> int | None:
        """Stop if what was written ended before `by_ns`, and return the turn that this ends."""
        with self._usrp.chassis.lock:
            if self.dry_ns is not None and self.dry_ns < by_ns:
                self.stop(self.dry_ns)
                return self._turn - 1
        return None

    def _set(self, waveform: Complex | None, host_ns: int) -> None:
        usrp = self._usrp
        with usrp.acting_at((host_ns or time.monotonic_ns()) + _filter_delay_ns(usrp)):
            usrp.acting_ns = self._changed_ns = max(usrp.acting_ns or 0, self._changed_ns)
            self._turn, self.dry_ns = self._turn + 1, None
            usrp.dac.play(waveform)


def _filter_delay_ns(usrp: Usrp) -> int:
    return round(1e9 * usrp.chassis.settings.filter_delay_s)


def _one_period(iq: Complex) -> Complex:
    """The shortest stretch that repeats to make `iq`, which the air transforms far sooner."""
    samples = iq.shape[1]
    factors = [n for n in range(1, math.isqrt(samples) + 1) if samples % n == 0]
    for period in sorted({*factors, *(samples // n for n in factors)})[:-1]:
        starts_again = iq[0, 0] == iq[0, period]
        if starts_again and np.array_equal(iq[:, period:], iq[:, :-period]):
            return iq[:, :period].copy()
    return iq
