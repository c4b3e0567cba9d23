"""The BS loop: beacon, access slot and packets, frame after frame."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bahw.beams.custom import is_built_in, open_codebook
from bahw.beams.sectors import access_weights
from bahw.config.scenario import BS
from bahw.daemons.bs_control import BsControl, OpenSlot, bs_endpoint, new_run
from bahw.daemons.events import BeaconSent, Event, Observer, SlotCaptured
from bahw.daemons.reopening import keep_open
from bahw.daemons.roles import bs_transmitter
from bahw.phy.beacon import beacon_waveform
from bahw.phy.burst import detect_bursts
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.protocol.bs_machine import BsMachine, ServedUe
from bahw.protocol.messages import (
    REVISION,
    REVISION_KEY,
    AccessSlot,
    BeaconSlot,
    DownlinkSlot,
    IdleSlot,
    PilotSlot,
    Report,
    Slot,
    UplinkSlot,
    Welcome,
)
from bahw.protocol.meter import LinkMeter
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Angles, aperture_fields
from bahw.protocol.wire import Matrix
from bahw.radio.interface import Radio
from bahw.seeds import derive_seed


class BsDaemon:
    """Joins the BS's state machine, the PHY and a radio. `run` goes on until interrupted."""

    def __init__(
        self, radio: Radio, observers: Sequence[Observer] = (), insecure: bool = False
    ) -> None:
        scenario = radio.scenario
        self._radio = radio
        self._observers = observers
        self._scenario = scenario
        self._phy = scenario.phy
        self._times = scenario.timetable
        self._transmitter = bs_transmitter(radio)
        capabilities = radio.capabilities
        self._receiver = capabilities.receive if capabilities.transmit_beamforming else None
        if self._receiver:
            access_weights(self._receiver, [], 0)  # designs the sectors now, and not in a slot
        seed = scenario.codebook_seed(BS)
        self._codebook = open_codebook(
            scenario.bs.codebook, self._transmitter, scenario.bs.fingers, seed
        )
        self._beacon = self._transmitter.mixer.T @ beacon_waveform(self._phy)
        self._machine = BsMachine(
            scenario.access.timeout_frames,
            lambda: LinkMeter(scenario.link.report_packets, scenario.band_share),
            self._show,
        )
        elements, spacing, antennas = aperture_fields(
            self._transmitter.array, self._transmitter.table
        )
        welcome = Welcome(
            run=new_run(),
            settings=scenario.shared_settings() | {REVISION_KEY: str(REVISION)},
            elements=elements,
            spacing=spacing,
            antennas=antennas,
            codebook=scenario.bs.codebook if is_built_in(scenario.bs.codebook) else "custom",
            codebook_seed=seed,
            listens=self._receiver is not None,
        )
        self._control = BsControl(scenario, welcome, radio.clock, insecure, radio.had_gap)
        self._serial = self._whole_frames = 0
        self._frame_ends_ns = 0

    def run(self) -> None:
        self._codebook.weights(0)  # compiles now, and not while others wait for a beacon
        with self._control:
            keep_open(self._radio, self._send_frames, lambda: self._whole_frames, self._radio_lost)

    def _send_frames(self) -> None:
        endpoint = bs_endpoint(self._scenario)
        text = f"sends beacons; UEs reach it at {endpoint.host}:{endpoint.port}"
        self._show(Note(self._machine.frame, "started", text))
        while True:
            self._send_beacon()
            self._listen_for_access()
            links = self._machine.grant(self._times.grants)
            for link in links:
                self._serve(link, len(links))
            self._idle()
            self._whole_frames += 1
            self._machine.end_frame()

    def _send_beacon(self) -> None:
        frame = self._machine.frame
        applied = self._radio.set_weights("transmit", self._codebook.weights(frame))
        self._radio.transmit(self._beacon)
        weights = Matrix.of(self._transmitter.streams(applied))
        self._frame_ends_ns = self._radio.clock.now_ns() + self._times.frame_ns
        with self._slot(BeaconSlot(weights), self._times.beacon_ns):
            self._show(BeaconSent(frame, self._serial, weights.values))

    def _listen_for_access(self) -> None:
        self._radio.silence()
        heard: dict[int, float] = {}
        with self._slot(AccessSlot(), self._times.access_ns) as ends_ns:
            self._sleep_until_capture(ends_ns, self._phy.burst_samples)
            requests = self._control.requests()
            bursts = [
                (request.aod_deg, request.aod_elevation_deg)
                for _, request in sorted(requests.items())
                if request.resource is not None
            ]
            if bursts and self._receiver:
                sectors = access_weights(self._receiver, bursts, self._machine.frame)
                weights = self._radio.set_weights("receive", sectors)
                iq = self._radio.capture(self._phy.burst_samples)
                heard = detect_bursts(self._phy, self._receiver.streams(iq))
                self._show(SlotCaptured(self._machine.frame, self._serial, "access", iq, weights))
        self._machine.admit(requests, heard)

    def _serve(self, link: ServedUe, grants: int) -> None:
        """One grant: a packet, the pilots that the UE asks for one by one, and its uplink."""
        self._send_packet(link)
        pilots = 0
        while link.pilot and self._times.plan_grant(grants, pilots)[0]:
            departure, link.pilot = link.pilot, None
            self._send_pilot(link.ue_id, departure)
            pilots += 1
        if self._times.plan_grant(grants, pilots)[1]:
            self._receive_packet(link)

    def _send_pilot(self, ue_id: str, departure: Angles) -> None:
        applied = self._radio.set_weights("transmit", self._transmitter.pencil(*departure))
        self._radio.transmit(self._beacon)
        weights = Matrix.of(self._transmitter.streams(applied))
        with self._slot(PilotSlot(ue_id, departure, weights), self._times.beacon_ns):
            pass

    def _send_packet(self, link: ServedUe) -> None:
        key = self._next_key()
        self._radio.set_weights("transmit", self._transmitter.pencil(*link.departure))
        self._radio.transmit(
            self._transmitter.spread(packet_waveform(self._phy.narrowed(link.subcarriers), key))
        )
        (aod_deg, elevation_deg), uplink = link.departure, link.uplink.figures()
        slot = DownlinkSlot(
            link.ue_id, link.attempt, aod_deg, key, uplink, elevation_deg, link.subcarriers
        )
        with self._slot(slot, self._times.packet_ns):
            pass

    def _receive_packet(self, link: ServedUe) -> None:
        if not (link.confirmed and link.two_way and self._receiver):
            return
        key = self._next_key()
        self._radio.silence()
        weights = self._radio.set_weights("receive", self._receiver.pencil(*link.departure))
        phy = self._phy.narrowed(link.subcarriers)
        with self._slot(
            UplinkSlot(link.ue_id, key, link.subcarriers), self._times.packet_ns
        ) as ends_ns:
            self._sleep_until_capture(ends_ns, self._phy.packet_samples)
            iq = self._radio.capture(self._phy.packet_samples)
        packet = measure_packet(phy, self._receiver.combine(iq), key)
        self._machine.hear_uplink(link, packet)
        frame = self._machine.frame
        self._show(
            SlotCaptured(frame, self._serial, "uplink", iq, weights, link.ue_id, key, packet)
        )

    def _idle(self) -> None:
        left_ns = self._frame_ends_ns - self._radio.clock.now_ns()
        if left_ns > 0:
            self._radio.silence()
            with self._slot(IdleSlot(), left_ns):
                pass

    @contextmanager
    def _slot(self, slot: Slot, duration_ns: int) -> Iterator[int]:
        """Announce `slot` and hold it open for its duration; yields when it will end."""
        self._serial += 1
        ends_ns = self._radio.clock.now_ns() + duration_ns
        frame, linked = self._machine.frame, frozenset(self._machine.links)
        self._control.open_slot(
            OpenSlot(self._serial, frame, slot, ends_ns, self._frame_ends_ns, linked)
        )
        try:
            yield ends_ns
            self._radio.clock.sleep_until(ends_ns)
        finally:
            self._control.close_slot()
        for ue_id, news in self._control.collect_news():
            if isinstance(news, Report):
                self._machine.report(ue_id, news)
            else:
                self._machine.leave(ue_id)

    def _sleep_until_capture(self, ends_ns: int, samples: int) -> None:
        """The BS listens last in a slot, which gives UEs the most time to start sending."""
        self._radio.clock.sleep_until(ends_ns - self._times.capture_ns(samples))

    def _next_key(self) -> int:
        return derive_seed(self._scenario.seed, "packet", self._serial + 1)

    def _radio_lost(self, reason: str) -> None:
        self._machine.links.clear()  # each must be proved again on the reopened radio
        self._machine.end_frame()
        self._show(Note(self._machine.frame, "radio-lost", f"reopens its radio: {reason}"))

    def _show(self, event: Event) -> None:
        for observer in self._observers:
            observer(event)
