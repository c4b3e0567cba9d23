"""The doctor's checks of what one radio hears from another."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bahw.arrays import Complex, Real
from bahw.bench.aiming import aim, find_bearing, widest_beam
from bahw.bench.findings import Finding, Status
from bahw.bench.sounder import RadioSounder, beamformer_of, capture_pieces
from bahw.bench.sweeps import check_sweeps
from bahw.bench.tone import TONE_CYCLES, SteadyTone, Tone, find_tone
from bahw.config.offset_advice import offset_advice
from bahw.files.numbers import in_hertz
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Direction, Radio

_SAMPLES = 8192
_NEAR_CYCLES = 1 / 512
_PAIR_CYCLES = (-1 / 64, 3 / 128)  # so near the centre that both pass a decimator by 8
_LOBE_BINS = 6
_EXPLAINED = 0.8
_RATE_TOLERANCE = 0.01  # what two noisy tones can resolve; crystals are far closer

Keep: TypeAlias = Callable[[str, str, Complex], None]
"""Takes a radio's name, what it listened to and its capture."""


def check_signal(source: Radio, listener: ComposedRadio, keep: Keep) -> Iterator[Finding]:
    """Send tones at the beacon's power from one element to one element, then stop them.

    An end with a beam table uses its loudest row instead. A steady source is only listened to.
    """
    sounder = RadioSounder(source, listener, SteadyTone(listener.scenario.phy))
    sounder.steer("transmit", widest_beam(sounder.bs))
    sounder.steer("receive", widest_beam(sounder.ue))
    row_powers = aim(sounder)
    pieces = sounder.listen(_SAMPLES)
    tone, clipped = find_tone(pieces[:, 0]), listener.clipped
    sounder.silence()
    after = find_tone(capture_pieces(listener, _SAMPLES)[:, 0], tone.cycles, _NEAR_CYCLES)
    keep(listener.name, f"tone from {source.name}", pieces[0])
    subject = f"{source.name} to {listener.name}"
    if not isinstance(source, ComposedRadio):
        yield Finding(subject, "level", *_steady_level(tone, clipped, listener))
        return
    ratio = None if clipped else _rate_ratio(sounder)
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
        yield from check_sweeps(source, listener, row_powers)


def _beams(radio: ComposedRadio, direction: Direction, powers: Real) -> tuple[Status, str]:
    """Whether the power through each row is what the table predicts for some one direction."""
    bearing = find_bearing(beamformer_of(radio, direction), powers)
    key = f"{radio.plan.section}.radio.array"
    # Noise alone may set the weakest and the loudest of many rows 3 dB apart, but not a quarter.
    weak, predicted = (np.quantile(each, [0, 0.25]) for each in (powers, bearing.gains))
    if ((weak > powers.max() / 2) & (predicted < bearing.gains.max() / 4)).any():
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


def _rate_ratio(sounder: RadioSounder) -> float | None:
    """The listener's sample rate over the source's, or None if it does not hear both tones.

    The source sends two tones a known fraction of its rate apart. An offset between the carriers
    moves both alike, so they are heard apart by that fraction times the ratio of the rates.
    """
    for sign in (1, -1):  # the carriers' offset may put one of a pair onto the spur at DC
        sounder.send(SteadyTone(sounder.frame, cycles=[sign * each for each in _PAIR_CYCLES]))
        pieces = sounder.listen(_SAMPLES)[:, 0]
        sounder.silence()
        first = find_tone(pieces)
        second = find_tone(pieces, avoiding=(first.cycles, _LOBE_BINS / pieces.shape[1]))
        if second.detected and second.power > first.power / 10:
            return float(np.ptp(_PAIR_CYCLES) / abs(first.cycles - second.cycles))
    return None


def _steady_level(tone: Tone, clipped: bool, listener: ComposedRadio) -> tuple[Status, str]:
    scenario = listener.scenario
    rate_hz = scenario.phy.sample_rate_hz
    if clipped:
        return "failed", "the receiver clips; lower ue.radio.rx_gain_db, or move the source away"
    if not tone.detected:
        return "failed", (
            f"no tone near {in_hertz(scenario.carrier_hz)}; switch the source on, face it toward "
            f"the array, and set carrier_hz about {in_hertz(rate_hz / 8)} below its frequency"
        )
    frequency_hz = scenario.carrier_hz + tone.cycles * rate_hz
    heard = f"a tone at {frequency_hz / 1e9:.4f} GHz, with {tone.snr_db:.0f} dB SNR"
    if 0.02 < abs(tone.cycles) < 0.3:
        return "ok", heard
    better = f"{(frequency_hz - rate_hz / 8) / 1e9:.4f} GHz"
    return "warning", f"{heard}, may drift out of the band or onto DC; set carrier_hz to {better}"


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
    return "failed", f"{apart}; {offset_advice(listener.scenario, offset_hz)}"


def _silence(tone: Tone, after: Tone) -> tuple[Status, str]:
    if after.detected and after.power > tone.power / 100:
        return "failed", (
            "the tone is still there after it was stopped; switch off any other source, or if the "
            "board hands over old samples, raise skip_samples in its profile or radio"
        )
    return "ok", "the tone is gone from the first capture after it stops"
