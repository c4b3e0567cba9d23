"""The search for the BS's offsets, which gathers evidence over many slots.

Every hypothesis (mirroring, clock offset, carrier offset) says where the teeth lie, and the
energy found there gives a likelihood ratio against noise alone. The ratios of successive slots
combine as R <- (R + 1) x ratio (Shiryaev and Roberts), so an idle past costs nothing. On noise
the mean of R grows by one a slot at most, which bounds the chance of a false lock within T slots
by T / threshold for each of the tests that run side by side.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit

from bahw.arrays import Complex, Mask, Real
from bahw.phy.frame import Frame
from bahw.phy.hypotheses import STEPS_PER_BIN, OffsetGrid, make_grid
from bahw.phy.sync import Offsets

_LOG_THRESHOLD = math.log(1e6)
_CERTAINTY = 0.98  # the share of the evidence that must agree on the offsets
_NOTCH_SLOTS = 256
_LONE = 8.0
_TABLE_STEP, _TABLE_ENTRIES = 1 / 32, 8192

# A stream and a chain see the path only now and then. These are their SNRs on one tooth over a
# whole slot, as multiples of a typical level, and how often each is met.
_SNR_MULTIPLES = np.array([0.0, 0.5, 2.0, 8.0, 32.0, 1e3])
_SNR_SHARES = np.array([0.6, 0.25, 0.1, 0.04, 0.009, 0.001])
_STEADY_LEVELS = (0.05, 0.15, 0.6)
_WANDERING_LEVEL = 1.0
_WANDERING_WIDTHS_BINS = (3, 9)


@dataclass(frozen=True)
class Lock:
    """Offsets that the evidence supports, and the carrier's standard error in subcarriers."""

    offsets: Offsets
    spread_subcarriers: float


@dataclass(frozen=True)
class Lead:
    """The offsets that lead so far, and the probability that a beacon is really there."""

    offsets: Offsets
    probability: float


class OffsetSearch:
    """Tests all offsets at once, for a steady carrier and for ones that wander within a slot."""

    _excess: Real  # over the floor, summed over `_spectra`: [mirror, stream, tooth, step]
    _spectra: int
    _slots: int
    _evidence: dict["_Test", float]

    def __init__(self, frame: Frame) -> None:
        self._grid = make_grid(frame)
        self._notched: Mask | None = None
        self._slots_since_notch = 0
        self._start_afresh()

    def add(self, iq: Complex) -> Lock | None:
        """Weigh one checked capture. Returns a lock once the evidence so far is enough."""
        self._slots_since_notch += 1
        self._slots += 1
        if self._slots_since_notch > _NOTCH_SLOTS:
            self._notched = None
        around = self._grid.around_teeth(iq, self._notched)
        self._excess = self._excess + (around - self._grid.segments).sum(axis=0)
        self._spectra += len(around)
        energy = self._grid.energy(around)
        self._evidence = evidence = {test: test.add(energy) for test in self._tests}
        # A wide test also gathers a strong steady tone's sidelobes, yet places it less well.
        enough = max(_LOG_THRESHOLD, 0.6 * max(evidence.values()))
        passed = [test for test in self._tests if evidence[test] > enough]
        if not passed:
            return None
        best = min(passed, key=lambda test: (test.width, -evidence[test]))
        if self._notch_spur(*best.favourite()):
            self._start_afresh()
            return None
        lock, share = best.peak()
        return lock if share >= _CERTAINTY else None

    def lead(self) -> Lead | None:
        """The best hypothesis, short of a lock. None if nothing has been weighed.

        After T slots of noise R is about T, so R / T is the odds of a beacon against none.
        """
        if not self._evidence:
            return None
        best = max(self._evidence, key=self._evidence.__getitem__)
        log_odds = np.logaddexp.reduce(list(self._evidence.values())) - math.log(
            self._slots * len(self._evidence)
        )
        lock, share = best.peak()
        return Lead(lock.offsets, share * float(expit(log_odds)))

    def _start_afresh(self) -> None:
        grid = self._grid
        widths = [width for width in _WANDERING_WIDTHS_BINS if width <= grid.bins_per_subcarrier]
        self._tests = [_Test(grid, 1, level) for level in _STEADY_LEVELS]
        self._tests += [_Test(grid, width, _WANDERING_LEVEL) for width in widths]
        self._excess = np.zeros(1, np.float32)
        self._spectra = self._slots = 0
        self._evidence = {}

    def _notch_spur(self, mirror: int, clock: int, carrier: int) -> bool:
        """If one tooth alone speaks for a hypothesis, it is a spur: ignore it for a while."""
        teeth = self._grid.teeth_of(self._excess, mirror, clock, carrier)
        stream, tooth = divmod(int(teeth.argmax()), teeth.shape[1])
        if not is_lone_tone(teeth[stream], self._spectra * self._grid.segments):
            return False
        snr = float(teeth.max()) / self._spectra
        notch = self._grid.notch(self._excess, mirror, stream, tooth, snr)
        self._notched = notch if self._notched is None else notch | self._notched
        self._slots_since_notch = 0
        return True


def is_lone_tone(excess: Real, variance: float) -> bool:
    """Whether one tooth of a comb has all the energy above the noise. It takes three to tell."""
    if len(excess) < 3:
        return False
    *others, strongest = sorted(excess.tolist())
    return bool(strongest > _LONE * max(sum(others), math.sqrt(variance * len(others))))


class _Test:
    """The running evidence under one belief: teeth `width` bins wide at a typical SNR `level`."""

    def __init__(self, grid: OffsetGrid, width: int, level: float) -> None:
        self._grid, self.width = grid, width
        self._table, self._entries_per_energy, self._slope = _log_ratios(
            grid.frame.comb_size, grid.segments * width, level
        )
        self._log_evidence: Real = np.full((1, 1, 1), -np.inf, np.float32)
        self._weights: Real = np.ones((1, 1, 1))  # both [mirror, clock, carrier]

    def add(self, energy: Real) -> float:
        """Returns the logarithm of R, averaged over the hypotheses."""
        position = self._widen(energy) * self._entries_per_energy
        within = np.minimum(position, _TABLE_ENTRIES - 1)
        log_ratio = self._table.take(within.astype(np.intp)).sum(axis=0)
        log_ratio += self._slope * (position - within).sum(axis=0)
        last = self._log_evidence
        self._log_evidence = np.maximum(last, 0) + np.log1p(np.exp(-np.abs(last))) + log_ratio
        peak = float(self._log_evidence.max())
        self._weights = np.exp(np.maximum(self._log_evidence - peak, -60))
        return peak + math.log(self._weights.mean())

    def favourite(self) -> tuple[int, int, int]:
        """The grid's indices of the best hypothesis."""
        mirror, clock, carrier = np.unravel_index(self._weights.argmax(), self._weights.shape)
        nominal = len(self._grid.clocks_ppm) // 2
        return int(mirror), int(clock) if self.width == 1 else nominal, int(carrier)

    def peak(self) -> tuple[Lock, float]:
        """The mean of the hypotheses around the best, and their share of the evidence."""
        grid, weights = self._grid, self._weights
        mirror, _, best = self.favourite()
        steps = np.arange(weights.shape[2])
        near = np.abs(steps - best) <= STEPS_PER_BIN * (self.width + 1)
        chosen = weights[mirror] * near
        carrier = np.average(steps - grid.carrier_steps, weights=chosen.sum(axis=0))
        clock = np.average(grid.clocks_ppm, weights=chosen.sum(axis=1)) if len(chosen) > 1 else 0
        carrier_hz = float(carrier) / grid.steps_per_subcarrier * grid.frame.spacing_hz
        offsets = Offsets(carrier_hz, float(clock), bool(mirror))
        lock = Lock(offsets, 0.3 * self.width / grid.bins_per_subcarrier)
        return lock, float(chosen.sum() / weights.sum())

    def _widen(self, energy: Real) -> Real:
        """Add up `width` neighbouring bins. So wide a tooth cannot tell clock offsets apart."""
        if self.width == 1:
            return energy
        nominal = energy[:, :, energy.shape[2] // 2, None]
        widened = nominal.copy()
        for shift in range(STEPS_PER_BIN, STEPS_PER_BIN * (self.width // 2) + 1, STEPS_PER_BIN):
            widened[..., shift:] += nominal[..., :-shift]
            widened[..., :-shift] += nominal[..., shift:]
        return widened


@lru_cache(maxsize=32)
def _log_ratios(teeth: int, sums: int, level: float) -> tuple[Real, float, float]:
    """A table of the log likelihood ratio of the energy in `teeth` x `sums` Gaussian terms.

    Also the entries per unit of energy, and the slope per entry beyond the table's end.
    """
    terms = teeth * sums
    step = max(_TABLE_STEP, 4 * terms / _TABLE_ENTRIES)
    energy = (np.arange(_TABLE_ENTRIES)[:, None] + 0.5) * step
    snr = _SNR_MULTIPLES * level / sums
    each = np.log(_SNR_SHARES) - terms * np.log1p(snr) + energy * snr / (1 + snr)
    return np.logaddexp.reduce(each, axis=1).astype(np.float32), 1 / step, step
