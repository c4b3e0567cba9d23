"""OFDM symbols on the link's subcarriers, between two radios whose sample clocks differ.

A clock offset stretches every subcarrier's frequency by the same small share. Within a symbol
that is a short Taylor series of FFTs, and from one symbol to the next a phase ramp.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bahw.arrays import Complex, Integers, Real
from bahw.phy.frame import Frame

_NEGLIGIBLE = 3e-4  # -70 dB


def modulate(frame: Frame, symbols: Complex, clock_ppm: float) -> Complex:
    """Samples of `symbols`, [symbol, subcarrier], each with its prefix, by a unitary transform."""
    times = np.arange(-frame.prefix_samples, frame.subcarriers)
    starts = frame.prefix_samples + frame.symbol_samples * np.arange(len(symbols))
    symbols = symbols * _slip(frame, starts, clock_ppm)
    spectrum = np.zeros((len(symbols), frame.subcarriers), dtype=np.complex64)
    spectrum[:, frame.link_tones] = symbols
    waveform: Complex = scipy.fft.ifft(spectrum, norm="ortho").take(times, axis=1)
    for in_time, in_frequency in _stretch_terms(frame, times, clock_ppm):
        spectrum[:, frame.link_tones] = symbols * in_frequency
        waveform += scipy.fft.ifft(spectrum, norm="ortho").take(times, axis=1) * in_time
    return waveform.ravel()


def demodulate(frame: Frame, iq: Complex, first: int, count: int, clock_ppm: float) -> Complex:
    """`count` symbols, [symbol, subcarrier], whose first FFT window starts at sample `first`."""
    windows = sliding_window_view(iq[first:], frame.subcarriers)[:: frame.symbol_samples][:count]
    symbols: Complex = scipy.fft.fft(windows, norm="ortho")[:, frame.link_tones]
    for in_time, in_frequency in _stretch_terms(frame, np.arange(frame.subcarriers), clock_ppm):
        spectrum = scipy.fft.fft(windows * in_time, norm="ortho", overwrite_x=True)
        symbols += spectrum[:, frame.link_tones] * in_frequency.conj()
    symbols *= _slip(frame, frame.symbol_samples * np.arange(len(windows)), -clock_ppm)
    return symbols


def _slip(frame: Frame, starts: Integers, clock_ppm: float) -> Complex | float:
    """The phase that the clock offset has added by the middle of the windows at `starts`."""
    if clock_ppm == 0:
        return 1.0
    slipped = (starts[:, None] / frame.subcarriers + 0.5) * clock_ppm * 1e-6
    phasors: Complex = np.exp(2j * np.pi * slipped * frame.link_tones)
    return phasors


def _stretch_terms(
    frame: Frame, times: Integers, clock_ppm: float
) -> Iterator[tuple[Real, Complex]]:
    """Factors in time and in frequency whose products add up to exp(j 2 pi k e (n/F - 1/2)) - 1."""
    from_middle = (times / frame.subcarriers - 0.5).astype(np.float32)
    phase = np.asarray(2j * np.pi * clock_ppm * 1e-6 * frame.link_tones, dtype=complex)
    largest = float(np.abs(phase).max() * np.abs(from_middle).max())
    order = 1
    while largest**order / math.factorial(order) > _NEGLIGIBLE:
        yield from_middle**order, phase**order / math.factorial(order)
        order += 1
