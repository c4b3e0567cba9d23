"""What a UE does with its radio in each slot of one BS."""

import logging
from dataclasses import replace

import msgspec
import numpy as np

from bahw.arrays import Complex
from bahw.config.receiver import new_machine, receiver_settings, refines
from bahw.daemons.bursts import BurstListener
from bahw.daemons.events import BeaconHeard, Observer, PilotHeard, SlotCaptured
from bahw.daemons.radio_use import ue_receiver
from bahw.daemons.ue_control import UeControl
from bahw.daemons.waveform import DataSlot, WaveformPort
from bahw.errors import RadioError
from bahw.estimation.alignment import Alignment
from bahw.phy.access import access_waveform
from bahw.phy.beacon import demodulate_beacon
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.phy.sync import Offsets
from bahw.protocol.messages import (
    AccessSlot,
    Announcement,
    BeaconSlot,
    BlockSlot,
    BurstSlot,
    DownlinkSlot,
    PilotSlot,
    Poll,
    Report,
    UplinkBlockSlot,
    UplinkSlot,
    Welcome,
)
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Aperture, Apertures
from bahw.protocol.ue_machine import State
from bahw.radio.interface import Radio
from bahw.ue.core import Batch, Reading, UeCore
from bahw.ue.outcome import Outcome
from bahw.ue.receiver import Receiver
from bahw.ue.watch import Watch

_log = logging.getLogger(__name__)


class UeSession:
    """Drives a `UeCore` through one run of a BS whose slots follow a timetable."""

    def __init__(self, radio: Radio, control: UeControl, welcome: Welcome, show: Observer) -> None:
        scenario, capabilities = radio.scenario, radio.capabilities
        self.run = welcome.run
        self.dropped_in_a_row = 0
        self.waveform: WaveformPort | None = None
        self._radio = radio
        self._control = control
        self._show = show
        self._phy = scenario.phy
        self._beamformer = ue_receiver(radio)
        two_way = welcome.listens and capabilities.transmit_beamforming
        self._transmitter = capabilities.transmit if two_way else None
        bs, own = welcome.aperture, self._beamformer
        settings = receiver_settings(scenario, radio.name)
        receiver = Receiver(settings, bs.array, own, bs_table=bs.table)
        self.refines = refines(scenario, radio.name) and welcome.revision > 1
        apertures = Apertures(bs, Aperture(own.array, own.table))
        self.machine = new_machine(
            scenario, radio.name, apertures, show, two_way=two_way, refine=self.refines
        )
        self._watch = Watch(bs.array, own)
        self.core = UeCore(receiver, self.machine, self._watch)
        self._bursts = None
        if BurstListener.suits(radio, welcome):
            self._bursts = BurstListener(radio, welcome, self.core, show)
        control.burst_notice_ns = self._bursts.notice_ns if self._bursts else lambda: None
        self._served_serial: int | None = None
        self._transmitting = False
        self._alignment: Alignment | None = None
        self._began_ns = radio.clock.now_ns()

    def close(self) -> None:
        """Wait for any work that is under way."""

    def conclude(self, outcome: Outcome) -> Outcome:
        """After `close`: the outcome with what is wrong with the bench."""
        outcome = self._watch.conclude(outcome)
        self._tell_warnings()
        return outcome

    def interrupt(self, reason: str) -> None:
        """The BS or the radio is gone."""
        self.machine.time_s = self.now_s()
        self.core.interrupt(self._radio.name, reason)

    def now_s(self) -> float:
        """Since it began to listen."""
        return max(0, self._radio.clock.now_ns() - self._began_ns) / 1e9

    def begin_to_listen(self) -> None:
        self._began_ns = self._radio.clock.now_ns()

    @property
    def is_measured(self) -> bool:
        return self.machine.settled

    def serve(self, announcement: Announcement) -> None:
        """Do this UE's part in the announced slot, unless that is done already."""
        slot, ue_id = announcement.slot, self._radio.name
        if slot is not None and announcement.serial == self._served_serial:
            return
        self.fall_silent()
        if slot is None:
            return
        self._served_serial = announcement.serial
        self._begin(announcement)
        self.core.tick(announcement.frame, announcement.serial, self.now_s(), announcement.linked)
        connected = self.machine.state is State.CONNECTED
        if isinstance(slot, BeaconSlot):
            self._hear_beacon(announcement, slot.weights.values)
        elif isinstance(slot, BurstSlot) and self._bursts:
            self._bursts.hear(announcement, slot, self._control.slot_ends_ns, self.now_s())
        elif isinstance(slot, AccessSlot):
            self._ask_for_access(announcement)
        elif isinstance(slot, DownlinkSlot) and slot.ue_id == ue_id and self.machine.expects(slot):
            self._hear_packet(announcement, slot)
        elif isinstance(slot, PilotSlot) and slot.ue_id == ue_id:
            self._hear_pilot(announcement, slot)
        elif isinstance(slot, BlockSlot) and slot.ue_id == ue_id and connected:
            self._pass_block(announcement, slot)
        elif isinstance(slot, UplinkSlot) and slot.ue_id == ue_id and connected:
            self._send(
                packet_waveform(self._phy.narrowed(slot.subcarriers), slot.key, self._offsets)
            )

    def await_slot(self, announcement: Announcement) -> None:
        """After `serve`: until the control's latest announcement may be of another slot."""
        if self._control.latest.serial == announcement.serial:
            wants_burst = self._control.burst_notice_ns() is not None
            self._control.sleep(through_frame=self.machine.needs_only_beacons and not wants_burst)
            self._control.ask(Poll())

    def fall_silent(self) -> None:
        if self._transmitting:
            self._transmitting = False
            self._radio.silence()

    @property
    def _offsets(self) -> Offsets:
        return self.core.offsets or Offsets()

    def _begin(self, announcement: Announcement) -> None:
        """A new slot is about to be served."""

    def _report(self, report: Report | None, of_packet: bool) -> None:
        if report:
            self._control.ask(report)

    def _listen_through(self, weights: Complex) -> Complex:
        return self._radio.set_weights("receive", self._watch.to_apply(weights))

    def _tell_warnings(self) -> None:
        for warning in self._watch.news():
            frame, time_s = self.machine.frame, self.machine.time_s
            self._show(Note(frame, "warning", warning.message, {"cause": warning.cause}, time_s))

    def _hear_beacon(self, announcement: Announcement, bs_weights: Complex) -> None:
        applied = self._listen_through(self.core.next_weights(bs_weights))
        reading = self._read(announcement, bs_weights, applied)
        if self._is_inside(announcement):
            self._show_batch(self.core.hear_beacon(reading), batched=False)

    def _read(self, announcement: Announcement, bs_weights: Complex, applied: Complex) -> Reading:
        iq = self._beamformer.streams(self._capture(self._phy.beacon_samples))
        if self._bursts:
            self._bursts.note_beacon(applied, iq)
        when = announcement.frame, announcement.serial, self.now_s()
        return Reading(*when, bs_weights, self._beamformer.streams(applied), iq)

    def _show_batch(self, batch: Batch, batched: bool) -> None:
        machine, history = self.machine, replace(self.machine.history)
        for left, (reading, beacons, offsets) in enumerate(batch.digests, 1 - len(batch.digests)):
            assert isinstance(reading.heard, np.ndarray)
            self._alignment = self._alignment if left else batch.alignment
            self._show(
                BeaconHeard(
                    reading.frame,
                    reading.serial,
                    machine.slots + left,
                    machine.state,
                    reading.heard,
                    reading.bs_weights,
                    reading.ue_weights,
                    offsets,
                    beacons,
                    self._alignment,
                    history,
                    reading.time_s,
                    -left if batched else None,
                )
            )
        self._tell_warnings()

    def _ask_for_access(self, announcement: Announcement) -> None:
        if not (request := self.core.request()):
            return
        still_open = self._control.ask(request).serial == announcement.serial
        if still_open and request.resource is not None:
            self._send(access_waveform(self._phy, request.resource, self._offsets))

    def _hear_packet(self, announcement: Announcement, slot: DownlinkSlot) -> None:
        if (pair := self.machine.pair) is None:
            return
        weights = self._listen_through(self._beamformer.pencil(*pair.arrival))
        iq = self._capture(self._phy.packet_samples)
        if not self._is_inside(announcement):
            return
        phy = self._phy.narrowed(slot.subcarriers)
        packet = measure_packet(phy, self._beamformer.combine(iq), slot.key, self._offsets)
        frame, serial, time_s = announcement.frame, announcement.serial, self.now_s()
        heard = slot.ue_id, slot.key, packet, slot, time_s
        self._show(SlotCaptured(frame, serial, "downlink", iq, weights, *heard))
        report = self.core.hear_packet(slot, packet, time_s)
        if report and self.waveform:
            report = msgspec.structs.replace(report, blocks=True)
        self._report(report, of_packet=True)

    def _pass_block(self, announcement: Announcement, slot: BlockSlot) -> None:
        port, pair, uplink = self.waveform, self.machine.pair, isinstance(slot, UplinkBlockSlot)
        own = self._transmitter if uplink else self._beamformer
        if not (port and pair and own):
            return
        beam = own.pencil(*pair.arrival)
        weights = (
            self._radio.set_weights("transmit", beam) if uplink else self._listen_through(beam)
        )
        beams = slot.departure, slot.weights.values, pair.arrival, weights
        data = DataSlot(slot.ue_id, uplink, slot.number, self.now_s(), *beams)
        if not uplink:
            iq = self._capture(port.capture_samples)
            if self._is_inside(announcement):
                port.deliver(data, slot.key, iq, own, self._offsets)
        elif (period := port.period(data, slot.key, self._offsets)) is not None:
            self._transmitting = True
            self._radio.transmit(own.spread(period))

    def _hear_pilot(self, announcement: Announcement, slot: PilotSlot) -> None:
        if (pair := self.machine.pilot_pair(slot)) is None:
            return
        beamformer = self._beamformer
        applied = self._listen_through(beamformer.pencil(*pair.arrival))
        iq = self._capture(self._phy.beacon_samples)
        if not self._is_inside(announcement):
            return
        iq, weights = beamformer.streams(iq), (slot.weights.values, beamformer.streams(applied))
        pilot, time_s = demodulate_beacon(self._phy, iq, self._offsets), self.now_s()
        frame, serial = announcement.frame, announcement.serial
        self._show(PilotHeard(frame, serial, pair, iq, *weights, pilot, time_s))
        self._report(self.core.hear_pilot(pair, *weights, pilot, time_s, iq), of_packet=False)

    def _capture(self, samples: int) -> Complex:
        iq = self._radio.capture(samples)
        if iq.shape != (self._beamformer.chains, samples) or not np.isfinite(iq).all():
            raise RadioError(
                f"the radio returned samples that are not {self._beamformer.chains} x {samples} "
                "finite values; check its backend"
            )
        return iq

    def _is_inside(self, announcement: Announcement) -> bool:
        """Whether the capture just taken provably lies inside the announced slot."""
        is_inside = self._control.still_open(announcement)
        return self._counts(is_inside, announcement.frame, announcement.serial)

    def _counts(self, is_inside: bool, frame: int, serial: int) -> bool:
        self.dropped_in_a_row = 0 if is_inside else self.dropped_in_a_row + 1
        if not is_inside:
            text = "dropped a capture that outlasted its slot"
            self._show(Note(frame, "dropped", text, {"serial": serial}, self.now_s()))
        if self.dropped_in_a_row == 10:
            _log.warning("ten captures in a row outlasted their slots; %s", self.late_remedy)
        return is_inside

    @property
    def late_remedy(self) -> str:
        gaps = "raise the BS's radio.lead_s if it reports gaps"
        is_paced = self._radio.scenario.frame.dwell_s == "auto"
        return f"free the hosts, or {gaps}" if is_paced else f"set frame.dwell_s to auto, or {gaps}"

    def _send(self, waveform: Complex) -> None:
        if self._transmitter and self.machine.pair:
            self._radio.set_weights(
                "transmit", self._transmitter.pencil(*self.machine.pair.arrival)
            )
            self._transmitting = True
            self._radio.transmit(self._transmitter.spread(waveform))
