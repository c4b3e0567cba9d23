"""Refines the offsets after lock and follows their drift, with a Kalman filter."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv

from bahw.arrays import Complex, Real
from bahw.jit import fast_kernel, inline
from bahw.phy.beacon import Beacon
from bahw.phy.frame import Frame
from bahw.phy.search import Lock, is_lone_tone
from bahw.phy.sync import MAX_CLOCK_PPM, Offsets

_FALSE_SIGHTING = 3e-5  # for one stream, chain and frequency
_STEPS_PER_BIN = 4
_CARRIER_DRIFT_SUBCARRIERS = 5e-4  # standard deviations from one slot to the next
_CLOCK_DRIFT_PPM = 0.05
_BEST_SNR = 1e6  # no tooth is trusted beyond this


class OffsetTracker:
    """Reads each tooth's frequency error in the slots that clearly show the beacon."""

    def __init__(self, frame: Frame, lock: Lock) -> None:
        self.offsets = lock.offsets
        self._frame = frame
        self._sign = -1.0 if lock.offsets.mirrored else 1.0
        self._carrier_variance = lock.spread_subcarriers**2
        self._clock_variance = (MAX_CLOCK_PPM / 2) ** 2
        self._covariance = 0.0  # of the carrier offset in subcarriers and the clock offset in ppm
        # A tooth's lever is in subcarriers per ppm. Its powers 0 to 2: [stream, tooth, power].
        self._lever_powers = (frame.combs[..., None] * 1e-6) ** np.arange(3)
        self._threshold = gammainccinv(frame.comb_size, _FALSE_SIGHTING)
        self._trials, self._transform, self._leverage = _frequency_trials(frame)
        self._bin_subcarriers = frame.subcarriers / frame.beacon_samples

    def update(self, beacon: Beacon, differences: Complex) -> bool:
        """Learn from a slot demodulated with `offsets`. Returns whether it bears them out."""
        self._carrier_variance += _CARRIER_DRIFT_SUBCARRIERS**2
        self._clock_variance += _CLOCK_DRIFT_PPM**2
        stream, trial, coherent, total, astray, teeth = _best_reading(
            beacon.symbols, differences, beacon.noise_power, self._transform
        )
        terms = self._frame.comb_size * self._frame.beacon_symbols
        if coherent < self._threshold or _is_leakage(total, astray, terms):
            return False
        wander = self._wander(total, coherent, terms)
        error = float(self._trials[trial])
        if abs(error) > self._bin_subcarriers + 3 * math.sqrt(self._carrier_variance + wander):
            return False
        if is_lone_tone(teeth[0] - 1, 1.0):
            return False

        # One Newton step from the best trial frequency reads each tooth's own error.
        snr = coherent / self._frame.comb_size
        trust = 2 / (1 + 1 / snr + snr / _BEST_SNR)
        strengths, slopes = (teeth @ self._lever_powers[stream]).tolist()
        information = [trust * self._leverage * each for each in strengths]
        scores = [known * error + trust * s for known, s in zip(information, slopes, strict=True)]
        self._correct(information, scores, wander)
        return True

    def adopt(self, lock: Lock) -> None:
        """Move to a new search's carrier offset, if that differs by more than its own error."""
        step_hz = lock.offsets.carrier_hz - self.offsets.carrier_hz
        if abs(step_hz) > 2 * lock.spread_subcarriers * self._frame.spacing_hz:
            self.offsets = replace(self.offsets, carrier_hz=lock.offsets.carrier_hz)
            self._carrier_variance, self._covariance = lock.spread_subcarriers**2, 0.0

    def _wander(self, total: float, coherent: float, terms: int) -> float:
        """The variance of a slot's mean frequency, judged by the energy that does not add up."""
        lost = max(0.0, total - coherent - terms - 2 * math.sqrt(terms))
        # A random walk of the phase loses a sixth of its variance over the slot.
        return 6 * lost / coherent * (self._bin_subcarriers / (2 * math.pi)) ** 2

    def _correct(self, information: list[float], scores: list[float], wander: float) -> None:
        """Fit a line to the teeth's errors, `scores` / `information`, and filter with it.

        Both come summed over the teeth, times the lever to the powers 0, 1 and 2.
        The line's height at the teeth's centre and its slope are independent readings. All teeth
        wander together, which blurs the height alone.
        """
        weight = information[0]
        if weight == 0:  # one symbol shows no frequency
            return
        centre = information[1] / weight
        height, variance = scores[0] / weight, 1 / weight + wander
        # A reading far outside its error bars means that the carrier has jumped.
        self._carrier_variance = max(self._carrier_variance, height**2 / 9 - variance)
        moved_ppm = self._filter(self._sign, centre, height, variance)
        leverage = information[2] - centre * information[1]
        if self._frame.comb_size > 1 and leverage > 0:
            slope = (scores[1] - centre * scores[0]) / leverage
            self._filter(0.0, 1.0, slope - moved_ppm, 1 / leverage)

    def _filter(self, of_carrier: float, of_clock: float, error: float, variance: float) -> float:
        """The Kalman step for a reading of this mix of the errors. Returns the clock's change."""
        carrier = self._carrier_variance * of_carrier + self._covariance * of_clock
        clock = self._covariance * of_carrier + self._clock_variance * of_clock
        spread = carrier * of_carrier + clock * of_clock + variance
        self._carrier_variance -= carrier * carrier / spread
        self._clock_variance -= clock * clock / spread
        self._covariance -= carrier * clock / spread
        self.offsets = Offsets(
            self.offsets.carrier_hz + carrier * error / spread * self._frame.spacing_hz,
            self.offsets.clock_ppm + clock * error / spread,
            self.offsets.mirrored,
        )
        return clock * error / spread


@fast_kernel
def _best_reading(
    symbols: Complex, differences: Complex, noise_power: float, transform: Complex
) -> tuple[int, int, float, float, float, Real]:
    """The stream and trial frequency with the most coherent energy in any chain.

    With them come, over the noise power: that energy, the symbols' energy, their half-window
    differences' energy, and [2, tooth], coherent energy and half its slope with frequency.
    """
    streams, chains, teeth, count = symbols.shape
    coherent, best = -1.0, (0, 0, 0)
    for stream, chain, trial in np.ndindex(streams, chains, transform.shape[1]):
        energy = 0.0
        for tooth in range(teeth):
            amplitude = _dot(symbols[stream, chain, tooth], transform[0, trial])
            energy += _power(amplitude) / noise_power
        if energy > coherent:
            coherent, best = energy, (stream, chain, trial)

    stream, chain, trial = best
    total = astray = 0.0
    readings = np.empty((2, teeth))
    for tooth in range(teeth):
        amplitude = _dot(symbols[stream, chain, tooth], transform[0, trial])
        slope = _dot(symbols[stream, chain, tooth], transform[1, trial])
        readings[0, tooth] = _power(amplitude) / noise_power
        readings[1, tooth] = (slope * amplitude.conjugate()).imag / noise_power
        for symbol in range(count):
            total += _power(symbols[stream, chain, tooth, symbol]) / noise_power
            astray += _power(differences[stream, chain, tooth, symbol]) / noise_power
    return stream, trial, coherent, total, astray, readings


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _dot(one: Complex, other: Complex) -> complex:
    total = 0j
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


def _is_leakage(total: float, astray: float, terms: int) -> bool:
    """Whether the energy comes from a tone beside the tooth, whose half windows disagree."""
    return astray - terms > 0.5 * max(0.0, total - terms) + 3 * math.sqrt(terms)


@lru_cache(maxsize=8)
def _frequency_trials(frame: Frame) -> tuple[Real, Complex, float]:
    """Frequency errors in subcarriers, their transform and the variance of the phase ramp.

    The transform is [sum or slope, trial, symbol]: a unitary sum of the symbols at each
    frequency, and the same sum weighted by the phase that one subcarrier of error adds.
    """
    count = frame.beacon_symbols
    period = frame.symbol_samples / frame.subcarriers
    trials = np.fft.fftfreq(_STEPS_PER_BIN * count, period)
    ramp = 2 * np.pi * period * (np.arange(count) - (count - 1) / 2)
    transform = np.exp(-1j * ramp * trials[:, None]) / math.sqrt(count)
    return trials, np.array([transform, transform * ramp]), float(np.mean(ramp**2))
