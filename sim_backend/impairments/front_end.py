"""Flaws that act on samples: mixers, oscillator phase, amplifiers and converters."""

import numpy as np

from bahw.arrays import Complex, Real
from bahw.config.impairments import ImpairmentSettings

_RAPP_SMOOTHNESS = 2
_ADC_HEADROOM = 4.0


def unbalance(flaws: ImpairmentSettings, iq: Complex) -> Complex:
    """A mixer whose Q arm is off in gain and phase, which leaves an image at -f.

    The power of signal and image together stays the same.
    """
    if not (flaws.iq_gain_imbalance_db or flaws.iq_phase_imbalance_deg):
        return iq
    gain = 10 ** (flaws.iq_gain_imbalance_db / 20)
    arm = complex(gain * np.exp(1j * np.radians(flaws.iq_phase_imbalance_deg)))
    return np.asarray((iq.real + 1j * arm * iq.imag) * (2 / (1 + gain**2)) ** 0.5)


def mirror(flaws: ImpairmentSettings, iq: Complex) -> Complex:
    """What an oscillator above the carrier does to the spectrum."""
    return iq.conj() if flaws.mirrored else iq


def phase_walk(
    linewidth_hz: float, sample_rate_hz: float, samples: int, rng: np.random.Generator
) -> Real:
    """The Wiener phase of a free oscillator in radians, from a random start: [sample].

    Over a time t its variance grows by 2 pi t times the full width of the line at half power.
    """
    steps = rng.standard_normal(samples) * np.sqrt(2 * np.pi * linewidth_hz / sample_rate_hz)
    return np.asarray(rng.uniform(0, 2 * np.pi) + np.cumsum(steps))


def compress(iq: Complex, saturation_power: float) -> Complex:
    """Rapp's solid-state amplifier: linear at first, never over `saturation_power`."""
    drive = (iq.real**2 + iq.imag**2) / saturation_power
    return np.asarray(iq / (1 + drive**_RAPP_SMOOTHNESS) ** (0.5 / _RAPP_SMOOTHNESS))


def level(flaws: ImpairmentSettings, iq: Complex, noise_power: float) -> Complex:
    """Automatic gain, which settles before the capture [chain, sample]."""
    if not flaws.gain_control:
        return iq
    above_noise = np.mean(iq.real**2 + iq.imag**2, axis=-1, keepdims=True) / noise_power
    return np.asarray(iq * above_noise ** (-flaws.gain_control / 2))


def clip(dbfs: float | None, iq: Complex, full_scale: float = 1.0) -> Complex:
    """I and Q, cut off at that level."""
    if dbfs is None:
        return iq
    rail = full_scale * 10 ** (dbfs / 20)
    parts = np.ascontiguousarray(iq, dtype=np.complex64).view(np.float32)
    return np.asarray(np.clip(parts, -rail, rail).view(np.complex64))


def quantise(iq: Complex, bits: int) -> Complex:
    """Converters for chains [chain, sample], each behind a gain control that is then undone.

    I and Q clip at 4 times their rms, or sooner for few bits, where that loses less.
    """
    parts = np.ascontiguousarray(iq, dtype=np.complex64).view(np.float32)
    rms = np.sqrt(np.mean(np.square(parts, dtype=float), axis=-1, keepdims=True))
    levels = 2 ** (bits - 1)
    step = min(_ADC_HEADROOM, 1 + 0.4 * bits) * rms / levels
    codes = np.clip(np.floor(parts / step), -levels, levels - 1)
    return np.asarray(((codes + 0.5) * step).astype(np.float32).view(np.complex64))
