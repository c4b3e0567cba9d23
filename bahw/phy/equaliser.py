"""Fits a channel to a packet's known symbols, and equalises its payload from the pilots."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.phy.frame import PILOT_SYMBOLS, Frame
from bahw.phy.samples import SILENCE, power

_SMOOTHED_SUBCARRIERS = 64
_BEST_SNR = 1e9


@dataclass(frozen=True)
class Fit:
    """A packet as one gain for each subcarrier, times one phase for each symbol, plus noise."""

    phases: Complex  # [symbol], of unit modulus
    signal_power: float  # both of one subcarrier
    noise_power: float


def fit_channel(gains: Complex) -> Fit:
    """Fit received over sent symbols, [symbol, subcarrier]. The powers allow for the fitting."""
    symbols, subcarriers = gains.shape
    channel = gains[:PILOT_SYMBOLS].mean(axis=0)
    for _ in range(2):
        phases = np.exp(1j * np.angle(gains @ channel.conj()))
        channel = phases.conj() @ gains / symbols
    residual = float(power(gains - phases[:, None] * channel).sum())
    explained = float(power(channel).mean())
    # Each complex degree of freedom that is fitted takes one share of noise for signal. The
    # phases take more, the more of the channel estimate is itself noise.
    noisy_share = residual / (gains.size * (symbols - 1) * explained + SILENCE)
    fitted = subcarriers + (symbols - 1) / 2 / max(1 - noisy_share, 0.25)
    noise = max(SILENCE, residual / (gains.size - fitted))
    signal = explained - noise * fitted / gains.size
    return Fit(phases, max(signal, noise / gains.size), noise)


def equalise(frame: Frame, received: Complex, pilots: Complex, fit: Fit) -> Complex:
    """The payload of `received`, [symbol, subcarrier], divided by the channel of its pilots."""
    steady = received * fit.phases.conj()[:, None]
    rough = (steady[:PILOT_SYMBOLS] * pilots.conj()).mean(axis=0)
    channel = _smooth(frame, rough, PILOT_SYMBOLS * fit.signal_power / fit.noise_power)
    payload: Complex = steady[PILOT_SYMBOLS:] * channel.conj() / (power(channel) + SILENCE)
    return payload


def _smooth(frame: Frame, channel: Complex, snr: float) -> Complex:
    """The Wiener filter R (R + I / snr)^-1 across subcarriers, in the eigenvectors of R."""
    smoothed = np.empty(len(channel), complex)
    for block, powers, modes in _channel_modes(frame):
        kept = powers / (powers + 1 / min(snr, _BEST_SNR))
        smoothed[block] = modes @ (kept * (channel[block] @ modes.conj()))
    return smoothed


@lru_cache(maxsize=8)
def _channel_modes(frame: Frame) -> list[tuple[Integers, Real, Complex]]:
    """Blocks of subcarriers, and the eigenvalues and vectors of R for paths within the prefix."""
    prefix, count = frame.prefix_samples / frame.subcarriers, frame.link_subcarriers
    modes: list[tuple[Integers, Real, Complex]] = []
    for block in np.array_split(np.arange(count), -(-count // _SMOOTHED_SUBCARRIERS)):
        apart = frame.link_tones[block, None] - frame.link_tones[block]
        # The margin is for a window that noise has placed a little outside the prefix.
        correlation = np.sinc(apart * (prefix + 0.1)) * np.exp(-1j * np.pi * apart * prefix)
        powers, vectors = np.linalg.eigh(correlation)
        modes.append((block, powers, vectors))
    return modes
