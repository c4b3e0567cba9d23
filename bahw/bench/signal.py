"""The doctor's checks of what one radio hears from another."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bahw.arrays import Complex, Real
from bahw.bench.aiming import aim, beamformer_of, find_bearing, widest_beam
from bahw.bench.findings import Finding, Status
from bahw.bench.rate import rate_ratio
from bahw.bench.tone import TONE_CYCLES, Tone, find_tone, listen, send_tone
from bahw.files.numbers import in_hertz
from bahw.phy.frame import NOMINAL_POWER
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Direction

_SAMPLES = 8192
_NEAR_CYCLES = 1 / 512
_EXPLAINED = 0.8
_RATE_TOLERANCE = 0.01  # what two noisy tones can resolve; crystals are far closer

Keep: TypeAlias = Callable[[str, str, Complex], None]
"""Takes a radio's name, what it listened to and its capture."""


def check_signal(source: ComposedRadio, listener: ComposedRadio, keep: Keep) -> Iterator[Finding]:
    """Send tones at the beacon's power from one element to one element, then stop them.

    An end with a beam table uses its loudest row instead.
    """
    widest_beam(source, "transmit")
    widest_beam(listener, "receive")
    send_tone(source, NOMINAL_POWER**0.5)
    row_powers = aim(source, listener)
    pieces = listen(listener, _SAMPLES, source)
    tone, clipped = find_tone(pieces[:, 0]), listener.clipped
    source.silence()
    after = find_tone(listen(listener, _SAMPLES)[:, 0], tone.cycles, _NEAR_CYCLES)
    keep(listener.name, f"tone from {source.name}", pieces[0])
    subject = f"{source.name} to {listener.name}"
    ratio = None if clipped else rate_ratio(source, listener, NOMINAL_POWER**0.5)
    if ratio is not None:
        yield (rate := Finding(subject, "sample rate", *_rate(ratio, source, listener)))
        if rate.status == "failed":  # and it would be mistaken for each of the faults below
            return
    yield Finding(subject, "level", *_level(tone, clipped, source, listener))
    if tone.detected and not clipped:
        yield Finding(subject, "frequency", *_frequency(tone, listener))
        yield Finding(subject, "silence", *_silence(tone, after))
        for direction, powers in row_powers.items():
            radio = source if direction == "transmit" else listener
            yield Finding(subject, f"{direction} beams", *_beams(radio, direction, powers))


def _beams(radio: ComposedRadio, direction: Direction, powers: Real) -> tuple[Status, str]:
    """Whether the power through each row is what the table predicts for some one direction."""
    bearing = find_bearing(beamformer_of(radio, direction), powers)
    key = f"{radio.plan.section}.radio.array"
    if powers.min() > powers.max() / 2 and bearing.gains.min() < bearing.gains.max() / 4:
        return "failed", f"every row is equally loud; check the control's wiring, and {key}"
    fitted = (
        f"one path from {bearing.words} explains {100 * bearing.share:.0f} % of the "
        f"{len(powers)} rows' powers"
    )
    if bearing.share >= _EXPLAINED:
        return "ok", fitted
    return (
        "warning",
        f"{fitted}; unless the room echoes, compare {key} with the real table and wiring",
    )


def _rate(ratio: float, source: ComposedRadio, listener: ComposedRadio) -> tuple[Status, str]:
    rate_hz = listener.scenario.phy.sample_rate_hz
    measured = f"{listener.name} takes {ratio * rate_hz / 1e6:.3g} MS/s by {source.name}'s clock"
    if abs(ratio - 1) <= _RATE_TOLERANCE:
        return "ok", measured
    return "failed", (
        f"{measured}, not {rate_hz / 1e6:g}; one of them is not at the rate that it reports, so "
        "reboot both and check their reference clocks and FPGA images"
    )


def _level(
    tone: Tone, clipped: bool, source: ComposedRadio, listener: ComposedRadio
) -> tuple[Status, str]:
    gains = f"{source.plan.section}.radio.tx_gain_db or {listener.plan.section}.radio.rx_gain_db"
    if clipped:
        return "failed", f"the receiver clips; lower {gains}"
    if not tone.detected:
        return "failed", (
            "no tone arrives; face the antennas toward each other, check the cables and any LO "
            f"that is set by hand, and raise {gains}"
        )
    level_dbfs = 10 * np.log10(tone.power)
    sending, hearing = beamformer_of(source, "transmit"), beamformer_of(listener, "receive")
    ends = ["the best row" if end.table else "one element" for end in (sending, hearing)]
    heard = f"{tone.snr_db:.0f} dB SNR at {level_dbfs:.0f} dBFS, from {ends[0]} to {ends[1]}"
    # A packet's peaks stand 12 dB above its mean, and each chain adds its elements in phase.
    in_phase = [1 if end.table else end.array.elements for end in (sending, hearing)]
    beam_db = 20 * np.log10(in_phase[0] * in_phase[1] / hearing.chains)
    if level_dbfs + beam_db + 12 > 0:
        return "warning", f"{heard}, so aligned beams may clip; lower {gains}"
    return "ok", heard


def _frequency(tone: Tone, listener: ComposedRadio) -> tuple[Status, str]:
    frame = listener.scenario.phy
    allowed_hz = frame.max_offset_subcarriers * frame.spacing_hz
    offset_hz = (tone.cycles - TONE_CYCLES) * frame.sample_rate_hz
    apart = f"the radios are {in_hertz(round(abs(offset_hz), -3))} apart"
    if abs(offset_hz) <= allowed_hz + frame.sample_rate_hz / _SAMPLES:
        return "ok", f"{apart}, within the {in_hertz(round(allowed_hz, -3))} allowed"
    if abs(tone.cycles + TONE_CYCLES) * frame.sample_rate_hz <= allowed_hz:
        return (
            "failed",
            "the spectrum is mirrored; correct the side of a mixer in one profile or array",
        )
    needed = int(np.ceil(abs(offset_hz) / frame.spacing_hz)) + 1
    return "failed", f"{apart}; check their LOs, or raise frame.max_offset_subcarriers to {needed}"


def _silence(tone: Tone, after: Tone) -> tuple[Status, str]:
    if after.detected and after.power > tone.power / 100:
        return "failed", (
            "the tone is still there after it was stopped; switch off any other source, or if the "
            "board hands over old samples, raise skip_samples in its profile or radio"
        )
    return "ok", "the tone is gone from the first capture after it stops"
