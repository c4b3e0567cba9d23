"""The check that every capture passes, and the phasors that every receiver here needs."""

import math

import numpy as np

from bahw.arrays import Complex, Real
from bahw.errors import InputError

SILENCE = 1e-30
"""The least noise power ever assumed, so that a capture of zeros divides by no zero."""

_LARGEST_ENERGY = 1e24  # more would overflow a single-precision power spectrum


def checked_samples(iq: Complex, samples: int, what: str, *, axes: int = 2) -> Complex:
    """The first `samples` of a capture, [chain, sample] or [sample], as contiguous complex64."""
    iq = np.asarray(iq)
    if iq.ndim != axes or iq.size == 0 or iq.shape[-1] < samples or iq.dtype.kind != "c":
        shape = "[chain, sample]" if axes == 2 else "[sample]"
        raise InputError(
            f"{what} needs complex samples shaped {shape}, at least {samples} long, but got "
            f"{iq.dtype} shaped {list(iq.shape)}; check what the radio's capture returns"
        )
    iq = np.ascontiguousarray(iq[..., :samples])
    if not np.vdot(iq, iq).real < _LARGEST_ENERGY:  # BLAS overflows without a warning
        raise InputError(
            f"the samples of {what} hold NaN, infinite or enormous values; the radio must "
            "return finite samples with full scale at 1"
        )
    return iq.astype(np.complex64, copy=False)


def power(values: Complex) -> Real:
    """The squared magnitude."""
    squared: Real = np.square(np.abs(values))
    return squared


def phasors(cycles_per_sample: Real, samples: int) -> Complex:
    """exp(j 2 pi f n) as complex64 [frequency, sample], from two short tables of exponentials."""
    block = math.isqrt(samples) + 1
    phase = 2j * np.pi * cycles_per_sample[:, None] * np.arange(block)
    coarse, fine = np.exp(phase * block).astype(np.complex64), np.exp(phase).astype(np.complex64)
    table: Complex = (coarse[:, :, None] * fine[:, None, :]).reshape(len(phase), -1)
    return table[:, :samples]
