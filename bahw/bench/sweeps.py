"""The doctor's check of a timed sweep: where the pins act among the samples, and if in time.

The sweep alternates between a table's loudest and quietest rows while a tone is on the air, so
each change of beams is an edge in the received power.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from bahw.arrays import Complex, Real
from bahw.bench.findings import Finding, Status
from bahw.bench.sounder import beamformer_of
from bahw.bench.tone import TONE_CYCLES
from bahw.config.soapy import SoapyRadioSettings
from bahw.phy.frame import NOMINAL_POWER
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Direction
from bahw.radio.soapy.sweeping import AIM

_STEP = 1024  # samples; a delay of up to half of this can be measured
_STEPS = 9  # an odd number, so that a sweep begins and ends loud
_SWEEPS, _TRIES = 4, 16
_LEAST_CONTRAST = 10.0  # between the two rows' powers, noise included
_SPARE_S = 0.01  # by how much a listener may miss its moment
_TIMED_SWEEPS, _LEAST_ON_TIME = 20, 0.8


def check_sweeps(
    source: ComposedRadio, listener: ComposedRadio, row_powers: dict[Direction, Real]
) -> Iterator[Finding]:
    """Both radios are on their loudest rows, and `row_powers` says what each row gave."""
    for direction, powers in row_powers.items():
        radio = source if direction == "transmit" else listener
        if radio.capabilities.timed_sweep and (table := beamformer_of(radio, direction).table):
            rows = table.weights[np.resize([powers.argmax(), powers.argmin()], _STEPS), None]
            status, message = _judge(radio, direction, _edges(source, listener, direction, rows))
            if status == "ok":
                status, timing = _punctuality(radio, direction, rows)
                message = f"{message}; {timing}"
            source.silence()
            radio.set_weights(direction, rows[0])
            yield Finding(radio.name, f"{direction} bursts", status, message)


def _edges(
    source: ComposedRadio, listener: ComposedRadio, direction: Direction, rows: Complex
) -> tuple[int, int] | str:
    """The first sample that a change disturbs and the first after it, counted from the one named.

    Those are where the power has gone 20% and 80% of its way. A text says why they are unknown.
    """
    loud = float(np.median([_power(source, listener) for _ in range(5)]))
    sweep = _sent if direction == "transmit" else _heard
    found: list[Real] = []
    for attempt in range(_TRIES):
        if (power := sweep(source, listener, rows, loud, 1 + attempt - len(found))) is not None:
            found.append(power[_STEP // 2 : -_STEP // 2].reshape(-1, 2, _STEP))
        if len(found) == _SWEEPS:
            break
    else:
        return f"only {len(found)} of {_TRIES} sweeps came through; free the host"
    falling, rising = np.concatenate(found).mean(axis=0)
    high, low = (
        np.median(np.r_[a[:64], b[-64:]]) for a, b in ((falling, rising), (rising, falling))
    )
    if high < _LEAST_CONTRAST * low:
        return (
            f"the two rows differ by only {10 * np.log10(high / low):.0f} dB in a sweep; raise the "
            "gains, or if the rows do differ, the array is too slow for a sweep"
        )
    ways = (high - falling) / (high - low), (rising - low) / (high - low)
    first, last = ([_crossing(way, level) - _STEP // 2 for way in ways] for level in (0.2, 0.8))
    return min(first), max(last)


def _crossing(rising: Real, level: float) -> int:
    """The sample that best parts those below `level` from those above."""
    return int(np.cumsum(np.r_[0, rising - level]).argmin())


def _heard(
    source: ComposedRadio, listener: ComposedRadio, rows: Complex, loud: float, leads: int
) -> Real | None:
    """The power of each sample while the listener sweeps."""
    _send_tone(source)
    start_ns = listener.sample_time_ns() + leads * _lead_ns(listener, _STEPS)
    taken = listener.capture_sweep(rows, _changes(_STEPS, _STEP), start_ns, _STEPS * _STEP)
    return None if taken is None or source.had_gap() else np.abs(taken[1][0]) ** 2


def _sent(
    source: ComposedRadio, listener: ComposedRadio, rows: Complex, loud: float, leads: int
) -> Real | None:
    """The same while the source sweeps, from the first sample that it sends."""
    samples, rate_hz = _STEPS * _STEP, listener.scenario.phy.sample_rate_hz
    source.silence()
    wanted = 2 * samples + round(2 * _SPARE_S * rate_hz)
    wanted = min(wanted, listener.capabilities.longest_capture or wanted)
    ahead_ns = leads * _lead_ns(source, _STEPS) + round(1e9 * _SPARE_S)
    listens_at = time.monotonic() + ahead_ns / 1e9 - (wanted - samples) / rate_hz / 2
    start_ns = source.sample_time_ns() + ahead_ns
    if source.transmit_sweep(rows, _changes(_STEPS, _STEP), start_ns, _tone(samples)) is None:
        return None
    time.sleep(max(0.0, listens_at - time.monotonic()))
    power = np.abs(listener.capture(wanted)[0]) ** 2
    window = np.convolve(power, np.ones(64) / 64, "valid")
    near = int(np.argmax(window > loud / 2))  # the window that the start lies in
    first = near + _crossing(power[near : near + 128] / loud, 0.5)
    # Unless it began in silence and ends loud, the capture holds only a part of the sweep.
    whole = 2 * _STEP < near < wanted - samples - 128 and window[first + samples - 256] > loud / 2
    return power[first : first + samples] if whole else None


def _judge(
    radio: ComposedRadio, direction: Direction, edges: tuple[int, int] | str
) -> tuple[Status, str]:
    if isinstance(edges, str):
        return "warning", f"the pins' delay cannot be measured: {edges}"
    assert isinstance(radio.settings, SoapyRadioSettings)
    given = radio.settings.timed_sweep
    assert given is not None
    frame, key = radio.scenario.phy, f"{radio.plan.section}.radio.timed_sweep"
    first_s, last_s = (edge / frame.sample_rate_hz for edge in edges)
    late_s = first_s - AIM * given.settling_s
    name, delay_s = (
        ("tx_delay_s", given.tx_delay_s - late_s)
        if direction == "transmit"
        else ("rx_delay_s", given.rx_delay_s + late_s)
    )
    seen = (
        f"the samples lag the pins by {1e6 * delay_s:.2f} us, and a change takes "
        f"{1e6 * (last_s - first_s):.2f} us"
    )
    prefix_s = frame.prefix_samples / frame.sample_rate_hz
    needed_s = (last_s - first_s + 1 / frame.sample_rate_hz) / (1 - AIM)
    if max(needed_s, given.settling_s) > prefix_s / 2:
        return "failed", (
            f"{seen}, but bursts need that and {key}.settling_s within half the prefix of "
            f"{1e6 * prefix_s:.2f} us; lengthen the prefix, or remove {key}"
        )
    if edges[0] < 0 or edges[1] > math.ceil(given.settling_s * frame.sample_rate_hz):
        longer = f", and settling_s to {1e6 * needed_s:.2f} us" * (needed_s > given.settling_s)
        return "failed", (
            f"{seen}, so bursts would be lost; set {key}.{name} to {1e6 * delay_s:.2f} us{longer}"
        )
    return "ok", seen


def _punctuality(radio: ComposedRadio, direction: Direction, rows: Complex) -> tuple[Status, str]:
    """How many sweeps of a burst's size are queued in time, with the lead that the radio states."""
    frame, limits = radio.scenario.phy, radio.capabilities.timed_sweep
    assert limits is not None
    steps = min(radio.scenario.frame.burst_pairs or _STEPS, limits.most_steps)
    weights, samples = rows[np.arange(steps) % 2], steps * frame.symbol_samples
    changes, on_time = _changes(steps, frame.symbol_samples), 0
    for _ in range(_TIMED_SWEEPS):
        radio.silence()
        start_ns = radio.sample_time_ns() + _lead_ns(radio, steps)
        if direction == "transmit":
            on_time += radio.transmit_sweep(weights, changes, start_ns, _tone(samples)) is not None
        else:
            on_time += radio.capture_sweep(weights, changes, start_ns, samples) is not None
    counted = f"{on_time} of {_TIMED_SWEEPS} sweeps of {steps} beams were in time"
    if on_time >= _LEAST_ON_TIME * _TIMED_SWEEPS:
        return "ok", f"{counted}, so bursts will work"
    return "warning", (
        f"{counted}, and a late one is dropped; raise {radio.plan.section}.radio.timed_sweep."
        "lead_s, or free the host"
    )


def _power(source: ComposedRadio, listener: ComposedRadio) -> float:
    _send_tone(source)
    return float(np.mean(np.abs(listener.capture(_STEP)[0]) ** 2))


def _send_tone(source: ComposedRadio) -> None:
    source.transmit(_tone(_STEP).repeat(beamformer_of(source, "transmit").chains, axis=0))


def _lead_ns(radio: ComposedRadio, steps: int) -> int:
    assert radio.capabilities.timed_sweep is not None
    return radio.capabilities.timed_sweep.lead_ns(steps)


def _changes(steps: int, samples: int) -> list[int]:
    return [step * samples for step in range(1, steps)]


def _tone(samples: int) -> Complex:
    return np.asarray(NOMINAL_POWER**0.5 * np.exp(2j * np.pi * TONE_CYCLES * np.arange(samples)))[
        None
    ]
