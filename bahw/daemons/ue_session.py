"""What a UE does in each slot of one BS."""

import logging
from dataclasses import replace

import numpy as np

from bahw.arrays import Complex
from bahw.config.receiver import new_machine, receiver_settings, refines
from bahw.daemons.events import BeaconHeard, Observer, PilotHeard, SlotCaptured
from bahw.daemons.roles import ue_receiver
from bahw.daemons.ue_control import UeControl
from bahw.errors import RadioError
from bahw.phy.burst import burst_waveform
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.phy.sync import Offsets
from bahw.protocol.messages import (
    AccessSlot,
    Announcement,
    BeaconSlot,
    DownlinkSlot,
    PilotSlot,
    UplinkSlot,
    Welcome,
)
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Aperture, Apertures
from bahw.protocol.ue_machine import State
from bahw.radio.interface import Radio
from bahw.ue.receiver import Receiver

_log = logging.getLogger(__name__)


class UeSession:
    """The evidence and the link that a UE has with one run of the BS."""

    def __init__(self, radio: Radio, control: UeControl, welcome: Welcome, show: Observer) -> None:
        scenario, capabilities = radio.scenario, radio.capabilities
        self.run = welcome.run
        self.dropped_in_a_row = 0
        self._radio = radio
        self._control = control
        self._show = show
        self._phy = scenario.phy
        self._beamformer = ue_receiver(radio)
        two_way = welcome.listens and capabilities.transmit_beamforming
        self._transmitter = capabilities.transmit if two_way else None
        bs, own = welcome.aperture, self._beamformer
        settings = receiver_settings(scenario, radio.name)
        self._receiver = Receiver(settings, bs.array, own, bs_table=bs.table)
        self.refines = refines(scenario, radio.name) and welcome.revision > 1
        apertures = Apertures(bs, Aperture(own.array, own.table))
        self.machine = new_machine(
            scenario, radio.name, apertures, show, two_way=two_way, refine=self.refines
        )
        self._served_serial: int | None = None
        self._transmitting = False

    def serve(self, announcement: Announcement) -> None:
        """Do this UE's part in the announced slot, unless that is done already."""
        slot, ue_id = announcement.slot, self._radio.name
        if slot is not None and announcement.serial == self._served_serial:
            return
        self.fall_silent()
        if slot is None:
            return
        self._served_serial = announcement.serial
        self.machine.tick(announcement.frame, announcement.linked)
        connected = self.machine.state is State.CONNECTED
        if isinstance(slot, BeaconSlot):
            self._hear_beacon(announcement, slot.weights.values)
        elif isinstance(slot, AccessSlot):
            self._ask_for_access(announcement)
        elif isinstance(slot, DownlinkSlot) and slot.ue_id == ue_id and self.machine.expects(slot):
            self._hear_packet(announcement, slot)
        elif isinstance(slot, PilotSlot) and slot.ue_id == ue_id:
            self._hear_pilot(announcement, slot)
        elif isinstance(slot, UplinkSlot) and slot.ue_id == ue_id and connected:
            self._send(
                packet_waveform(self._phy.narrowed(slot.subcarriers), slot.key, self._offsets)
            )

    def fall_silent(self) -> None:
        if self._transmitting:
            self._transmitting = False
            self._radio.silence()

    @property
    def _offsets(self) -> Offsets:
        return self._receiver.offsets or Offsets()

    def _hear_beacon(self, announcement: Announcement, bs_weights: Complex) -> None:
        applied = self._radio.set_weights("receive", self._receiver.next_weights(bs_weights))
        iq = self._capture(announcement, self._phy.beacon_samples)
        if iq is None:
            return
        iq, ue_weights = self._beamformer.streams(iq), self._beamformer.streams(applied)
        frame, machine, receiver = announcement.frame, self.machine, self._receiver
        beacons = receiver.hear(frame, bs_weights, ue_weights, iq)
        machine.hear_beacon(receiver.belief())
        self._show(
            BeaconHeard(
                frame,
                announcement.serial,
                machine.slots,
                machine.state,
                iq,
                bs_weights,
                ue_weights,
                receiver.offsets,
                beacons,
                receiver.alignment if receiver.offsets else None,
                replace(machine.history),
            )
        )

    def _ask_for_access(self, announcement: Announcement) -> None:
        # A burst or an ACK is of no use while the BS's frequency is unknown.
        request = self._receiver.offsets and self.machine.request(announcement.serial)
        if not request:
            return
        still_open = self._control.ask(request).serial == announcement.serial
        if still_open and request.resource is not None:
            self._send(burst_waveform(self._phy, request.resource, self._offsets))

    def _hear_packet(self, announcement: Announcement, slot: DownlinkSlot) -> None:
        machine = self.machine
        if machine.pair is None:
            return
        weights = self._radio.set_weights("receive", self._beamformer.pencil(*machine.pair.arrival))
        iq = self._capture(announcement, self._phy.packet_samples)
        if iq is None:
            return
        phy = self._phy.narrowed(slot.subcarriers)
        packet = measure_packet(phy, self._beamformer.combine(iq), slot.key, self._offsets)
        frame, serial = announcement.frame, announcement.serial
        self._show(
            SlotCaptured(frame, serial, "downlink", iq, weights, slot.ue_id, slot.key, packet, slot)
        )
        report = machine.hear_packet(slot, packet)
        self._receiver.keep_up_with(machine)
        if report:
            self._control.ask(report)

    def _hear_pilot(self, announcement: Announcement, slot: PilotSlot) -> None:
        if (pair := self.machine.pilot_pair(slot)) is None:
            return
        beamformer, receiver = self._beamformer, self._receiver
        applied = self._radio.set_weights("receive", beamformer.pencil(*pair.arrival))
        iq = self._capture(announcement, self._phy.beacon_samples)
        if iq is None:
            return
        iq, weights = beamformer.streams(iq), (slot.weights.values, beamformer.streams(applied))
        pilot = receiver.demodulate_pilot(iq)
        self._show(PilotHeard(announcement.frame, announcement.serial, pair, iq, *weights, pilot))
        report = self.machine.hear_pilot(pair, receiver.hear_pilot(*weights, pilot))
        receiver.keep_up_with(self.machine)
        if report:
            self._control.ask(report)

    def _capture(self, announcement: Announcement, samples: int) -> Complex | None:
        """Samples that provably lie inside the announced slot, or None."""
        iq = self._radio.capture(samples)
        if iq.shape != (self._beamformer.chains, samples) or not np.isfinite(iq).all():
            raise RadioError(
                f"the radio returned samples that are not {self._beamformer.chains} x {samples} "
                "finite values; check its backend"
            )
        if self._control.still_open(announcement):
            self.dropped_in_a_row = 0
            return iq
        self.dropped_in_a_row += 1
        text = "dropped a capture that outlasted its slot"
        self._show(Note(announcement.frame, "dropped", text, {"serial": announcement.serial}))
        if self.dropped_in_a_row == 10:
            _log.warning(
                "ten captures in a row outlasted their slots; raise frame.dwell_s, or the BS's "
                "radio.lead_s if it reports gaps"
            )
        return None

    def _send(self, waveform: Complex) -> None:
        if self._transmitter and self.machine.pair:
            self._radio.set_weights(
                "transmit", self._transmitter.pencil(*self.machine.pair.arrival)
            )
            self._transmitting = True
            self._radio.transmit(self._transmitter.spread(waveform))
