"""The UE core, driven by a journal in place of a radio and a BS."""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from bahw.arrays import Complex
from bahw.config.receiver import grant_interval_s, new_machine, receiver_settings
from bahw.faults.watcher import BenchWarning
from bahw.phy.beacon import Beacon, demodulate_beacon
from bahw.phy.burst import Burst, SweptCapture
from bahw.phy.packet import measure_packet
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.synchroniser import MAX_HELD_SLOTS, Batch, Synchroniser
from bahw.protocol.pairs import Angles, Aperture, Apertures, BeamPair
from bahw.protocol.ue_machine import State
from bahw.recording.changes import Changed
from bahw.recording.entries import Captured, Event, Heard, HeardBurst, Pilot, Symbols
from bahw.recording.greeting import Greeting
from bahw.recording.reader import Reader
from bahw.ue.core import Reading, UeCore
from bahw.ue.outcome import Outcome, outcome_of, why_no_link
from bahw.ue.receiver import Receiver
from bahw.ue.watch import Watch

_SAME_BEAMS = 0.5  # a packet speaks for any pair within 3 dB of the beams that it went through
_INTERRUPTIONS = ("bs-lost", "radio-lost")


class _StoredBeacons(Synchroniser):
    """Stands in for the PHY where only symbols were kept, and releases what it released."""

    def __init__(self) -> None:
        self.due: list[Symbols] = []
        self._offsets: Offsets | None = None
        self._expected: dict[int, tuple[list[Symbols], Offsets | None]] = {}
        self._labels: dict[int, Any] = {}
        self._last_released = -1

    @property
    def offsets(self) -> Offsets | None:
        return self._offsets

    def expect(self, heard: Heard) -> None:
        """The symbols that are `due` came of this slot."""
        self._expected[heard.frame], self.due = (self.due, heard.offsets), []

    def push(self, iq: Complex, label: Any) -> Batch:
        self._labels[label.frame] = label
        if len(self._labels) > MAX_HELD_SLOTS:
            del self._labels[next(iter(self._labels))]
        released, self._offsets = self._expected.pop(label.frame, ([], self._offsets))
        due = [slot for slot in released if slot.frame in self._labels]
        if not due:
            return Batch(False, [])
        restart, self._last_released = due[0].frame <= self._last_released, due[-1].frame
        return Batch(
            restart,
            [(self._labels[at.frame], Beacon(at.symbols.array, at.noise_power)) for at in due],
        )


class Rerun:
    """One UE's time with one run of the BS.

    The journal says which slots the UE caught and what the BS did; every decision is made
    again. A request that the live UE did not make was never sent, so it cannot time out: it
    waits for a recorded packet through its beams. With other settings it would have asked for
    other pilots, so then it does not refine, and the recorded pilots only feed its estimator.
    """

    def __init__(self, reader: Reader, changed: Changed, greeting: Greeting) -> None:
        scenario, header, bs = changed.scenario, reader.header, greeting.bs
        self._reader, self._correction = reader, changed.correction
        self._beamformer = own = header.antennas.beamformer()
        self._apertures = Apertures(bs, Aperture(own.array, own.table))
        self._stored = None if header.keeps_iq else _StoredBeacons()
        settings = receiver_settings(scenario, header.name)
        self.receiver = Receiver(settings, bs.array, own, self._stored, bs_table=bs.table)
        self.machine = new_machine(
            scenario,
            header.name,
            self._apertures,
            lambda _: None,
            two_way=greeting.listens and header.transmit_beamforming,
            refine=greeting.refines and not changed.differs,
        )
        self._watch = Watch(bs.array, own)
        self._core = UeCore(self.receiver, self.machine, self._watch)
        self._differs, self._frame_s = changed.differs, grant_interval_s(scenario)
        self._has_times, self._serial = False, 0
        self._confidence = scenario.ue.confidence
        self._live_confidence = reader.scenario.ue_settings(header.name).confidence
        self._live_departure: Angles | None = None
        self._access_is_next = False
        self._request_was_sent = True
        self._link_is_proven = True

    def take(self, entry: Event | Symbols | Heard | HeardBurst | Pilot | Captured) -> None:
        if isinstance(entry, Symbols):
            if self._stored:
                self._stored.due.append(entry)
            return
        if not (isinstance(entry, Event) and entry.kind == "request"):
            self._offer_access()
        self._access_is_next = False
        self._tick(entry)
        if isinstance(entry, Heard):
            self._hear_beacon(entry)
        elif isinstance(entry, HeardBurst):
            self._hear_burst(entry)
        elif isinstance(entry, Pilot):
            self._hear_pilot(entry)
        elif isinstance(entry, Captured):
            self._hear_packet(entry)
        else:
            self._follow_event(entry)

    def finish(self, live: dict[str, Any] | None) -> Outcome:
        """`live` is the outcome in the journal, which alone knows how the run ended."""
        self._offer_access()
        kept = self._core.interrupted_link if live and live.get("connected") else None
        outcome = replace(kept or self._outcome(), ended=live.get("ended") if live else None)
        outcome = self._watch.conclude(outcome)
        if self._has_times:
            return outcome
        timeless = replace(outcome.history, first_link_s=None, refined_after_s=None)
        return replace(outcome, history=timeless)

    def _outcome(self) -> Outcome:
        machine, name = self.machine, self._reader.name
        if machine.access and (self._is_unanswerable or not self._link_is_proven):
            why = (
                f"it would ask for {machine.pair} after {machine.access.slots} slots; the "
                "recording ends without a packet through those beams, so the ACK is unknown"
            )
            return Outcome(name, slots=machine.access.slots, attempts=machine.attempts, reason=why)
        outcome = outcome_of(name, machine, why_no_link(machine))
        return outcome if self._request_was_sent else replace(outcome, access_frames=None)

    @property
    def _is_unanswerable(self) -> bool:
        return self.machine.state is State.AWAITING_ACK and not self._request_was_sent

    def _tick(self, entry: Event | Heard | HeardBurst | Pilot | Captured) -> None:
        """A batch of beacons stands in the journal where it was done, after later slots."""
        machine, frame = self.machine, entry.frame
        if isinstance(entry, Heard) and entry.left_in_batch is not None:
            if not self._differs:
                return
            frame = max(frame, machine.frame)
        elif not isinstance(entry, Event):
            self._serial = entry.serial
        self._has_times |= entry.time_s is not None
        if self._is_unanswerable:
            machine.frame = frame
        else:
            refused = isinstance(entry, Event) and entry.kind == "timeout"
            linked = not refused or machine.state is State.CONNECTED
            self._core.tick(frame, self._serial, self._time_s(entry), linked)

    def _time_s(self, entry: Event | Heard | HeardBurst | Pilot | Captured) -> float:
        return entry.frame * self._frame_s if entry.time_s is None else entry.time_s

    def _hear_beacon(self, heard: Heard) -> None:
        iq = np.empty((0, 0), np.complex64) if self._stored else self._reader.iq(heard)
        if iq is None:
            return
        if self._stored:
            self._stored.expect(heard)
        core, machine = self._core, self.machine
        bs_weights, ue_weights = heard.bs_weights.array, self._corrected(heard.ue_weights.array)
        when = heard.frame, heard.serial, self._time_s(heard)
        reading = Reading(*when, bs_weights, ue_weights, iq)
        if heard.left_in_batch:
            core.take(reading)
            return
        if heard.left_in_batch is None:
            core.next_weights(bs_weights)  # never applied, but an estimator may learn by proposing
        core.hear_beacon(reading)
        belief, asked = machine.belief, machine.pair
        sure = belief is not None and belief.confidence >= self._confidence
        moved = belief and asked and self._apertures.overlap(belief.best, asked) < _SAME_BEAMS
        if self._is_unanswerable and sure and moved:
            machine.lose_link("it now prefers other beams")
        # A live UE that was ready and made no request had missed the access slot.
        ready = heard.estimate and heard.estimate.confidence >= self._live_confidence
        self._access_is_next = sure and not (ready and heard.state is State.SEARCHING)

    def _offer_access(self) -> None:
        if self._access_is_next and self.machine.request(0):
            self._request_was_sent = False

    def _follow_event(self, event: Event) -> None:
        machine = self.machine
        if event.kind in _INTERRUPTIONS:
            self._core.interrupt(self._reader.name, event.text)
        elif event.kind == "warning" and self._stored and event.details.get("cause") == "clipping":
            self._watch.watcher.adopt(BenchWarning("clipping", event.text))  # only samples show it
        elif event.kind == "lost":
            machine.lose_link(event.text)
        if (sent := event.note.pair) is None:
            return
        self._live_departure = sent.departure
        if event.kind == "request" and machine.request(0) and machine.pair:
            self._request_was_sent = self._apertures.overlap(machine.pair, sent) >= _SAME_BEAMS

    def _hear_packet(self, captured: Captured) -> None:
        iq = None if self._stored else self._reader.iq(captured)  # used or not, damage is told
        machine, announced = self.machine, captured.announced
        expects = machine.state in (State.AWAITING_ACK, State.CONNECTED)
        if not (expects and announced and machine.pair):
            return
        departure = self._live_departure or (announced.aod_deg, announced.aod_elevation_deg)
        self._link_is_proven = self._went_through(machine.pair, departure, captured.weights.array)
        if not self._link_is_proven:
            return
        if self._stored:
            packet = captured.packet.packet() if captured.packet else None
        elif iq is not None:
            phy = self._reader.scenario.phy.narrowed(announced.subcarriers)
            offsets = self._core.offsets or NO_OFFSETS
            packet = measure_packet(phy, self._beamformer.combine(iq), announced.key, offsets)
        else:
            return
        slot = msgspec.structs.replace(announced, attempt=machine.attempts)
        self._core.hear_packet(slot, packet, self._time_s(captured))

    def _hear_burst(self, entry: HeardBurst) -> None:
        readings, offsets, iq = entry.readings, self._core.offsets, None
        if offsets and not self._stored and (iq := self._reader.iq(entry)) is not None:
            burst = Burst(self._reader.scenario.phy, entry.pairs, entry.key)
            readings = burst.read(SweptCapture(iq, entry.swept_from, entry.settling_s), offsets)
        if readings:
            weights = entry.bs_weights.array, self._corrected(entry.ue_weights.array)
            self._core.hear_burst(*weights, readings, entry.ahead_of, iq)

    def _hear_pilot(self, entry: Pilot) -> None:
        phy, offsets = self._reader.scenario.phy, self._core.offsets or NO_OFFSETS
        iq = None if self._stored else self._reader.iq(entry)
        pilot = entry.beacon if iq is None else demodulate_beacon(phy, iq, offsets)
        weights = entry.bs_weights.array, self._corrected(entry.ue_weights.array)
        self._core.hear_pilot(entry.pair, *weights, pilot, self._time_s(entry), iq)

    def _went_through(self, pair: BeamPair, departure: Angles, ue_weights: Complex) -> bool:
        used = self._watch.in_effect(self._corrected(ue_weights)).sum(axis=0)
        wanted = self._beamformer.pencil(*pair.arrival).sum(axis=0)
        at_bs = self._apertures.overlap(pair, pair.turned("bs", departure))
        most = np.linalg.norm(used) * np.linalg.norm(wanted)
        return bool(at_bs * abs(np.vdot(used, wanted)) ** 2 > _SAME_BEAMS * most**2)

    def _corrected(self, weights: Complex) -> Complex:
        return weights if self._correction is None else weights * self._correction
