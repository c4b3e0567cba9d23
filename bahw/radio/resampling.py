"""Changing rate by a whole factor, for transceivers whose own rate is fixed."""

import numpy as np
from scipy import fft

from bahw.arrays import Complex

_MARGIN = 64
"""Samples dropped at each end of a decimated capture, where its cut edges ring."""


def interpolate(period: Complex, factor: int) -> Complex:
    """One period [..., sample] of a cyclic waveform at `factor` times the rate. It is exact."""
    return period if factor == 1 else _resample(period, period.shape[-1] * factor)


def samples_to_capture(samples: int, factor: int) -> int:
    """How many samples at the high rate `decimate` needs to give `samples`."""
    return samples if factor == 1 else factor * int(fft.next_fast_len(samples + 2 * _MARGIN))


def longest_capture(buffer_samples: int, factor: int) -> int:
    """The most samples that `decimate` can give from a buffer of that size at the high rate."""
    if factor == 1:
        return buffer_samples
    return int(fft.prev_fast_len(max(buffer_samples // factor, 1))) - 2 * _MARGIN


def decimate(iq: Complex, factor: int, samples: int) -> Complex:
    """A capture [..., sample] at the low rate. The band stays flat, so white noise stays white."""
    if factor == 1:
        return iq
    return _resample(iq, iq.shape[-1] // factor)[..., _MARGIN : _MARGIN + samples]


def _resample(iq: Complex, samples: int) -> Complex:
    # scipy.signal.resample does this too, but takes a second to import.
    kept = min(samples, iq.shape[-1])
    bins = np.arange(kept) - kept // 2
    spectrum = np.zeros((*iq.shape[:-1], samples), dtype=complex)
    spectrum[..., bins] = fft.fft(iq, norm="forward")[..., bins]
    return np.asarray(fft.ifft(spectrum, norm="forward"))
