"""The offsets that the search tries, and the energy that a capture holds for each."""

import math
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.phy.frame import Frame
from bahw.phy.samples import SILENCE, phasors, power
from bahw.phy.sync import MAX_CLOCK_PPM

STEPS_PER_BIN = 2
"""The grid's fineness. A bin is 1 / the time over which samples are added in amplitude."""

_LEAST_REACH_BINS = 64  # either side of a tooth, to read the local floor from
_MOST_CELLS = 2_000_000  # hypotheses x teeth; beyond it a slot is cut into shorter sums
_OUTLIER = 6.0
_DYNAMIC_RANGE = 1e-3


class OffsetGrid:
    """Hypotheses [mirror, clock, carrier], for a slot that is cut into `segments`."""

    def __init__(self, frame: Frame, segments: int) -> None:
        self.frame, self.segments = frame, segments
        self._samples = frame.beacon_samples // segments
        self._bins = scipy.fft.next_fast_len(self._samples)
        self.steps_per_subcarrier = STEPS_PER_BIN * self._bins / frame.subcarriers
        self.bins_per_subcarrier = self.steps_per_subcarrier / STEPS_PER_BIN
        widest = math.ceil(frame.max_offset_subcarriers * self.steps_per_subcarrier)
        self.carrier_steps = widest + STEPS_PER_BIN  # either side of zero
        teeth = np.array([frame.combs, -frame.combs]) * self.steps_per_subcarrier
        clocks = round(1.5 * float(teeth.max()) * MAX_CLOCK_PPM * 1e-6)  # either side of zero
        self.clocks_ppm = np.arange(-clocks, clocks + 1) * (MAX_CLOCK_PPM / (clocks + 0.25))
        self._reach = max(self.carrier_steps + clocks + 1, STEPS_PER_BIN * _LEAST_REACH_BINS)
        self._centres = np.rint(teeth).astype(int)  # [mirror, stream, tooth]
        stretched = teeth[:, None] * (1 + 1e-6 * self.clocks_ppm[:, None, None])
        shifts = np.rint(stretched).astype(int) - self._centres[:, None]
        self._starts = shifts + self._reach - self.carrier_steps  # [mirror, clock, stream, tooth]
        self.cells = self._starts.size * (2 * self.carrier_steps + 1)

    def around_teeth(self, iq: Complex, notched: Mask | None) -> Real:
        """The spectrum, [chain, mirror, stream, tooth, step], scaled to a floor of `segments`."""
        segments = iq[:, : self.segments * self._samples].reshape(len(iq), self.segments, -1)
        segments = segments - segments.mean(axis=2, keepdims=True)
        spectra = scipy.fft.fft(segments[:, :, None] * self._nudges, self._bins, overwrite_x=True)
        spectra = spectra.reshape(len(iq), self.segments, -1)
        around = power(spectra.take(self._places, axis=2)).sum(axis=1)
        ordered = np.sort(around[..., ::STEPS_PER_BIN])
        ceiling = _OUTLIER / math.log(2) * ordered[..., ordered.shape[-1] // 2, None]
        floor = np.minimum(ordered, ceiling).mean(axis=-1, keepdims=True)
        if notched is not None:
            around[:, notched] = 0
        # Beside strong teeth the floor is their sidelobes, which must not favour one of them.
        floor = np.maximum(floor, max(SILENCE, _DYNAMIC_RANGE * float(around.max())))
        around *= self.segments / floor
        if notched is not None:
            around[:, notched] = self.segments
        return np.asarray(around)

    def energy(self, around: Real) -> Real:
        """The sum over each comb's teeth, [chain and stream, mirror, clock, carrier]."""
        shifted = sliding_window_view(around, 2 * self.carrier_steps + 1, axis=-1)
        mirror, _, stream, tooth = np.indices(self._starts.shape, sparse=True)
        energy: Real = shifted[:, mirror, stream, tooth, self._starts].sum(axis=4)
        return np.moveaxis(energy, 3, 1).reshape(-1, *energy.shape[1:3], energy.shape[4])

    def teeth_of(self, around: Real, mirror: int, clock: int, carrier: int) -> Real:
        """One hypothesis's teeth, [stream, tooth], from one chain's spectrum."""
        steps = self._starts[mirror, clock] + carrier
        return np.take_along_axis(around[mirror], steps[..., None], axis=2)[..., 0]

    def notch(self, around: Real, mirror: int, stream: int, tooth: int, snr: float) -> Mask:
        """Where the strongest line beside one tooth, at `snr`, has sidelobes that matter."""
        steps = self._steps
        line = steps[mirror, stream, tooth, around[mirror, stream, tooth].argmax()]
        return np.asarray(np.abs(steps - line) <= STEPS_PER_BIN * (2 + math.sqrt(snr)))

    @cached_property
    def _steps(self) -> Integers:
        steps: Integers = self._centres[..., None] + np.arange(-self._reach, self._reach + 1)
        return steps

    @cached_property
    def _nudges(self) -> Complex:
        """Shifts by each fraction of a bin. Their FFTs are faster than one with zero padding."""
        return phasors(-np.arange(STEPS_PER_BIN) / (STEPS_PER_BIN * self._bins), self._samples)

    @cached_property
    def _places(self) -> Integers:
        """Where each step lies in the nudged spectra, laid end to end."""
        bins, nudges = np.divmod(self._steps, STEPS_PER_BIN)
        places: Integers = nudges * self._bins + bins % self._bins
        return places


@lru_cache(maxsize=8)
def make_grid(frame: Frame) -> OffsetGrid:
    """The grid with the longest coherent sums that stays affordable."""
    segments = 1
    while (
        grid := OffsetGrid(frame, segments)
    ).cells > _MOST_CELLS and segments < frame.beacon_symbols:
        segments *= 2
    return grid
