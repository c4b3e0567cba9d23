"""From captures of the beacon to demodulated slots, finding the BS's offsets on the way."""

import logging
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from bahw.arrays import Complex
from bahw.errors import InputError
from bahw.phy.beacon import Beacon, demodulate_halves
from bahw.phy.frame import Frame
from bahw.phy.samples import checked_samples
from bahw.phy.search import Lock, OffsetSearch
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.tracker import OffsetTracker

MAX_HELD_SLOTS = 256
MAX_HELD_BYTES = 2**27
# The search resumes when the beacon has been unseen for this many usual gaps, within these bounds.
_PATIENCE_GAPS, _LEAST_PATIENCE_SLOTS, _MOST_PATIENCE_SLOTS = 7, 12, 64
_CATCH_UP_SLOTS = 4  # weighed in one push, so that none takes long
_RESTART_SUBCARRIERS = 0.35  # a smaller error left most of the energy in the symbols

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """Slots with their labels, oldest first.

    `restart` means that earlier slots were read at wrong offsets: forget them all. Those that
    could be read again are in this batch.
    """

    restart: bool
    beacons: list[tuple[Any, Beacon]]


class Synchroniser:
    """Holds slots back until it has found the BS's offsets, then releases them all.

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
            return Batch(False, self._release(lock) if lock else [])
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

    def _release(self, lock: Lock) -> list[tuple[Any, Beacon]]:
        """Refine `lock` on the held slots, then demodulate them all."""
        self._tracker = tracker = OffsetTracker(self._frame, lock)
        for _, iq in self._held:
            tracker.update(*demodulate_halves(self._frame, iq, tracker.offsets))
        _log.debug("locked with %d slots held: %s", len(self._held), tracker.offsets)
        beacons = [
            (label, demodulate_halves(self._frame, iq, tracker.offsets)[0])
            for label, iq in self._held
        ]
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
