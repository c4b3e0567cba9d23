"""A daemon's recent past. Taking in an event only keeps references to it."""

import secrets
import threading
import time
from collections import deque

import numpy as np

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS
from bahw.daemons.events import FREQUENT_NOTES, BeaconHeard, Event, SlotCaptured
from bahw.daemons.outcome import Outcome
from bahw.dashboard import telemetry
from bahw.dashboard.telemetry import (
    BeaconView,
    DownlinkView,
    LogLine,
    PatternCuts,
    Spectrum,
    Status,
)
from bahw.phy.packet import Packet
from bahw.protocol.meter import LinkMeter, spectral_efficiency
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Angles, Aperture, BeamPair
from bahw.protocol.ue_machine import State
from bahw.radio.interface import Radio
from bahw.recording import views
from bahw.recording.entries import Estimate
from bahw.recording.greeting import read_greeting
from bahw.recording.views import PowerMap

_AVERAGED_CAPTURES = 4


class Watcher:
    """The daemon's thread calls `take` and `refresh_map`; another may call `status`."""

    _heard: BeaconHeard | None
    _power_map: PowerMap | None
    _packet: Packet | None

    def __init__(self, radio: Radio) -> None:
        self._scenario, self._name = radio.scenario, radio.name
        receiver = radio.capabilities.receive
        self._bs = read_greeting({}, radio.scenario.bs.elements).bs
        self._ue = Aperture(receiver.array, receiver.table) if receiver else self._bs
        self._run = secrets.randbits(48)
        self._lock = threading.Lock()
        self._log: deque[LogLine] = deque(maxlen=telemetry.LOG_LINES)
        self._frame = 0
        self._state: State | None = None
        self._reason = ""
        self._spectra: deque[Real] = deque(maxlen=_AVERAGED_CAPTURES)
        self._analysed: BeaconHeard | None = None
        self._peak = 0.0
        self._start_afresh()

    def take(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Outcome):
                self._reason = event.reason or ""
                return
            self._frame = event.frame
            if isinstance(event, Note):
                self._take_note(event)
            elif isinstance(event, BeaconHeard):
                self._heard, self._state, self._dropped = event, event.state, 0
                confidence = float(event.alignment.confidence) if event.alignment else None
                self._history.append((event.frame, confidence, event.state))
            elif isinstance(event, SlotCaptured) and event.kind == "downlink":
                self._meter.add(event.packet)
                self._packet = event.packet

    def refresh_map(self) -> None:
        """An estimator may make its map only when asked, so ask in the thread that owns it."""
        found = self._heard.alignment if self._heard else None
        power = found.power_map if found else None
        self._power_map = None if power is None else PowerMap.of(power)

    def status(self, ended: bool = False) -> Status:
        heard = self._heard
        pair = self._pair if self._state in (State.CONNECTED, State.AWAITING_ACK) else None
        beacon = self._beacon(heard, pair) if heard else None
        with self._lock:
            common = (self._name, self._run, ended, self._frame, list(self._log))
            if self._name == BS:
                return Status(*common)
            return Status(
                *common,
                state=self._state,
                slots=heard.slots if heard else 0,
                asked_after=self._asked_after,
                wanted_confidence=self._scenario.ue_settings(self._name).confidence,
                history=tuple(self._history),
                pair=(pair.aod_deg, pair.aoa_deg) if pair else None,
                elevations=(pair.aod_elevation_deg, pair.aoa_elevation_deg) if pair else (0, 0),
                counts=vars(heard.history) if heard else {},
                beacon=beacon,
                power_map=self._power_map,
                downlink=self._downlink(),
                hint=self._hint()[: telemetry.TEXT_LENGTH],
            )

    def _start_afresh(self) -> None:
        self._heard = None
        self._history: deque[telemetry.Moment] = deque(maxlen=telemetry.HISTORY_SLOTS)
        self._power_map = None
        self._pair: BeamPair | None = None
        self._asked_after: int | None = None
        self._dropped = 0
        self._forget_packets()

    def _forget_packets(self) -> None:
        self._meter = LinkMeter(self._scenario.link.report_packets, self._scenario.band_share)
        self._packet = None

    def _take_note(self, note: Note) -> None:
        details = note.details
        if note.kind == "joined":
            self._start_afresh()
            self._bs = read_greeting(details, self._scenario.bs.elements).bs
            self._state = State.SEARCHING
        elif note.kind == "request":
            self._forget_packets()
            self._asked_after = int(details["slots"] or 0)
        elif note.kind == "switched":
            self._forget_packets()
        elif note.kind in ("bs-lost", "radio-lost"):
            self._state = None
        self._dropped += note.kind == "dropped"
        if isinstance(state := details.get("state"), str) and self._state:
            self._state = State(state)
        self._pair = note.pair or self._pair
        if note.kind not in FREQUENT_NOTES:
            text = note.text[: telemetry.TEXT_LENGTH]
            self._log.append(LogLine(time.time(), note.frame, note.kind, text))

    def _beacon(self, heard: BeaconHeard, pair: BeamPair | None) -> BeaconView:
        phy, found, offsets = self._scenario.phy, heard.alignment, heard.offsets
        if heard is not self._analysed:
            self._analysed = heard
            self._spectra.append(views.spectrum(phy, heard.iq))
            self._peak = views.level_and_peak(heard.iq)[1]
        power = views.thinned(np.mean(self._spectra, axis=0), telemetry.SPECTRUM_POINTS)
        power_dbfs = views.decibels(power).round(1).tolist()
        combs_hz = views.comb_frequencies_hz(phy, offsets).tolist()
        return BeaconView(
            _patterns(self._bs, heard.bs_weights, pair.departure if pair else None),
            _patterns(self._ue, heard.ue_weights, pair.arrival if pair else None),
            Spectrum(phy.sample_rate_hz, phy.spacing_hz, power_dbfs, combs_hz),
            float(offsets.carrier_hz) if offsets else None,
            Estimate.of(found) if found else None,
        )

    def _downlink(self) -> DownlinkView | None:
        figures = self._meter.figures()
        if figures is None or self._state is not State.CONNECTED:
            return None
        efficiency = spectral_efficiency(figures.snr_db)
        if self._packet is None:
            return DownlinkView(figures.snr_db, None, [], efficiency)
        shown = self._packet.constellation[: telemetry.CONSTELLATION_POINTS]
        points = [(point.real, point.imag) for point in shown.astype(complex).round(3).tolist()]
        return DownlinkView(figures.snr_db, float(self._packet.evm), points, efficiency)

    def _hint(self) -> str:
        if self._reason:
            return f"No link: {self._reason}."
        if self._state is None:
            return "Waiting for the BS, the air or its radio. The daemon's log says which."
        if self._dropped >= 3:
            return "Captures outlast their slots. Raise frame.dwell_s."
        if self._peak >= views.CLIPPING_PEAK:
            return "The receiver is clipping. Lower its gain, or the BS's."
        if self._heard and self._heard.offsets is None and self._heard.slots >= 20:
            return (
                "No beacon found yet. If the spectrum shows teeth far from the marks, raise "
                "frame.max_offset_subcarriers; if it shows none, check the path and the gains."
            )
        return ""


def _patterns(aperture: Aperture, streams: Complex, link: Angles | None) -> PatternCuts:
    """A cut through the link's elevation, or along the horizon."""
    array, elevation_deg = aperture.array, link[1] if link else 0.0
    azimuths_deg = np.linspace(-90, 90, telemetry.PATTERN_POINTS)
    beam = Beamformer(array, table=aperture.table).pencil(*link) if link else streams[:0]
    gain = array.gain(np.vstack([streams, beam]), azimuths_deg, elevation_deg)
    cuts = views.decibels(gain).round(1).tolist()
    return PatternCuts(
        array.elements, elevation_deg, cuts[: len(streams)], cuts[-1] if link else None
    )
