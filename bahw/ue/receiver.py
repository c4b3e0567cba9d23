"""From beacon IQ to an estimate. Live runs, replays and simulations run it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Mask
from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import Patterns, open_codebook
from bahw.beams.table import BeamTable
from bahw.errors import RunError
from bahw.estimation.alignment import Alignment, Estimator, PathEstimate
from bahw.estimation.methods import make_estimator
from bahw.phy.beacon import Beacon
from bahw.phy.burst import Burst, BurstReadings, SweptCapture
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.synchroniser import Synchroniser
from bahw.protocol.messages import MAX_DECIBELS
from bahw.protocol.pairs import BeamPair, Belief
from bahw.ue.settings import ReceiverSettings

WIDE_SEARCH_SLOTS = 40
"""A beacon that is not found by then is weak. Single beams meet it less often but more
strongly, which finds it sooner, because a weak slot's evidence goes with its SNR squared."""


@dataclass(frozen=True)
class _Label:
    frame: int
    epoch: int
    bs_weights: Complex
    ue_weights: Complex


class Receiver:
    """Chooses receive patterns, synchronises, and feeds the estimator.

    Give it IQ with `hear`. One that is `synchronised` from the start takes demodulated symbols
    with `hear_symbols` instead.
    """

    _alignment: Alignment | None
    _estimate_is_due: bool

    def __init__(
        self,
        settings: ReceiverSettings,
        bs_array: Array,
        beamformer: Beamformer,
        synchroniser: Synchroniser | None = None,
        *,
        synchronised: bool = False,
        bs_table: BeamTable | None = None,
    ) -> None:
        self._settings = settings
        self._bs_array, self._bs_table = bs_array, bs_table
        self._beamformer = beamformer
        if synchroniser:
            self._synchroniser = synchroniser
        self._synchronised = synchronised
        self._tracking_memory: int | None = None
        self._memory_slots = settings.search_memory_slots
        self._epoch = 0
        self._sync_probability = 1.0
        self._patterns_used = 0
        self._has_lead = False
        self._forget()
        # A comb subcarrier has 1 / (m F') of the power, and a chain 1 / split of that.
        frame = settings.frame
        share = frame.streams * frame.comb_size * beamformer.split / frame.subcarriers
        self._to_full_band_db = 10 * math.log10(share)

    @property
    def offsets(self) -> Offsets | None:
        """The BS's offsets as seen from here; None until a beacon has been found."""
        return NO_OFFSETS if self._synchronised else self._synchroniser.offsets

    @property
    def adaptive(self) -> bool:
        """Whether the patterns depend on what was heard. If not, they are `codebook`'s."""
        return self._settings.adaptive and type(self._estimator).propose is not Estimator.propose

    @property
    def expects_bursts(self) -> bool:
        return self._settings.burst_pairs > 0 and self._settings.takes_bursts

    @cached_property
    def codebook(self) -> Patterns:
        return self._codebook(self._settings.fingers)

    @property
    def alignment(self) -> Alignment | None:
        """The estimate from the slots so far; None until one has reached the estimator.

        Before the lock, its confidence allows for the chance that the offsets are wrong.
        """
        if self._estimate_is_due:
            found = self._estimator.estimate()
            if self._sync_probability < 1:
                found = replace(found, confidence=found.confidence * self._sync_probability)
            self._alignment, self._estimate_is_due = found, False
        return self._alignment

    @property
    def estimator(self) -> Estimator:
        """The estimator at work. It is replaced when the evidence is void."""
        return self._estimator

    def next_weights(self, bs_weights: Complex) -> Complex:
        """The weights [chain, element] through which to hear the BS's `bs_weights`."""
        proposal = self.propose(bs_weights)
        self._patterns_used += proposal is not None
        return self.next_pattern() if proposal is None else proposal

    def propose(self, bs_weights: Complex) -> Complex | None:
        """The estimator's choice for that, if it has one."""
        settings = self._settings
        self._has_lead = settings.adaptive and bool(self.offsets or self.alignment)
        if not self._has_lead:
            return None
        return self._estimator.propose(bs_weights, self._beamformer, settings.fingers, self._rng)

    def next_pattern(self) -> Complex:
        """Weights from a codebook. One thread may call this while another feeds the estimator."""
        slot, self._patterns_used = self._patterns_used, self._patterns_used + 1
        is_weak = self._settings.adaptive and slot >= WIDE_SEARCH_SLOTS and not self._has_lead
        return (self._pencils if is_weak else self.codebook).weights(slot)

    def hear(
        self, frame: int, bs_weights: Complex, ue_weights: Complex, iq: Complex
    ) -> tuple[tuple[int, Beacon], ...]:
        """Take in one slot, as streams.

        From the lock on, returns the slots that reached the estimator, each with its frame.
        """
        batch = self._synchroniser.push(iq, _Label(frame, self._epoch, bs_weights, ue_weights))
        self._sync_probability = batch.probability
        if batch.restart:
            self._forget()
        fresh = [(label, beacon) for label, beacon in batch.beacons if label.epoch == self._epoch]
        for label, beacon in fresh:
            self.add(label.bs_weights, label.ue_weights, beacon)
        return tuple((label.frame, beacon) for label, beacon in fresh if self.offsets)

    def add(self, bs_weights: Complex, ue_weights: Complex, beacon: Beacon) -> None:
        """Take in one demodulated slot."""
        self._estimator.add(bs_weights, ue_weights, beacon.symbols, beacon.noise_power)
        self._estimate_is_due = True

    def hear_symbols(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        """Take in demodulated slots, stacked along a first axis as for `Estimator.add_many`."""
        self._estimator.add_many(bs_weights, ue_weights, symbols, noise_power)
        self._estimate_is_due = True

    def hear_burst(
        self, burst: Burst, bs_weights: Complex, ue_weights: Complex, capture: SweptCapture
    ) -> BurstReadings | None:
        """Take in a burst, as streams, if it can be read. That needs the beacons' offsets."""
        readings = burst.read(capture, self.offsets) if self.offsets else None
        if readings:
            self.add_burst(bs_weights, ue_weights, readings)
        return readings

    def add_burst(self, bs_weights: Complex, ue_weights: Complex, burst: BurstReadings) -> None:
        """Take in a demodulated burst."""
        self._estimator.slot_symbols = self._settings.frame.beacon_symbols
        self._estimator.add_burst(bs_weights, ue_weights, burst.symbols, burst.noise_power)
        self._estimate_is_due = True

    def hear_pilot(self, bs_weights: Complex, ue_weights: Complex, pilot: Beacon) -> None:
        """Give the estimator a pilot, which is a beacon through pencil beams."""
        if self._estimator.takes_pilots:
            self.add(bs_weights, ue_weights, pilot)

    def belief(self) -> Belief | None:
        """`alignment` in the protocol's terms. None before the lock: noise has leads too."""
        if self.offsets is None or (found := self.alignment) is None:
            return None
        paths = tuple(map(self._pair, found.paths))
        return Belief(self._pair(found), float(found.confidence), paths)

    def forget_paths(self) -> None:
        """Start a search with a long memory, since the paths that a blocker leaves may be weak."""
        self._epoch += 1
        self._memory_slots = self._settings.search_memory_slots
        self._forget()

    def shorten_memory(self, searched_slots: int) -> None:
        """To `tracking_memory_slots`, or twice what the first search needed if that is more."""
        wanted = max(self._settings.tracking_memory_slots, 2 * searched_slots)
        wanted = min(wanted, self._settings.search_memory_slots or wanted)
        self._tracking_memory = self._tracking_memory or wanted
        self._estimator.memory_slots = self._memory_slots = self._tracking_memory

    @cached_property
    def _synchroniser(self) -> Synchroniser:
        return Synchroniser(self._settings.frame)

    @cached_property
    def _pencils(self) -> Patterns:
        return self._codebook(fingers=1)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._settings.pattern_seed)

    def _codebook(self, fingers: int) -> Patterns:
        settings = self._settings
        return open_codebook(settings.codebook, self._beamformer, fingers, settings.codebook_seed)

    def _forget(self) -> None:
        method, ue_array = self._settings.estimator, self._beamformer.array
        self._estimator = make_estimator(
            method,
            self._bs_array,
            ue_array,
            self._memory_slots,
            bs_table=self._bs_table,
            ue_table=self._beamformer.table,
        )
        self._alignment = None
        self._estimate_is_due = False

    def _pair(self, path: Alignment | PathEstimate) -> BeamPair:
        """As the wire takes it: a lab's own estimator may give numpy's floats, or nonsense."""
        aod_deg, aoa_deg, snr_db = float(path.aod_deg), float(path.aoa_deg), float(path.snr_db)
        elevations = float(path.aod_elevation_deg), float(path.aoa_elevation_deg)
        if not all(abs(angle) <= 90 for angle in (aod_deg, aoa_deg, *elevations)) or math.isnan(
            snr_db
        ):
            raise RunError(
                f"the estimator {self._settings.estimator} gave AoD {aod_deg:g}, AoA {aoa_deg:g}, "
                f"elevations {elevations} and SNR {snr_db:g}; make it give angles from -90 to 90 "
                "degrees, and no NaN"
            )
        snr_db = min(max(snr_db + self._to_full_band_db, -MAX_DECIBELS), MAX_DECIBELS)
        probability = path.probability if isinstance(path, PathEstimate) else path.confidence
        return BeamPair(aod_deg, aoa_deg, snr_db, *elevations, probability)


def pilot_power(bs_weights: Complex, ue_weights: Complex, pilot: Beacon) -> float:
    """The mean of |y|^2 less the noise, and at least three standard errors of the noise.

    Streams that subarrays do not point at the pair are left out.
    """
    symbols = pilot.symbols[_pointed(bs_weights)][:, _pointed(ue_weights)]
    excess = np.vdot(symbols, symbols).real / symbols.size - pilot.noise_power
    return float(max(excess, 3 * pilot.noise_power / math.sqrt(symbols.size)))


def _pointed(streams: Complex) -> Mask:
    """Which of the patterns [stream, element] are the pencil beam that stream 0 is."""
    likeness = np.abs(streams @ streams[0].conj())
    return np.asarray(likeness >= likeness[0] / 2)
