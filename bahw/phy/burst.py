"""A burst: one symbol for each pair of beams, sent once at a set time and heard in one capture.

Every symbol holds the beacon's teeth, unbroken from one symbol to the next, so the readings share
one phase. It also holds a marker: one more tone, on a subcarrier that the burst's key and the
symbol's place choose. The markers pass through the same beams as the teeth, so the samples
themselves say which symbol of which burst they are, whatever the channel and the clocks.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.phy.beacon import beacon_waveform, pilots_of
from bahw.phy.frame import NOMINAL_POWER, Frame
from bahw.phy.samples import SILENCE, checked_samples, phasors, power
from bahw.phy.sync import Offsets

MARKER_SHARE = 0.2
"""Of a burst's power. The teeth are 1 dB weaker than a beacon's."""

FALSE_ALARM = 1e-6
"""The chance that noise passes for the burst in one capture."""

_GUARD_SHARE = 1 / 16  # of the prefix, either side of an FFT window
_EDGE_SHARE = 0.25  # of the signal's power: a smaller miss is never taken for a change of beams
_MOST_STRAY_SHARE = 0.03  # of the tones' power, from other pairs or a turning phase: -15 dB
_LEAST_MARKERS = 3.5  # one symbol gives at most 1 / this of the evidence that a burst needs
_SPUR_LEVEL = 5.0  # times the noise, in most symbols
_FOREIGN_LEVEL = 25.0  # times the noise
_FOREIGN_SHARE = 0.1  # of the marker that a symbol's teeth imply; images and skirts are weaker


@dataclass(frozen=True)
class SweptCapture:
    """Samples [chain, sample] in which a UE expects a burst.

    It changed beams at `Burst.changes(swept_from)`, taking `settling_s` each time, or with None
    held one pattern.
    """

    iq: Complex
    swept_from: int | None = None
    settling_s: float = 0.0


@dataclass(frozen=True)
class BurstReadings:
    """A burst after a unitary FFT of each symbol, on the scale of a `Beacon`."""

    symbols: Complex  # [pair, stream, chain, tooth, symbol], with one symbol
    noise_power: float  # of each entry
    start: int = 0  # the sample of the capture at which the burst began

    @classmethod
    def of_unit_noise(cls, symbols: Complex) -> Self:
        """From symbols as a `Sounder` gives them, with the markers' share missing."""
        return cls(symbols / math.sqrt(1 - MARKER_SHARE), 1 / (1 - MARKER_SHARE))


@dataclass(frozen=True)
class Burst:
    """One burst of `pairs` symbols. Its `key` draws the markers."""

    frame: Frame
    pairs: int
    key: int

    @property
    def samples(self) -> int:
        return self.pairs * self.frame.symbol_samples

    def changes(self, start: int = 0) -> list[int]:
        """The samples at which the beams change, if the burst begins at sample `start`."""
        return [start + pair * self.frame.symbol_samples for pair in range(1, self.pairs)]

    def waveform(self) -> Complex:
        """[stream, sample]"""
        frame = self.frame
        teeth = beacon_waveform(frame).take(np.arange(self.samples), axis=1, mode="wrap")
        cycles = frame.marker_tones[self._markers] / frame.subcarriers
        markers = phasors(cycles, frame.symbol_samples).ravel()
        marker_amplitude = math.sqrt(MARKER_SHARE * NOMINAL_POWER / frame.streams)
        return math.sqrt(1 - MARKER_SHARE) * teeth + marker_amplitude * markers

    def read(self, capture: SweptCapture, offsets: Offsets) -> BurstReadings | None:
        """Find the burst and demodulate it.

        None unless every symbol shows its own marker, in an FFT window that no change of beams at
        either end disturbs.
        """
        iq, swept_from = capture.iq, capture.swept_from
        frame, prefix = self.frame, self.frame.prefix_samples
        iq = _centred(
            frame, checked_samples(iq, max((self.samples, *np.shape(iq)[1:])), "a burst"), offsets
        )
        settling = math.ceil(capture.settling_s * frame.sample_rate_hz)
        if swept_from is None:
            rough = self._search(iq)
            first, last = rough - frame.symbol_samples // 2, rough + frame.symbol_samples // 2
        else:
            first, last = swept_from + settling, swept_from + prefix
        first, last = max(first, prefix), min(last, iq.shape[1] - self.samples)
        if first > last:
            return None
        window = min(range(first, last + 1, 1 + prefix // 8), key=lambda at: self._misfit(iq, at))
        tries = 8 * (iq.shape[1] - self.samples) // frame.symbol_samples + 8
        if not self._is_marked(power(self._spectra(iq, window)).mean(axis=0), len(iq), tries):
            return None
        begins, ends = self._steady_stretch(iq, window)
        if swept_from is not None:
            begins = max(begins, swept_from + settling)
            ends = min(ends, swept_from + frame.symbol_samples + settling)
        if ends - begins < frame.subcarriers + 2 * _GUARD_SHARE * prefix:
            return None
        # The stretch runs from the later end's change, once settled, to the earlier end's next.
        both_changes = begins + ends - frame.symbol_samples - settling
        start = both_changes // 2 if swept_from is None else both_changes - swept_from
        window = min(max((begins + ends - frame.subcarriers) // 2, first), last)
        spectra = self._spectra(iq, window)
        if not self._is_steady(spectra):
            return None
        return self._demodulate(spectra, start, window, offsets.clock_ppm)

    @cached_property
    def _markers(self) -> Integers:
        """Each symbol's place in `frame.marker_tones`. None repeats until all have been used."""
        # A bit generator's raw words are the same in every version of numpy; its shuffles are not.
        count = len(self.frame.marker_tones)
        words = np.random.PCG64(self.key).random_raw((-(-self.pairs // count), count))
        return np.argsort(words, axis=1).ravel()[: self.pairs]

    @cached_property
    def _marked(self) -> Mask:
        """[pair, marker tone]"""
        return np.asarray(self._markers[:, None] == np.arange(len(self.frame.marker_tones)))

    @cached_property
    def _in_use(self) -> Mask:
        """The teeth and the marker: [pair, subcarrier]."""
        in_use = np.zeros((self.pairs, self.frame.subcarriers), bool)
        in_use[:, self.frame.marker_tones] = self._marked
        in_use[:, self.frame.combs] = True
        return in_use

    def _spectra(self, iq: Complex, first: int) -> Complex:
        """[chain, pair, subcarrier]"""
        windows = sliding_window_view(iq[:, first:], self.frame.subcarriers, axis=1)
        symbols = windows[:, :: self.frame.symbol_samples][:, : self.pairs]
        return np.asarray(scipy.fft.fft(symbols, norm="ortho"))

    def _search(self, iq: Complex) -> int:
        """The first FFT window, to half a symbol, at which markers hold most of the energy.

        Shares, unlike powers, are not swayed by a stronger signal elsewhere in the capture.
        """
        frame, hop = self.frame, self.frame.symbol_samples // 2
        windows = sliding_window_view(iq, frame.subcarriers, axis=1)[:, ::hop]
        spectra = power(scipy.fft.fft(windows)).sum(axis=0)  # [window, subcarrier]
        shares = spectra[:, frame.marker_tones[self._markers]] / (
            spectra.sum(axis=1)[:, None] + SILENCE
        )
        lags = np.arange(self.pairs) * frame.symbol_samples // hop
        firsts = np.arange(len(shares) - lags[-1])
        scores = shares[firsts[:, None] + lags, np.arange(self.pairs)].sum(axis=1)
        return int(scores.argmax()) * hop

    def _misfit(self, iq: Complex, window: int) -> float:
        """The share of the windows' energy that is on neither teeth nor markers."""
        spectra = power(self._spectra(iq, window)).sum(axis=0)
        return 1 - float(spectra[self._in_use].sum() / (spectra.sum() + SILENCE))

    def _is_marked(self, spectra: Real, chains: int, tries: int) -> bool:
        """Whether powers [pair, subcarrier] show each symbol's marker, and no other.

        Against noise it is an F test, at the best of `tries` starts.
        """
        marked, cells = self._marked, spectra[:, self.frame.marker_tones]
        noise_power = _median_noise(cells[~marked], chains)
        spurs = np.median(cells, axis=0) > _SPUR_LEVEL * noise_power
        levels = np.where(spurs, 1, cells / noise_power)
        own, others = levels[marked], np.where(marked, 0, levels).max(axis=1)
        teeth = spectra[:, self.frame.combs.ravel()].sum(axis=1) / noise_power
        implied = MARKER_SHARE / (1 - MARKER_SHARE) * teeth
        if ((others > own) & (others > _FOREIGN_SHARE * implied) & (others > _FOREIGN_LEVEL)).any():
            return False
        # A median of exponential variables is as steady as the mean of about half as many.
        freedom = 2 * self.pairs * chains, cells.size * chains
        needed = self.pairs * (scipy.special.fdtri(*freedom, 1 - FALSE_ALARM / tries) - 1)
        return bool(np.minimum(own - 1, needed / _LEAST_MARKERS).sum() > needed)

    def _steady_stretch(self, iq: Complex, window: int) -> tuple[int, int]:
        """The first sample, and the one past the last, over which the first symbol is steady.

        Each symbol's tones are fitted in its FFT window and continued a prefix either way. Past a
        change of beams they miss by twice the signal's power. The edges are where the running sum
        of that miss, averaged over the symbols and less a threshold, is least.
        """
        frame, prefix = self.frame, self.frame.prefix_samples
        times = np.arange(-prefix, frame.symbol_samples)
        fitted = scipy.fft.ifft(self._spectra(iq, window) * self._in_use, norm="ortho")
        heard = iq[:, window + times + frame.symbol_samples * np.arange(self.pairs)[:, None]]
        miss = power(heard - fitted.take(times, axis=2, mode="wrap")).mean(axis=(0, 1))
        floor, signal = miss[prefix:-prefix].mean() + SILENCE, power(fitted).mean()
        # The level that is as likely from the floor as from the floor and twice the signal
        likeliest = floor * (1 + floor / (2 * signal)) * math.log1p(2 * signal / floor)
        threshold = max(likeliest, floor + _EDGE_SHARE * signal)
        middle = len(times) // 2
        before, after = (
            int(np.cumsum(half - threshold).argmin()) + 1
            for half in (miss[middle - 1 :: -1], miss[middle:])
        )
        return window - prefix + middle - before, window - prefix + middle + after

    def _is_steady(self, spectra: Complex) -> bool:
        """Whether the tones are alike in both halves of their windows, to 3 sigma of the noise.

        A change of beams in a window puts as much into that difference as into the reading.
        """
        in_use, size = self._in_use, self.frame.subcarriers
        miss = scipy.fft.ifft(spectra * ~in_use)
        miss[..., size // 2 :] *= -1
        stray = power(scipy.fft.fft(miss)[:, in_use])
        noise = (stray.size + 3 * math.sqrt(stray.size)) * self._noise_power(spectra)
        return bool(stray.sum() <= noise + _MOST_STRAY_SHARE * power(spectra[:, in_use]).sum())

    def _noise_power(self, spectra: Complex) -> float:
        return _median_noise(power(spectra[:, :, self.frame.marker_tones][:, ~self._marked]), 1)

    def _demodulate(
        self, spectra: Complex, start: int, window: int, clock_ppm: float
    ) -> BurstReadings:
        frame = self.frame
        elapsed = window - start + frame.symbol_samples * np.arange(self.pairs)
        cycles = frame.combs * (1 + clock_ppm * 1e-6) / frame.subcarriers
        sent = pilots_of(frame) * np.exp(2j * np.pi * elapsed[:, None, None] * cycles)
        teeth = spectra[:, :, frame.combs] * sent.conj() / math.sqrt(1 - MARKER_SHARE)
        symbols = np.ascontiguousarray(teeth.transpose(1, 2, 0, 3)[..., None])
        return BurstReadings(symbols, self._noise_power(spectra) / (1 - MARKER_SHARE), start)


def longest_settling_s(frame: Frame) -> float:
    """Half the prefix. The other half is for errors in timing, and for echoes."""
    return frame.prefix_s / 2


def _centred(frame: Frame, iq: Complex, offsets: Offsets) -> Complex:
    """The capture without its DC spur, the carrier offset or a mirrored spectrum."""
    turn = phasors(np.array([-offsets.carrier_hz / frame.sample_rate_hz]), iq.shape[1])
    centred: Complex = (iq - iq.mean(axis=1, keepdims=True)) * turn
    return centred.conj() if offsets.mirrored else centred


def _median_noise(powers: Real, chains: int) -> float:
    """From the median of `powers` that are each the mean of so many chains."""
    median_of_unit_noise = scipy.special.gammaincinv(chains, 0.5) / chains
    return max(float(np.median(powers) / median_of_unit_noise), SILENCE)
