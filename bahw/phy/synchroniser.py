"""From captures of the beacon to demodulated slots, finding the BS's offsets on the way."""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bahw.arrays import Complex
from bahw.errors import InputError
from bahw.phy.beacon import Beacon, demodulate_halves
from bahw.phy.frame import Frame
from bahw.phy.samples import checked_samples
from bahw.phy.search import Lead, Lock, OffsetSearch
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.tracker import OffsetTracker

MAX_HELD_SLOTS = 256
MAX_HELD_BYTES = 2**27
# The search resumes when the beacon has been unseen for this many usual gaps, within these bounds.
_PATIENCE_GAPS, _LEAST_PATIENCE_SLOTS, _MOST_PATIENCE_SLOTS = 7, 12, 64
LEAST_LEAD = 0.1
"""Slots are read at offsets this probable. benchmarks/synchronisation.py --tune compares others."""
_SAME_LEAD_BINS = 0.25  # an error of so much costs 0.9 dB
_REREADS_PER_SLOT = 4  # on average, which keeps the cost of a long search flat
_CATCH_UP_SLOTS = 4  # weighed in one push, so that none takes long
_RESTART_SUBCARRIERS = 0.35  # a smaller error left most of the energy in the symbols

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """Slots with their labels, oldest first.

    `restart` means that earlier slots were read at wrong offsets: forget them all. Those that
    could be read again are in this batch. `probability` is that the offsets are a real beacon's,
    and is 1 from the lock on.
    """

    restart: bool
    beacons: list[tuple[Any, Beacon]]
    probability: float = 1.0


class Synchroniser:
    """Finds the BS's offsets, and reads the slots at them.

    Until it locks it holds the slots, and reads them at the offsets that lead the search, once
    any are likely enough. It reads them all again when the lead changes, and at the lock.

    After that each slot comes out at once and refines the offsets. When the beacon has not been
    seen for a while the search runs again alongside, which undoes a false lock and finds a BS
    that came back on another frequency.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._tracker: OffsetTracker | None = None
        self._search: OffsetSearch | None = None
        self._held: deque[tuple[Any, Complex]] = deque()  # since the beacon was last seen
        self._unseen_slots = 0
        self._unweighed_slots = 0
        self._usual_gap_slots = 3.0
        self._chains: int | None = None
        self._lead: Lead | None = None
        self._rereads_allowed = 0

    @property
    def offsets(self) -> Offsets | None:
        """The present estimate, or None before the first lock."""
        if self._frame.max_offset_subcarriers == 0:
            return NO_OFFSETS
        return self._tracker.offsets if self._tracker else None

    def push(self, iq: Complex, label: Any) -> Batch:
        """Take one capture, [chain, sample]. `label` comes back with its slot."""
        iq = self._checked(iq)
        if self._frame.max_offset_subcarriers == 0:
            return Batch(False, [(label, demodulate_halves(self._frame, iq, NO_OFFSETS)[0])])
        if self._tracker is None:
            self._hold(label, iq)
            lock = self._look()
            return (
                Batch(self._lead is not None, self._release(lock)) if lock else self._follow_lead()
            )
        beacon, differences = demodulate_halves(self._frame, iq, self._tracker.offsets)
        self._unseen_slots += 1
        if self._tracker.update(beacon, differences):
            self._usual_gap_slots += (self._unseen_slots - self._usual_gap_slots) / 8
            self._stop_searching()
            return Batch(False, [(label, beacon)])
        self._hold(label, iq)
        if self._unseen_slots >= self._patience_slots and (lock := self._look()):
            if self._distance(lock.offsets, self._tracker.offsets) > _RESTART_SUBCARRIERS:
                return Batch(True, self._release(lock))
            self._tracker.adopt(lock)
            self._stop_searching()
        return Batch(False, [(label, beacon)])

    @property
    def _patience_slots(self) -> float:
        wanted = _PATIENCE_GAPS * self._usual_gap_slots
        return min(max(wanted, _LEAST_PATIENCE_SLOTS), _MOST_PATIENCE_SLOTS)

    def _checked(self, iq: Complex) -> Complex:
        iq = checked_samples(iq, self._frame.beacon_samples, "a beacon")
        if self._chains not in (None, len(iq)):
            raise InputError(
                f"this capture has {len(iq)} chains and the earlier ones had {self._chains}; "
                "use one Synchroniser for each radio"
            )
        self._chains = len(iq)
        return iq

    def _hold(self, label: Any, iq: Complex) -> None:
        self._held.append((label, iq.copy()))
        if len(self._held) > max(1, min(MAX_HELD_SLOTS, MAX_HELD_BYTES // iq.nbytes)):
            self._held.popleft()
        self._unweighed_slots = min(self._unweighed_slots + 1, len(self._held))

    def _look(self) -> Lock | None:
        """Give the search the oldest slots that it has not weighed yet."""
        self._search = self._search or OffsetSearch(self._frame)
        for _ in range(min(self._unweighed_slots, _CATCH_UP_SLOTS)):
            lock = self._search.add(self._held[-self._unweighed_slots][1])
            self._unweighed_slots -= 1
            if lock:
                return lock
        return None

    def _follow_lead(self) -> Batch:
        """Read the newest slot at the leading offsets, or all of them if those are new."""
        lead, last = self._search and self._search.lead(), self._lead
        self._rereads_allowed += _REREADS_PER_SLOT
        bin_subcarriers = self._frame.subcarriers / self._frame.beacon_samples
        if (
            lead
            and last
            and self._distance(lead.offsets, last.offsets) < _SAME_LEAD_BINS * bin_subcarriers
        ):
            self._lead = Lead(last.offsets, lead.probability)
            return Batch(False, self._read([self._held[-1]], last.offsets), lead.probability)
        if lead and lead.probability >= LEAST_LEAD and self._rereads_allowed >= len(self._held):
            self._lead = lead
            self._rereads_allowed -= len(self._held)
            return Batch(last is not None, self._read(self._held, lead.offsets), lead.probability)
        self._lead = None
        return Batch(last is not None, [], 0.0)

    def _read(
        self, slots: Iterable[tuple[Any, Complex]], offsets: Offsets
    ) -> list[tuple[Any, Beacon]]:
        return [(label, demodulate_halves(self._frame, iq, offsets)[0]) for label, iq in slots]

    def _release(self, lock: Lock) -> list[tuple[Any, Beacon]]:
        """Refine `lock` on the held slots, then demodulate them all."""
        self._tracker = tracker = OffsetTracker(self._frame, lock)
        for _, iq in self._held:
            tracker.update(*demodulate_halves(self._frame, iq, tracker.offsets))
        _log.debug("locked with %d slots held: %s", len(self._held), tracker.offsets)
        beacons = self._read(self._held, tracker.offsets)
        self._stop_searching()
        return beacons

    def _stop_searching(self) -> None:
        self._search = None
        self._unseen_slots = self._unweighed_slots = 0
        self._held.clear()

    def _distance(self, one: Offsets, other: Offsets) -> float:
        """The furthest that any tooth moves, in subcarriers."""
        frame = self._frame
        return float(
            np.abs(one.locate(frame, frame.combs) - other.locate(frame, frame.combs)).max()
        )
