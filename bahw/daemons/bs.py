"""The BS loop: frame after frame, a beacon and then the slots that its schedule opens."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import is_built_in, open_codebook
from bahw.beams.sectors import access_weights
from bahw.config.scenario import BS
from bahw.daemons.bs_control import BsControl, OpenSlot, bs_endpoint, new_run
from bahw.daemons.bursts import BurstSender
from bahw.daemons.events import BeaconSent, Observer, SlotCaptured
from bahw.daemons.radio_use import bs_transmitter, keep_open, prompt_threads
from bahw.daemons.schedule import FixedSchedule, PacedSchedule
from bahw.daemons.waveform import DataSlot, WaveformPort, open_waveform
from bahw.errors import InputError, RadioError
from bahw.phy.access import detect_access, warm_up_link
from bahw.phy.beacon import beacon_waveform
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.protocol.bs_machine import BsMachine, ServedUe
from bahw.protocol.messages import (
    BURSTS_KEY,
    PACED_KEY,
    REVISION,
    REVISION_KEY,
    AccessSlot,
    BeaconSlot,
    BlockSlot,
    DownlinkSlot,
    HeldSlot,
    Hold,
    IdleSlot,
    PilotSlot,
    Report,
    Slot,
    UplinkBlockSlot,
    UplinkSlot,
    Welcome,
)
from bahw.protocol.meter import LinkMeter
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Angles, aperture_fields
from bahw.protocol.wire import Matrix
from bahw.radio.interface import Radio
from bahw.seeds import derive_seed

_FORETOLD_FRAMES, _FORETOLD_WEIGHTS = 24, 4096


class BsDaemon:
    """Joins the BS's state machine, the PHY and a radio. `run` goes on until interrupted.

    When it paces, its first beacon waits until `wait_for` UEs listen.
    """

    def __init__(
        self,
        radio: Radio,
        observers: Sequence[Observer] = (),
        insecure: bool = False,
        wait_for: int = 0,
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
        self._paces, self._wait_for = scenario.frame.dwell_s == "auto", wait_for
        if wait_for and not self._paces:
            raise InputError(
                "--wait-for needs frame.dwell_s: auto; set that, or in virtual time give "
                "--wait-for to bahw air"
            )
        protocol = {REVISION_KEY: str(REVISION)} | ({PACED_KEY: "yes"} if self._paces else {})
        self._bursts = None
        if scenario.frame.burst_pairs:
            self._bursts = BurstSender(radio, self._codebook)
            protocol[BURSTS_KEY] = str(scenario.frame.burst_pairs)
        welcome = Welcome(
            run=new_run(),
            settings=scenario.shared_settings() | protocol,
            elements=elements,
            spacing=spacing,
            antennas=antennas,
            codebook=scenario.bs.codebook if is_built_in(scenario.bs.codebook) else "custom",
            codebook_seed=seed,
            listens=self._receiver is not None,
        )
        self._control = BsControl(scenario, welcome, radio.clock, insecure, radio.had_gap)
        schedule = PacedSchedule if self._paces else FixedSchedule
        self._schedule = schedule(self._times, self._control, radio.clock)
        self._serial = self._whole_frames = self._frame_ends_ns = 0
        self._began_ns: int | None = None
        self._playing: Complex | None = None
        self._waveform: WaveformPort | None = None
        self._blocks = Counter[tuple[str, bool]]()  # so far, by UE and whether uplink
        self._pattern = lru_cache(_FORETOLD_FRAMES + 1)(self._codebook.weights)
        self._foreseen = lru_cache(_FORETOLD_FRAMES + 1)(self._foresee)
        self._comb = lru_cache(1)(self._make_comb)

    def run(self) -> None:
        self._pattern(0)  # compiles now, and not while others wait for a beacon
        warm_up_link(self._phy)
        with (
            self._control,
            open_waveform(self._radio) as self._waveform,
            prompt_threads(self._paces),
        ):
            keep_open(self._radio, self._send_frames, lambda: self._whole_frames, self._radio_lost)

    def _send_frames(self) -> None:
        endpoint, schedule = bs_endpoint(self._scenario), self._schedule
        text = f"sends beacons; UEs reach it at {endpoint.host}:{endpoint.port}"
        self._show(Note(self._machine.frame, "started", text))
        self._playing = None
        if isinstance(schedule, PacedSchedule) and self._began_ns is None:
            self._foretell(0)
            schedule.await_ues(self._wait_for, self._scenario.network.wait_s)
        while True:
            for ue_id, hold in schedule.holds():
                self._hold(ue_id, hold)
            if not schedule.skips_beacon():
                self._send_beacon()
            if (asking := schedule.access_wanted_by()) != frozenset():
                self._listen_for_access(asking)
            links = schedule.grant(self._machine)
            for link in links:
                self._serve(link, len(links))
            for link in links:
                if self._waveform and link.confirmed and link.takes_blocks:
                    self._pass_blocks(self._waveform, link)
            self._send_burst()
            self._idle()
            self._whole_frames += 1
            schedule.end_frame(self._machine)

    def _send_beacon(self) -> None:
        frame, listeners = self._machine.frame, self._schedule.listeners
        applied = self._send(self._pattern(frame), self._beacon)
        weights = Matrix.of(self._transmitter.streams(applied))
        now_ns = self._radio.clock.now_ns()
        self._began_ns = now_ns if self._began_ns is None else self._began_ns
        self._frame_ends_ns = 0 if self._paces else now_ns + self._times.frame_ns
        ahead = self._foretell(frame) if listeners else None
        with self._slot(BeaconSlot(weights), self._times.beacon_ns, listeners, ahead):
            self._show(BeaconSent(frame, self._serial, weights.values))
            if self._paces:
                self._foretell(frame + 1)  # while the UEs capture

    def _foretell(self, frame: int) -> Matrix:
        """The patterns of the frames after this one, for UEs to plan theirs by."""
        count = min(_FORETOLD_FRAMES, max(1, _FORETOLD_WEIGHTS // self._transmitter.reach.size))
        return Matrix.of(np.hstack([self._foreseen(frame + 1 + each) for each in range(count)]))

    def _foresee(self, frame: int) -> Complex:
        return self._transmitter.streams(self._transmitter.realise(self._pattern(frame)))

    def _listen_for_access(self, asking: frozenset[str] | None) -> None:
        if self._receiver:
            self._fall_silent()
        heard: dict[int, float] = {}
        with self._slot(AccessSlot(), self._times.access_ns, asking) as slot:
            self._schedule.await_senders(slot, self._phy.access_samples)
            requests = self._control.requests()
            senders = [
                (request.aod_deg, request.aod_elevation_deg)
                for _, request in sorted(requests.items())
                if request.resource is not None
            ]
            if senders and self._receiver:
                sectors = access_weights(self._receiver, senders, self._machine.frame)
                weights = self._radio.set_weights("receive", sectors)
                iq = self._radio.capture(self._phy.access_samples)
                heard = detect_access(self._phy, self._receiver.streams(iq))
                self._show(SlotCaptured(self._machine.frame, self._serial, "access", iq, weights))
        self._machine.admit(requests, heard)

    def _serve(self, link: ServedUe, grants: int) -> None:
        """One grant: a packet, a batch of pilots that the UE names one by one, and its uplink."""
        self._send_packet(link)
        pilots = 0
        while link.pilot and self._schedule.plan_grant(link, grants, pilots)[0]:
            departure, link.pilot = link.pilot, None
            self._send_pilot(link.ue_id, departure)
            pilots += 1
        if self._schedule.plan_grant(link, grants, pilots)[1]:
            self._receive_packet(link)

    def _send_pilot(self, ue_id: str, departure: Angles) -> None:
        applied = self._send(self._transmitter.pencil(*departure), self._beacon)
        weights = Matrix.of(self._transmitter.streams(applied))
        with self._slot(
            PilotSlot(ue_id, departure, weights), self._times.beacon_ns, self._only(ue_id)
        ):
            pass

    def _hold(self, ue_id: str, hold: Hold) -> None:
        waveform = self._comb(hold.comb_size) if hold.comb_size else self._beacon
        applied = self._send(hold.weights.values.astype(complex), waveform)
        with self._slot(HeldSlot(Matrix.of(applied)), self._times.beacon_ns, self._only(ue_id)):
            pass

    def _make_comb(self, tones: int) -> Complex:
        comb = beacon_waveform(replace(self._phy, streams=1, comb_size=tones))
        return self._transmitter.spread(comb[0])

    def _send_packet(self, link: ServedUe) -> None:
        key = self._next_key()
        packet = packet_waveform(self._phy.narrowed(link.subcarriers), key)
        self._send(self._transmitter.pencil(*link.departure), self._transmitter.spread(packet))
        (aod_deg, elevation_deg), uplink = link.departure, link.uplink.figures()
        slot = DownlinkSlot(
            link.ue_id, link.attempt, aod_deg, key, uplink, elevation_deg, link.subcarriers
        )
        with self._slot(slot, self._times.packet_ns, self._only(link.ue_id)):
            pass

    def _receive_packet(self, link: ServedUe) -> None:
        if not (link.confirmed and link.two_way and self._receiver):
            return
        key = self._next_key()
        self._fall_silent()
        weights = self._radio.set_weights("receive", self._receiver.pencil(*link.departure))
        phy, uplink = (
            self._phy.narrowed(link.subcarriers),
            UplinkSlot(link.ue_id, key, link.subcarriers),
        )
        with self._slot(uplink, self._times.packet_ns, self._only(link.ue_id)) as slot:
            self._schedule.await_senders(slot, self._phy.packet_samples)
            iq = self._radio.capture(self._phy.packet_samples)
        packet = measure_packet(phy, self._receiver.combine(iq), key)
        self._machine.hear_uplink(link, packet)
        frame = self._machine.frame
        self._show(
            SlotCaptured(frame, self._serial, "uplink", iq, weights, link.ue_id, key, packet)
        )

    def _pass_blocks(self, port: WaveformPort, link: ServedUe) -> None:
        """A grant's data slots. Each outlasts its capture by as much as a packet's does."""
        times, settings = self._times, port.settings
        slot_ns = times.packet_ns + times.capture_ns(
            port.capture_samples - self._phy.packet_samples
        )
        for count, pass_one in (
            (settings.downlink_blocks, self._send_block),
            (settings.uplink_blocks, self._receive_block),
        ):
            for _ in range(count):
                present = link.ue_id in self._machine.links and self._schedule.attends(link.ue_id)
                if not (present and pass_one(port, link, slot_ns)):
                    break

    def _send_block(self, port: WaveformPort, link: ServedUe, slot_ns: int) -> bool:
        """False if the plug-in has nothing to send."""
        weights = self._radio.set_weights("transmit", self._transmitter.pencil(*link.departure))
        ue_id, number, key = link.ue_id, self._blocks[link.ue_id, False], self._next_key()
        data = DataSlot(ue_id, False, number, self._now_s(), link.departure, weights)
        if (period := port.period(data, key)) is None:
            return False
        self._blocks[ue_id, False] += 1
        self._playing = None
        self._radio.transmit(self._transmitter.spread(period))
        slot = BlockSlot(ue_id, number, key, link.departure, Matrix.of(weights))
        with self._slot(slot, slot_ns, self._only(ue_id)):
            return True

    def _receive_block(self, port: WaveformPort, link: ServedUe, slot_ns: int) -> bool:
        assert self._receiver  # or the port would not have opened
        self._fall_silent()
        weights = self._radio.set_weights("receive", self._receiver.pencil(*link.departure))
        ue_id, number, key = link.ue_id, self._blocks[link.ue_id, True], self._next_key()
        self._blocks[ue_id, True] += 1
        slot = UplinkBlockSlot(ue_id, number, key, link.departure, Matrix.of(weights))
        with self._slot(slot, slot_ns, self._only(ue_id)) as opened:
            self._schedule.await_senders(opened, port.capture_samples)
            data = DataSlot(ue_id, True, number, self._now_s(), slot.departure, weights)
            iq = self._radio.capture(port.capture_samples)
        port.deliver(data, key, iq, self._receiver)
        return True

    def _send_burst(self) -> None:
        """One for all the UEs that want it, where the frame would otherwise be idle."""
        if not (self._bursts and (wishes := self._control.burst_wishes())):
            return
        self._playing = None
        if sent := self._bursts.send(self._next_key(), max(wishes.values())):
            slot, ends_ns = sent
            audience = frozenset(wishes) if self._paces else None
            with self._slot(slot, ends_ns - self._radio.clock.now_ns(), audience):
                pass

    def _idle(self) -> None:
        left_ns = self._frame_ends_ns - self._radio.clock.now_ns()
        if left_ns > 0:
            self._fall_silent()
            with self._slot(IdleSlot(), left_ns, None):
                pass

    def _send(self, weights: Complex, waveform: Complex) -> Complex:
        """A waveform that is playing stays on: changing it is a radio's slowest step."""
        applied = self._radio.set_weights("transmit", weights)
        if waveform is not self._playing or self._radio.had_gap():
            self._playing = None
            self._radio.transmit(waveform)
            self._playing = waveform
        return applied

    def _fall_silent(self) -> None:
        self._playing = None
        self._radio.silence()

    def _only(self, ue_id: str) -> frozenset[str] | None:
        return frozenset([ue_id]) if self._paces else None

    @contextmanager
    def _slot(
        self,
        slot: Slot,
        duration_ns: int,
        audience: frozenset[str] | None,
        ahead: Matrix | None = None,
    ) -> Iterator[OpenSlot]:
        """Announce `slot`, and hold it open for as long as the schedule says."""
        self._serial += 1
        ends_ns = self._radio.clock.now_ns() + duration_ns
        frame, linked = self._machine.frame, frozenset(self._machine.links)
        opened = OpenSlot(
            self._serial, frame, slot, ends_ns, self._frame_ends_ns, linked, audience, ahead
        )
        self._control.open_slot(opened)
        try:
            yield opened
            self._schedule.await_end(opened)
        finally:
            self._control.close_slot()
        for ue_id, news in self._control.collect_news():
            if isinstance(news, Report):
                self._machine.report(ue_id, news)
            else:
                self._machine.leave(ue_id)

    def _next_key(self) -> int:
        return derive_seed(self._scenario.seed, "packet", self._serial + 1)

    def _radio_lost(self, error: RadioError) -> None:
        self._machine.links.clear()  # each must be proved again on the reopened radio
        self._machine.end_frame()
        self._show(Note(self._machine.frame, "radio-lost", f"reopens its radio: {error}"))

    def _now_s(self) -> float:
        """Since its first beacon."""
        now_ns = self._radio.clock.now_ns()
        return 0.0 if self._began_ns is None else max(0, now_ns - self._began_ns) / 1e9

    def _show(self, event: Note | BeaconSent | SlotCaptured) -> None:
        event = replace(event, time_s=self._now_s())
        for observer in self._observers:
            observer(event)
