"""The beacon: one comb of subcarriers for each BS stream.

Each tooth's pilot turns from symbol to symbol by just what the prefix takes, so the tooth is one
unbroken tone. Any F samples are then a valid FFT window, and nobody needs the symbol timing.
"""

import cmath
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from bahw.arrays import Complex, Real
from bahw.jit import kernel
from bahw.phy.frame import NOMINAL_POWER, Frame
from bahw.phy.noise import NoiseMeter
from bahw.phy.samples import checked_samples, phasors, power
from bahw.phy.sync import Offsets

_CREST_ROUNDS = 40
_CREST_EXPONENT = 4
_FILTER_STEP_SUBCARRIERS = 1 / 64  # costs 0.001 dB at most
_FILTER_STEP_PPM = 8.0


@dataclass(frozen=True)
class Beacon:
    """One slot after a unitary FFT of each symbol, with pilots and offsets removed."""

    symbols: Complex  # [stream, chain, tooth, symbol]
    noise_power: float  # of each entry


def beacon_waveform(frame: Frame) -> Complex:
    """One period of the beacon, [stream, sample], F samples long."""
    amplitude = np.sqrt(NOMINAL_POWER / frame.combs.size)
    return _combs_in_time(frame, amplitude * pilots_of(frame), frame.subcarriers).astype(
        np.complex64
    )


def demodulate_beacon(frame: Frame, iq: Complex, offsets: Offsets) -> Beacon:
    """Demodulate a capture, [chain, sample], that may start anywhere in the beacon."""
    iq = checked_samples(iq, frame.beacon_samples, "a beacon")
    return demodulate_halves(frame, iq, offsets)[0]


def demodulate_halves(frame: Frame, iq: Complex, offsets: Offsets) -> tuple[Beacon, Complex]:
    """The beacon, and beside each symbol the first half of its window less the second.

    That difference holds noise alone if the offsets are right. `iq` must have been checked.
    """
    bank = _filter_bank(frame, _rounded(frame, offsets))
    symbols, differences = bank.filter(iq, offsets)
    return Beacon(symbols, bank.noise.measure(iq)), differences


class _FilterBank:
    """The DFT of every symbol at the teeth alone, which for a few teeth beats the FFT."""

    def __init__(self, frame: Frame, offsets: Offsets) -> None:
        size = frame.subcarriers
        pilots = pilots_of(frame) if offsets.mirrored else pilots_of(frame).conj()
        cycles = offsets.locate(frame, frame.combs.ravel()) / size
        teeth = phasors(-cycles, frame.symbol_samples)[:, frame.prefix_samples :]
        # The last column averages the samples, which finds the DC spur.
        columns = np.vstack([teeth * pilots.reshape(-1, 1) / size**0.5, np.full(size, 1 / size)])
        self._columns = np.ascontiguousarray(columns.T, dtype=np.complex64)
        self._response_to_dc = self._halves(np.ones((1, size), np.complex64))[:, 0].copy()
        self._frame = frame
        self.noise = NoiseMeter(frame, offsets)

    def filter(self, iq: Complex, offsets: Offsets) -> Complex:
        """[sum or difference of the halves, stream, chain, tooth, symbol]"""
        frame = self._frame
        halves = self._halves(iq.reshape(-1, frame.symbol_samples)[:, frame.prefix_samples :])
        halves = halves.reshape(2, len(iq), frame.beacon_symbols, -1)
        cycles = offsets.locate(frame, frame.combs) * (frame.symbol_samples / frame.subcarriers)
        symbols = _combine_halves(halves, self._response_to_dc, cycles)
        return symbols.conj() if offsets.mirrored else symbols

    def _halves(self, windows: Complex) -> Complex:
        """[half, window, column]"""
        middle = windows.shape[1] // 2
        halves = np.empty((2, len(windows), self._columns.shape[1]), np.complex64)
        np.matmul(windows[:, :middle], self._columns[:middle], out=halves[0])
        np.matmul(windows[:, middle:], self._columns[middle:], out=halves[1])
        return halves


@kernel
def _combine_halves(halves: Complex, response_to_dc: Complex, cycles_per_symbol: Real) -> Complex:
    """Take the DC spur out of `halves`, [half, chain, symbol, column], and stop their turning."""
    _, chains, count, _ = halves.shape
    streams, teeth = cycles_per_symbol.shape
    combined = np.empty((2, streams, chains, teeth, count), np.complex128)
    for chain in range(chains):
        dc = 0j
        for symbol in range(count):
            dc += (halves[0, chain, symbol, -1] + halves[1, chain, symbol, -1]) / count
        for column in range(streams * teeth):
            stream, tooth = divmod(column, teeth)
            turn, rotation = cmath.exp(-2j * cmath.pi * cycles_per_symbol[stream, tooth]), 1 + 0j
            for symbol in range(count):
                first = halves[0, chain, symbol, column] - dc * response_to_dc[0, column]
                second = halves[1, chain, symbol, column] - dc * response_to_dc[1, column]
                combined[0, stream, chain, tooth, symbol] = (first + second) * rotation
                combined[1, stream, chain, tooth, symbol] = (first - second) * rotation
                rotation *= turn
    return combined


_filter_bank = lru_cache(maxsize=8)(_FilterBank)


def _rounded(frame: Frame, offsets: Offsets) -> Offsets:
    """Offsets so near to `offsets` that one filter bank serves while the estimate jitters."""
    step_hz = _FILTER_STEP_SUBCARRIERS * frame.spacing_hz
    return Offsets(
        round(offsets.carrier_hz / step_hz) * step_hz,
        round(offsets.clock_ppm / _FILTER_STEP_PPM) * _FILTER_STEP_PPM,
        offsets.mirrored,
    )


@lru_cache(maxsize=8)
def pilots_of(frame: Frame) -> Complex:
    """Unit pilots [stream, tooth] that give each stream a low crest.

    They start from Newman's quadratic phases, which suit an even comb, and descend the slope of a
    high power of the envelope, which mends an uneven one.
    """
    streams, teeth = np.indices(frame.combs.shape)
    phases = np.pi * teeth**2 / frame.comb_size
    for step in np.geomspace(0.5, 0.02, _CREST_ROUNDS):
        pilots = np.exp(1j * phases)
        waveform = _combs_in_time(frame, pilots, 2 * frame.subcarriers)
        peaks = waveform * (power(waveform) / frame.comb_size) ** _CREST_EXPONENT
        pull = scipy.fft.fft(peaks)[streams, frame.combs] * pilots.conj()
        slope = pull.imag / np.abs(pull).mean(axis=1, keepdims=True)
        phases -= step * slope / (slope.std(axis=1, keepdims=True) + 0.1)
    return np.asarray(np.exp(1j * phases))


def _combs_in_time(frame: Frame, amplitudes: Complex, samples: int) -> Complex:
    spectrum = np.zeros((frame.streams, samples), dtype=complex)
    np.put_along_axis(spectrum, frame.combs % samples, amplitudes, axis=1)
    waveform: Complex = scipy.fft.ifft(spectrum, norm="forward")
    return waveform
