"""A daemon's recent past. Taking in an event is cheap: `status` does the arithmetic."""

import secrets
import threading
import time
from collections import deque
from typing import Any

import numpy as np
from msgspec.structs import replace

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS
from bahw.daemons.events import FREQUENT_NOTES, BeaconHeard, Event, SlotCaptured
from bahw.dashboard import telemetry
from bahw.dashboard.telemetry import (
    BeaconView,
    DownlinkView,
    LogLine,
    PatternCuts,
    Spectrum,
    Status,
    TimelineView,
)
from bahw.phy.packet import Packet
from bahw.protocol.meter import spectral_efficiency
from bahw.protocol.notes import Note
from bahw.protocol.pairs import Angles, Aperture
from bahw.protocol.ue_machine import State
from bahw.radio.interface import Radio
from bahw.recording import views
from bahw.recording.entries import Estimate
from bahw.recording.greeting import read_greeting
from bahw.recording.timeline import TEXT_LENGTH, PairAngles, Series, Timeline, angles_of
from bahw.recording.views import PowerMap
from bahw.ue.outcome import Outcome

_AVERAGED_CAPTURES = 4


class Watcher:
    """The daemon's thread calls `take` and `refresh_map`; another may call `status`."""

    _heard: BeaconHeard | None
    _estimate: Estimate | None
    _power_map: PowerMap | None

    def __init__(self, radio: Radio) -> None:
        self._scenario, self._name = radio.scenario, radio.name
        receiver = radio.capabilities.receive
        self._bs = read_greeting({}, radio.scenario.bs.elements).bs
        self._ue = Aperture(receiver.array, receiver.table) if receiver else self._bs
        self._run = secrets.randbits(48)
        self._lock = threading.Lock()
        self._log: deque[LogLine] = deque(maxlen=telemetry.LOG_LINES)
        self._frame, self._time_s, self._joined_s = 0, 0.0, 0.0
        self._whole = Series(telemetry.MOST_MOMENTS)
        self._recent = Series(telemetry.MOST_MOMENTS, telemetry.RECENT_S)
        self._timeline = Timeline(radio.scenario, self._whole, self._recent)
        self._packet: Packet | None = None
        self._reason = self._ending = ""
        self._spectra: deque[Real] = deque(maxlen=_AVERAGED_CAPTURES)
        self._analysed: BeaconHeard | None = None
        self._peak = 0.0
        self._start_afresh()

    def take(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Outcome):
                self._take_outcome(event.as_json())
                return
            self._frame = event.frame
            if isinstance(event, Note) and event.kind == "joined":
                self._joined_s = self._time_s  # its clock starts again with each new BS
            self._time_s = time_s = max(self._joined_s + (event.time_s or 0.0), self._time_s)
            if isinstance(event, Note):
                self._take_note(event)
            elif isinstance(event, BeaconHeard):
                if not self._heard or event.alignment is not self._heard.alignment:
                    self._estimate = Estimate.of(event.alignment) if event.alignment else None
                self._heard, self._dropped, estimate = event, 0, self._estimate
                confidence = estimate.confidence if estimate else None
                self._history.append((event.frame, confidence, event.state))
                self._timeline.add_beacon(time_s, event.state, estimate)
            elif isinstance(event, SlotCaptured) and event.kind == "downlink":
                self._timeline.add_packet(time_s, event.packet)
                self._packet = event.packet

    def refresh_map(self) -> None:
        """An estimator may make its map only when asked, so ask in the daemon's own thread."""
        found = self._heard.alignment if self._heard else None
        power = found.power_map if found else None
        self._power_map = PowerMap.of(power, found.paths) if found and power is not None else None

    def status(self, ending: str = "") -> Status:
        """`ending` is why the daemon has ended, unless its outcome says more."""
        timeline = self._timeline
        with self._lock:
            status = Status(
                *(self._name, self._run, bool(ending), self._frame, list(self._log)),
                time_s=self._time_s,
                ending=ending and (self._ending or ending)[:TEXT_LENGTH],
            )
            if self._name == BS:
                return status
            heard, estimate, power_map = self._heard, self._estimate, self._power_map
            view = self._timeline_view()
            held = timeline.state in (State.CONNECTED, State.AWAITING_ACK) and timeline.pair
            angles = angles_of(held) if held else None
            if view.link and (ending or timeline.state is None):
                angles = view.link.angles
            status = replace(
                status,
                state=timeline.state,
                slots=heard.slots if heard else 0,
                asked_after=self._asked_after,
                wanted_confidence=self._scenario.ue_settings(self._name).confidence,
                history=tuple(self._history),
                pair=angles and angles[:2],
                elevations=angles[2:] if angles else (0, 0),
                counts=vars(heard.history) if heard else {},
                power_map=power_map,
                downlink=self._downlink(),
                timeline=view,
                warnings=tuple(timeline.warnings.values()),
            )
        shown = angles or (angles_of(estimate) if estimate else None)
        return replace(
            status,
            beacon=self._beacon(heard, estimate, angles) if heard else None,
            rows=(self._bs.row(shown[::2]), self._ue.row(shown[1::2])) if shown else (None, None),
            skies=views.sky_maps(self._bs.array, self._ue.array, power_map, shown),
            hint=self._hint(bool(ending))[:TEXT_LENGTH],
        )

    def _start_afresh(self) -> None:
        self._heard = None
        self._estimate = None
        self._history: deque[telemetry.AfterBeacon] = deque(maxlen=telemetry.HISTORY_SLOTS)
        self._power_map = None
        self._asked_after: int | None = None
        self._dropped = 0

    def _take_note(self, note: Note) -> None:
        if note.kind == "joined":
            self._start_afresh()
            self._bs = read_greeting(note.details, self._scenario.bs.elements).bs
        elif note.kind == "request":
            self._asked_after = int(note.details["slots"] or 0)
        self._dropped += note.kind == "dropped"
        if self._name != BS:
            self._timeline.add_note(self._time_s, note)
        if note.kind not in FREQUENT_NOTES:
            text = note.text[:TEXT_LENGTH]
            self._log.append(LogLine(time.time(), note.frame, note.kind, text, self._time_s))

    def _take_outcome(self, outcome: dict[str, Any]) -> None:
        self._reason = outcome["reason"] or ""
        self._ending = outcome["ended"] or ""
        self._timeline.conclude(outcome)

    def _timeline_view(self) -> TimelineView:
        timeline = self._timeline
        recent = tuple(self._recent.moments) if self._time_s > telemetry.RECENT_S else ()
        return TimelineView(
            timeline.condition,
            tuple(self._whole.moments),
            recent,
            tuple(timeline.marks),
            timeline.link,
            timeline.outage_since_s,
        )

    def _beacon(
        self, heard: BeaconHeard, estimate: Estimate | None, angles: PairAngles | None
    ) -> BeaconView:
        phy, offsets = self._scenario.phy, heard.offsets
        if heard is not self._analysed:
            self._analysed = heard
            self._spectra.append(views.spectrum(phy, heard.iq))
            self._peak = views.level_and_peak(heard.iq)[1]
        power = views.thinned(np.mean(self._spectra, axis=0), telemetry.SPECTRUM_POINTS)
        power_dbfs = views.decibels(power).round(1).tolist()
        combs_hz = views.comb_frequencies_hz(phy, offsets).tolist()
        return BeaconView(
            _patterns(self._bs, heard.bs_weights, angles and angles[::2]),
            _patterns(self._ue, heard.ue_weights, angles and angles[1::2]),
            Spectrum(phy.sample_rate_hz, phy.spacing_hz, power_dbfs, combs_hz),
            float(offsets.carrier_hz) if offsets else None,
            estimate,
        )

    def _downlink(self) -> DownlinkView | None:
        """In an outage the mean of the latest packets would flatter, so the last one stands."""
        timeline, packet = self._timeline, self._packet
        if packet is None or timeline.state is not State.CONNECTED:
            return None
        figures = None if timeline.condition == "outage" else timeline.meter.figures()
        snr_db = figures.snr_db if figures else timeline.full_band_db(packet)
        shown = packet.constellation[: telemetry.CONSTELLATION_POINTS]
        points = [(point.real, point.imag) for point in shown.astype(complex).round(3).tolist()]
        return DownlinkView(snr_db, float(packet.evm), points, spectral_efficiency(snr_db))

    def _hint(self, ended: bool) -> str:
        if self._reason and not self._timeline.link:
            return f"No link: {self._reason}."
        if ended:
            return ""
        if self._timeline.state is None:
            return "Waiting for the BS, the air or its radio. The daemon's log says which."
        if self._dropped >= 3:
            return "Captures outlast their slots. Free the hosts, or raise a fixed frame.dwell_s."
        if self._peak >= views.CLIPPING_PEAK and "clipping" not in self._timeline.warnings:
            return "The receiver is clipping. Lower its gain, or the BS's."
        if self._heard and self._heard.offsets is None and self._heard.slots >= 20:
            return (
                "No beacon found yet. If the spectrum shows teeth far from the marks, the radios "
                "are tuned apart: `bahw doctor`, or the report of a recording, says how far and "
                "what to set. If it shows none, check the path and the gains."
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
