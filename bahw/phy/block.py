"""A block of a lab's own samples between a preamble, which finds it, and a postamble.

Radios repeat what they send and captures start anywhere, so a capture spans two periods. The
preamble is drawn from the slot's key, so a stale buffer's block is not taken for this one.
The phase between preamble and postamble gives what is left of the carrier offset.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from bahw.arrays import Complex, Real
from bahw.phy.frame import NOMINAL_POWER, PASSBAND, Frame
from bahw.phy.samples import SILENCE, checked_samples, phasors, power
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.seeds import generator

PREAMBLE_SAMPLES = 256
FRAMING_SAMPLES = 2 * PREAMBLE_SAMPLES
_LEAST_SHARE = 0.1  # of a window's power, in the preamble: white noise has it with p = 0.9^255
_FINE_DELAYS = np.linspace(-0.5, 0.5, 65)  # in samples


@dataclass(frozen=True)
class Block:
    """`iq` is about `gain` times what was sent. `gain` and `snr_db` are the preamble's."""

    iq: Complex  # [sample]
    gain: complex
    snr_db: float


def block_capture_samples(samples: int) -> int:
    return 2 * (FRAMING_SAMPLES + samples)


def block_waveform(frame: Frame, key: int, iq: Complex, offsets: Offsets = NO_OFFSETS) -> Complex:
    """One period, [sample]. The UE passes its `offsets` to cancel the carrier's and the mirror."""
    period = np.concatenate([_known(key, "preamble"), iq, _known(key, "postamble")])
    period = period.conj() if offsets.mirrored else period
    turns = phasors(np.array([offsets.carrier_hz / frame.sample_rate_hz]), len(period))[0]
    return np.asarray(period * turns, np.complex64)


def find_block(
    frame: Frame, key: int, capture: Complex, samples: int, offsets: Offsets = NO_OFFSETS
) -> Block | None:
    """The block of `key` in a capture [sample], on the sender's sample times; None if absent."""
    size, preamble = block_capture_samples(samples), _known(key, "preamble")
    capture = checked_samples(capture, size, "a block", axes=1)
    turns = phasors(np.array([-offsets.carrier_hz / frame.sample_rate_hz]), size)[0]
    iq, without_dc = capture * turns, (capture - capture.mean()) * turns
    if offsets.mirrored:
        iq, without_dc = iq.conj(), without_dc.conj()
    spectrum = scipy.fft.fft(without_dc) * scipy.fft.fft(preamble, size).conj()
    start = int(np.abs(scipy.fft.ifft(spectrum)[: size // 2]).argmax())
    window = without_dc[start : start + PREAMBLE_SAMPLES]
    matches = np.abs(_advanced(window, _FINE_DELAYS[:, None]) @ preamble.conj())
    aligned, cleaned = _advanced(np.stack([iq, without_dc]), start + _FINE_DELAYS[matches.argmax()])
    window = cleaned[:PREAMBLE_SAMPLES]
    gain = complex(np.vdot(preamble, window) / power(preamble).sum())
    signal, rest = (
        float(power(part).mean()) for part in (gain * preamble, window - gain * preamble)
    )
    if signal <= _LEAST_SHARE * (signal + rest):
        return None
    end = PREAMBLE_SAMPLES + samples
    turn = np.angle(np.vdot(_known(key, "postamble"), cleaned[end : end + PREAMBLE_SAMPLES]) / gain)
    share = (np.arange(samples) + PREAMBLE_SAMPLES / 2) / end  # of the way between their middles
    found = (aligned[PREAMBLE_SAMPLES:end] * np.exp(-1j * turn * share)).astype(np.complex64)
    return Block(found, gain, 10 * math.log10(signal / max(rest, SILENCE)))


def _known(key: int, part: str) -> Complex:
    """Random phases across the passband, at the nominal power and within full scale."""
    used = np.abs(scipy.fft.fftfreq(PREAMBLE_SAMPLES)) < PASSBAND
    phases = generator(key, part).random(PREAMBLE_SAMPLES)
    iq = scipy.fft.ifft(used * np.exp(2j * np.pi * phases), norm="forward")
    iq *= math.sqrt(NOMINAL_POWER / used.sum())
    return np.asarray(iq / np.maximum(np.abs(iq) * 1.000001, 1), np.complex64)


def _advanced(iq: Complex, samples: float | Real) -> Complex:
    """Shifted earlier along the last axis, cyclically, by any fraction of a sample."""
    ramp = np.exp(2j * np.pi * scipy.fft.fftfreq(iq.shape[-1]) * samples)
    return np.asarray(scipy.fft.ifft(scipy.fft.fft(iq) * ramp))
