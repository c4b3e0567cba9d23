"""The beacon as a test signal: finding its offsets once, then reading it in every capture."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.phy.beacon import beacon_waveform, demodulate_halves
from bahw.phy.frame import Frame
from bahw.phy.samples import checked_samples
from bahw.phy.search import OffsetSearch
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.tracker import OffsetTracker

_REREAD_TURNS = 0.05  # of phase over a capture, which costs its coherent sum 0.04 dB


class Heard(NamedTuple):
    """One capture, demodulated. `seen` is whether the signal stood clear of the noise."""

    symbols: Complex  # [sent stream, received stream, tone, symbol]
    noise_power: float  # of each entry
    seen: bool


class Signal(ABC):
    """What one radio sends so that another can take readings. `frame` gives their shape."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    @property
    def tones_hz(self) -> Real:
        """Where the tones of the first stream lie, from the carrier."""
        return np.asarray(self.frame.combs[0] * self.frame.spacing_hz)

    @abstractmethod
    def waveform(self, transmitter: Beamformer) -> Complex:
        """One period, [chain, sample]."""

    @abstractmethod
    def search(self, iq: Complex, *, afresh: bool) -> bool:
        """Weigh one more capture [stream, sample], and say whether the signal has been found."""

    @abstractmethod
    def read(self, iq: Complex) -> Heard:
        """Demodulate a capture where the signal was last found, and follow its drift."""


class Comb(Signal):
    """The beacon of `frame`: a comb of subcarriers for each of its streams."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._search: OffsetSearch | None = None
        self._tracker: OffsetTracker | None = None

    @property
    def offsets(self) -> Offsets:
        return self._tracker.offsets if self._tracker else NO_OFFSETS

    def waveform(self, transmitter: Beamformer) -> Complex:
        return transmitter.mixer[: self.frame.streams].T @ beacon_waveform(self.frame)

    def search(self, iq: Complex, *, afresh: bool) -> bool:
        if self.frame.max_offset_subcarriers == 0:
            return True
        if afresh or self._search is None:
            self._search = OffsetSearch(self.frame)
        if lock := self._search.add(self._checked(iq)):
            self._tracker = OffsetTracker(self.frame, lock)
        return lock is not None

    def read(self, iq: Complex) -> Heard:
        frame, iq, before = self.frame, self._checked(iq), self.offsets
        beacon, differences = demodulate_halves(frame, iq, before)
        seen = self._tracker is None or self._tracker.update(beacon, differences)
        # Weak readings let the estimate stray, which the next strong one must not pay for.
        step_hz = abs(self.offsets.carrier_hz - before.carrier_hz)
        if step_hz * frame.beacon_symbols * frame.symbol_s > _REREAD_TURNS:
            beacon = demodulate_halves(frame, iq, self.offsets)[0]
        return Heard(beacon.symbols, beacon.noise_power, seen)

    def _checked(self, iq: Complex) -> Complex:
        return checked_samples(iq, self.frame.beacon_samples, "a beacon")
