"""Sending a burst from one radio, and catching it with another whose clock has its own origin."""

import math
from collections import deque
from dataclasses import dataclass

from bahw.arrays import Complex
from bahw.errors import InputError
from bahw.phy.burst import Burst, SweptCapture, longest_settling_s
from bahw.phy.frame import MOST_PAIRS
from bahw.phy.sync import MAX_CLOCK_PPM
from bahw.radio.interface import Radio

_USUAL_RATE = 3.5e-6  # between the sample clocks of two USRPs, which are good to 2.5 ppm each
_START_DOUBT = 0.1  # of the prefix: the error with which a burst's start is measured
_MOST_DOUBT_TO_SWEEP = 0.3  # of the prefix
_CLOCK_JUMP_NS = 50_000_000  # a smaller step between the clocks may be a delay on the cable
_SLOW_READING_NS = 1_000_000
_STARTS_KEPT = 16
_MISSES_TO_FORGET = 3
_MOST_SEARCH_SAMPLES = 2**18


def why_no_bursts(radio: Radio, pairs: int | None = None) -> str | None:
    """Why this radio cannot make bursts of `pairs`, or the scenario's; None if it can."""
    limits, scenario = radio.capabilities.timed_sweep, radio.scenario
    pairs = pairs or scenario.frame.burst_pairs
    subject = f"frame.burst_pairs is {pairs}, but the radio of {radio.name}"
    if limits is None:
        return f"{subject} has no timed sweep; give it one, or set frame.burst_pairs to 0"
    if limits.most_steps < pairs:
        return f"{subject} sweeps at most {limits.most_steps} beams; lower frame.burst_pairs"
    if limits.settling_s > (longest_s := longest_settling_s(scenario.phy)):
        return (
            f"{subject} takes {limits.settling_s * 1e6:.3g} us to settle, and the prefix has room "
            f"for {longest_s * 1e6:.3g}; raise frame.prefix or lower frame.subcarrier_spacing_hz"
        )
    return None


def check_bursts(bs: Radio) -> None:
    """Refuse a scenario with bursts that the BS cannot send. A UE can do without them."""
    if bs.scenario.frame.burst_pairs and (reason := why_no_bursts(bs)):
        raise InputError(reason)


def most_burst_pairs(*radios: Radio) -> int:
    """The longest burst that all these radios can make; 0 if their scenario's is beyond one."""
    limits = [radio.capabilities.timed_sweep for radio in radios]
    if not radios[0].scenario.frame.burst_pairs or any(map(why_no_bursts, radios)):
        return 0
    return min(MOST_PAIRS, *(each.most_steps for each in limits if each))


@dataclass(frozen=True)
class Due:
    """A burst begins at `sample_ns` on the BS's sample clock.

    That is between `earliest_ns` and `latest_ns` on the `clock` of the radio that holds this.
    """

    sample_ns: int
    earliest_ns: int
    latest_ns: int


def send_burst(
    radio: Radio, burst: Burst, weights: Complex, notice_ns: int
) -> tuple[Complex, Due] | None:
    """Queue a burst through weights [pair, chain, element], leaving UEs `notice_ns` to get ready.

    Returns the applied weights and when it is due, or None if the radio was late.
    """
    limits, transmitter = radio.capabilities.timed_sweep, radio.capabilities.transmit
    assert limits
    assert transmitter
    iq, ahead_ns = transmitter.mixer.T @ burst.waveform(), limits.lead_ns(burst.pairs) + notice_ns
    radio.silence()
    before_ns, sample_ns, after_ns = _read_clocks(radio)
    due = Due(sample_ns + ahead_ns, before_ns + ahead_ns, after_ns + ahead_ns)
    applied = radio.transmit_sweep(weights, burst.changes(), due.sample_ns, iq)
    return None if applied is None else (applied, due)


@dataclass(frozen=True)
class Catch:
    """What a UE captured of a burst."""

    weights: Complex  # [pair, chain, element], as applied
    capture: SweptCapture
    gap_ns: int  # its first sample on the UE's sample clock, less the burst's on the BS's


class BurstCatcher:
    """Learns the BS's sample clock from the bursts that a UE finds, and sweeps in step with it.

    The cable times a burst only to about a millisecond. So the UE holds one pattern through a long
    capture, and finds the burst in it. From then on it predicts each start from the earlier
    ones, and changes beams with the BS. After a miss it holds a pattern again.
    """

    def __init__(self, radio: Radio) -> None:
        limits = radio.capabilities.timed_sweep
        assert limits
        self._radio, self._limits = radio, limits
        self._prefix_ns = 1e9 * radio.scenario.phy.prefix_s
        self._sample_ns = 1e9 / radio.scenario.phy.sample_rate_hz
        self._starts: deque[tuple[int, int]] = deque(maxlen=_STARTS_KEPT)  # BS's time, and gap
        self._misses = 0

    def lead_ns(self, pairs: int) -> int:
        """How far ahead its radio must be asked. To hold a pattern takes less than to sweep."""
        holds = self._misses or (not self._starts and self._radio.scenario.frame.dwell_s)
        return self._limits.lead_ns(1 if holds else pairs)

    def catch(self, burst: Burst, due: Due, weights: Complex, held: Complex) -> Catch | None:
        """Through weights [pair, chain, element], or else `held` alone. None if it was late."""
        before_ns, now_ns, after_ns = _read_clocks(self._radio)
        first_ns, last_ns = now_ns + due.earliest_ns - after_ns, now_ns + due.latest_ns - before_ns
        if self._starts:
            start_ns, doubt_ns = self._predict(due.sample_ns)
            slack_ns = last_ns - first_ns + 3 * doubt_ns + _CLOCK_JUMP_NS
            if not first_ns - slack_ns <= start_ns <= last_ns + slack_ns:  # a clock has been set
                self._starts.clear()
        if not self._starts:
            start_ns, doubt_ns = (first_ns + last_ns) // 2, (last_ns - first_ns) / 6
        sweeps = doubt_ns <= _MOST_DOUBT_TO_SWEEP * self._prefix_ns and not self._misses
        margin = burst.frame.symbol_samples
        if not sweeps:
            most = min(_MOST_SEARCH_SAMPLES, self._radio.capabilities.longest_capture or math.inf)
            since_ns = due.sample_ns - self._starts[-1][0] if self._starts else 0
            reach_ns = 3 * doubt_ns + MAX_CLOCK_PPM * 1e-6 * since_ns
            margin = (margin + math.ceil(reach_ns / self._sample_ns)) << self._misses
            margin = max(0, int(min(margin, (most - burst.samples) / 2)))
        # A search that cannot begin as early as it should may still be in time.
        spare = (start_ns - now_ns - self._limits.lead_ns(1)) // self._sample_ns
        ahead = margin if sweeps else int(min(margin, max(spare, 2 * burst.frame.prefix_samples)))
        begins_ns = start_ns - round(ahead * self._sample_ns)
        steps, changes = (weights, burst.changes(ahead)) if sweeps else (held[None], [])
        taken = self._radio.capture_sweep(steps, changes, begins_ns, ahead + burst.samples + margin)
        if taken is None:
            return None
        applied = taken[0].repeat(burst.pairs // len(steps), axis=0)
        capture = SweptCapture(taken[1], ahead if sweeps else None, self._limits.settling_s)
        return Catch(applied, capture, begins_ns - due.sample_ns)

    def learn(self, due: Due, catch: Catch, start: int | None) -> None:
        """The burst began at the sample `start` of that capture, or with None was not found."""
        self._misses = self._misses + 1 if start is None else 0
        if start is not None:
            self._starts.append((due.sample_ns, catch.gap_ns + round(start * self._sample_ns)))
        elif self._misses > _MISSES_TO_FORGET:
            self._starts.clear()
            self._misses = _MISSES_TO_FORGET

    def _predict(self, bs_ns: int) -> tuple[int, float]:
        """That instant on the UE's sample clock, and its standard error.

        The gap between the clocks follows the line through the oldest start kept and the newest.
        Until that shows a drift, the clocks are taken to be good: a wrong guess costs one burst.
        """
        (oldest_ns, oldest_gap_ns), (newest_ns, gap_ns) = self._starts[0], self._starts[-1]
        error_ns, span_ns = _START_DOUBT * self._prefix_ns, max(newest_ns - oldest_ns, 1)
        rate, rate_doubt = (gap_ns - oldest_gap_ns) / span_ns, math.sqrt(2) * error_ns / span_ns
        if abs(rate) < 2 * rate_doubt:
            rate, rate_doubt = 0.0, min(rate_doubt, _USUAL_RATE)
        since_ns = bs_ns - newest_ns
        return bs_ns + gap_ns + round(rate * since_ns), math.hypot(error_ns, rate_doubt * since_ns)


def _read_clocks(radio: Radio) -> tuple[int, int, int]:
    """The sample clock, between two readings of `radio.clock`. A slow reading is taken again."""
    for _ in range(2):
        times_ns = radio.clock.now_ns(), radio.sample_time_ns(), radio.clock.now_ns()
        if times_ns[2] - times_ns[0] < _SLOW_READING_NS:
            break
    return times_ns
