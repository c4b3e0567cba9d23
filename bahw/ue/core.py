"""The UE: readings and packets in, requests and reports out.

The daemon, a replay and a simulation all drive this. Its state machine answers at once. The
estimator's work is queued in the order of the slots, and done in batches, which a driver may run
in another thread while its radio goes on.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from bahw.arrays import Complex
from bahw.estimation.alignment import Alignment
from bahw.phy.beacon import Beacon
from bahw.phy.burst import BurstReadings
from bahw.phy.packet import Packet
from bahw.phy.sync import Offsets
from bahw.protocol.messages import AccessRequest, DownlinkSlot, Report
from bahw.protocol.pairs import BeamPair, Belief
from bahw.protocol.ue_machine import State, UeMachine
from bahw.ue.outcome import Outcome, outcome_of
from bahw.ue.receiver import Receiver, pilot_power
from bahw.ue.watch import Watch


@dataclass(frozen=True)
class Reading:
    """One beacon slot, as streams. `heard` is its samples, or its symbols for a UE that is given
    its synchronisation."""

    frame: int
    serial: int
    time_s: float
    bs_weights: Complex  # [stream, element]
    ue_weights: Complex  # [stream, element]
    heard: Complex | Beacon


class Digest(NamedTuple):
    """What came of a reading: the slots that it released to the estimator, each with its frame."""

    reading: Reading
    beacons: tuple[tuple[int, Beacon], ...]
    offsets: Offsets | None


class _Task(NamedTuple):
    serial: float
    work: Reading | Callable[[], None]
    voids_evidence: bool = False


@dataclass
class Batch:
    """Work for the receiver, which nothing else may touch while this runs."""

    _receiver: Receiver
    _tasks: Sequence[_Task]
    _watch: Watch | None
    digests: list[Digest] = field(default_factory=list)
    alignment: Alignment | None = None
    belief: Belief | None = None
    recalibrated: bool = False
    only_locked: bool = False

    def run(self) -> None:
        """The batch that finds the lock leaves the estimate to the bursts that can then begin."""
        receiver, was_locked = self._receiver, self._receiver.offsets is not None
        for _, work, _ in self._tasks:
            if isinstance(work, Reading):
                beacons = self._hear(work)
                self.digests.append(Digest(work, beacons, receiver.offsets))
            else:
                work()
        watch = self._watch
        self.recalibrated = watch is not None and watch.review(receiver)
        self.only_locked = receiver.expects_bursts and not was_locked and bool(receiver.offsets)
        if self.only_locked:
            return
        self.belief = None if watch and watch.watcher.chains.in_doubt else receiver.belief()
        self.alignment = receiver.alignment if receiver.offsets else None

    def _hear(self, reading: Reading) -> tuple[tuple[int, Beacon], ...]:
        watch, heard = self._watch, reading.heard
        ue_weights = watch.in_effect(reading.ue_weights) if watch else reading.ue_weights
        weights = reading.bs_weights, ue_weights
        if isinstance(heard, Beacon):
            self._receiver.add(*weights, heard)
            beacons: tuple[tuple[int, Beacon], ...] = ((reading.frame, heard),)
        else:
            beacons = self._receiver.hear(reading.frame, *weights, heard)
        if watch:
            watch.see_samples(None if isinstance(heard, Beacon) else heard)
            watch.hold(reading.frame, *weights, reading.time_s)
            for frame, beacon in beacons:
                watch.release(frame, beacon)
        return beacons


class UeCore:
    """One UE's time with one run of a BS. `offsets` are the BS's, as of the last batch.

    `weighed_serial` is that batch's last slot, and `taken_serial` the last reading queued.

    Without a `watch` it looks for no faults of the bench, which saves a simulation their cost.
    """

    def __init__(self, receiver: Receiver, machine: UeMachine, watch: Watch | None = None) -> None:
        self.receiver, self.machine, self.watch = receiver, machine, watch
        self.offsets = receiver.offsets
        self._tasks: list[_Task] = []
        self._serial = self.weighed_serial = self.taken_serial = 0
        self._remembers_briefly = False
        self.interrupted_link: Outcome | None = None

    def tick(self, frame: int, serial: int, time_s: float, linked: bool) -> None:
        """A slot begins. `linked` is whether the BS holds a link for this UE."""
        self._serial, self.machine.time_s = serial, time_s
        self.machine.tick(frame, linked)

    @property
    def backlog(self) -> int:
        """The readings that wait for a batch."""
        return sum(isinstance(task.work, Reading) for task in self._tasks)

    def next_weights(self, bs_weights: Complex) -> Complex:
        """The pattern for a beacon, by all that has been heard. No batch may be under way."""
        while self._tasks and not isinstance(work := self._tasks[0].work, Reading):
            del self._tasks[0]
            work()
        return self.receiver.next_weights(bs_weights)

    def take(self, reading: Reading) -> None:
        """Queue a reading for the next batch."""
        self._queue(_Task(reading.serial, reading))
        self.taken_serial = reading.serial

    def next_batch(self) -> Batch | None:
        """All that is queued, up to the last reading. Run it, and then `finish` it."""
        readings = [at for at, task in enumerate(self._tasks) if isinstance(task.work, Reading)]
        if not readings:
            return None
        tasks, self._tasks = self._tasks[: readings[-1] + 1], self._tasks[readings[-1] + 1 :]
        return Batch(self.receiver, tasks, self.watch)

    def finish(self, batch: Batch) -> None:
        is_void = any(task.voids_evidence for task in self._tasks)
        self.offsets, self.interrupted_link = batch.digests[-1].offsets, None
        self.weighed_serial = batch.digests[-1].reading.serial
        if batch.recalibrated:
            self.machine.lose_link("its beams were formed with a stale calibration")
        self.machine.hear_beacon(None if is_void else batch.belief, len(batch.digests))

    def hear_beacon(self, reading: Reading) -> Batch:
        """Take in a reading, and any that wait, in this thread."""
        self.take(reading)
        batch = self.next_batch()
        assert batch
        batch.run()
        self.finish(batch)
        return batch

    def wants_burst(self, confidence: float) -> bool:
        """From the lock until the link is refined, or its belief has 1 - (1 - `confidence`) / 5."""
        belief = self.machine.belief
        is_sure = belief is not None and belief.confidence >= 1 - (1 - confidence) / 5
        return self.offsets is not None and not (self.machine.refined or is_sure)

    def hear_burst(
        self,
        bs_weights: Complex,
        ue_weights: Complex,
        burst: BurstReadings,
        ahead_of: int | None = None,
        iq: Complex | None = None,
    ) -> None:
        """Queue a burst, as streams. It is weighed with the next beacon, or that of `ahead_of`."""
        watch, time_s = self.watch, self.machine.time_s

        def work() -> None:
            weights = bs_weights, watch.in_effect(ue_weights) if watch else ue_weights
            self.receiver.add_burst(*weights, burst)
            if watch:
                watch.see_samples(iq, steady=False)
                watch.watcher.add_burst(*weights, burst.symbols, burst.noise_power, time_s)

        self._queue(_Task(self._serial if ahead_of is None else ahead_of - 0.5, work))
        self.machine.history.bursts += 1

    @property
    def wants_access(self) -> bool:
        """An access signal or an ACK is of no use while the BS's frequency is unknown."""
        return self.offsets is not None and self.machine.wants_access

    def request(self) -> AccessRequest | None:
        """What to ask in the access slot that is open, if anything."""
        return self.machine.request(self._serial) if self.wants_access else None

    def hear_packet(
        self, slot: DownlinkSlot, packet: Packet | None, time_s: float
    ) -> Report | None:
        """`packet` is None if it was not found. Returns the report, if the link holds."""
        self.machine.time_s = time_s
        if self.watch and (pair := self.machine.pair):
            directions = (slot.aod_deg, slot.aod_elevation_deg), pair.arrival
            self._queue(_Task(self._serial, partial(self.watch.watcher.see_packet, directions)))
        report = self.machine.hear_packet(slot, packet)
        self._keep_up()
        return report

    def hear_pilot(
        self,
        pair: BeamPair,
        bs_weights: Complex,
        ue_weights: Complex,
        pilot: Beacon,
        time_s: float,
        iq: Complex | None = None,
    ) -> Report | None:
        """Those that chase a moving path would crowd the beacons out of the estimator's memory."""
        follows, watch = self.machine.follows, self.watch

        def work() -> None:
            weights = bs_weights, watch.in_effect(ue_weights) if watch else ue_weights
            if not follows:
                self.receiver.hear_pilot(*weights, pilot)
            if watch:
                watch.see_samples(iq)
                watch.add(*weights, time_s, pilot)

        self._queue(_Task(self._serial, work))
        self.machine.time_s = time_s
        report = self.machine.hear_pilot(pair, pilot_power(bs_weights, ue_weights, pilot))
        self._keep_up()
        return report

    def interrupt(self, ue_id: str, reason: str) -> None:
        """The BS or the radio is gone. Until the next beacon the outcome is the link as it was."""
        if self.machine.state is State.CONNECTED:
            self.interrupted_link = replace(outcome_of(ue_id, self.machine, reason), ended=reason)
        self.machine.lose_link(reason)

    def _keep_up(self) -> None:
        """A blocker voids the evidence, and a refined link shortens the estimator's memory."""
        machine, receiver = self.machine, self.receiver
        if machine.evidence_is_stale:
            machine.evidence_is_stale = self._remembers_briefly = False
            self._queue(_Task(self._serial, receiver.forget_paths, voids_evidence=True))
        if machine.refined and not self._remembers_briefly:
            self._remembers_briefly = True
            searched = machine.slots + machine.history.refinement_slots
            self._queue(_Task(self._serial, partial(receiver.shorten_memory, searched)))

    def _queue(self, task: _Task) -> None:
        bisect.insort(self._tasks, task, key=lambda each: each.serial)
