"""A UE's link against time, from its events: what the dashboard and the report both plot."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from bahw.config.scenario import Scenario
from bahw.phy.packet import Packet
from bahw.protocol.messages import Decibels, Degrees
from bahw.protocol.meter import LinkMeter
from bahw.protocol.notes import Note
from bahw.protocol.pairs import BeamPair
from bahw.protocol.ue_machine import State
from bahw.recording.entries import Estimate

TEXT_LENGTH = 800
MOST_MARKS = 60
MOST_WARNINGS = 16

Text: TypeAlias = Annotated[str, Meta(max_length=TEXT_LENGTH)]
Finite: TypeAlias = Annotated[float, Meta(ge=-1e15, le=1e15)]
PairAngles: TypeAlias = tuple[Degrees, Degrees, Degrees, Degrees]
"""The AoD, the AoA, and their elevations."""

Condition: TypeAlias = Literal[
    "connected",
    "refining",
    "awaiting ACK",
    "searching",
    "backing off",
    "weakened",
    "blocked",
    "outage",
    "waiting",
]
"""From best to worst. A UE is in `outage` while its last packet was lost or under
link.min_snr_db, and `waiting` while it has no BS or no radio."""

_RANKS: dict[str, int] = {name: rank for rank, name in enumerate(get_args(Condition))}
_NAMED: dict[object, Condition] = {name: name for name in get_args(Condition)}
_MARKED = {
    "connected": "linked",
    "lost": "link lost",
    "blocked": "blocked",
    "cleared": "cleared",
    "switched": "switched",
    "handover": "handover",
    "bs-lost": "BS gone",
    "radio-lost": "radio lost",
    "warning": "warning",
}


class Moment(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What held from `time_s` on. `angles` are the link's if `linked`, or else the estimate's.

    `down` is an outage, or the search for a link that was lost. The SNRs, over the full band, span
    the packets found, and `lost` counts the others.
    """

    time_s: Finite
    condition: Condition
    confidence: Finite | None
    angles: PairAngles | None
    linked: bool
    down: bool
    least_snr_db: Decibels | None = None
    most_snr_db: Decibels | None = None
    lost: int = 0

    def then(self, later: Self) -> "Moment":
        """Both as one, with the worse condition: a short outage outlives any thinning."""
        least_db, most_db = self.least_snr_db, self.most_snr_db
        if least_db is None or most_db is None:
            least_db, most_db = later.least_snr_db, later.most_snr_db
        elif later.least_snr_db is not None and later.most_snr_db is not None:
            least_db, most_db = min(least_db, later.least_snr_db), max(most_db, later.most_snr_db)
        worse = later if _RANKS[later.condition] > _RANKS[self.condition] else self
        latest = later.confidence, later.angles, later.linked, self.down or later.down
        return Moment(
            self.time_s, worse.condition, *latest, least_db, most_db, self.lost + later.lost
        )


class Mark(msgspec.Struct, frozen=True):
    """An event worth a line on a plot."""

    time_s: Finite
    label: Text
    text: Text


class Fault(msgspec.Struct, frozen=True):
    """One of a UE's `warnings`."""

    cause: Text
    message: Text


class Link(msgspec.Struct, frozen=True):
    """A link's pair and SNR at `until_s`, when it last worked. `ended` says why it was given up."""

    angles: PairAngles
    snr_db: Decibels | None
    until_s: Finite
    ended: Text | None


class Series:
    """At most `most` moments, one to a `step_s`.

    When it is full it doubles its step, or with `recent_s` forgets all but so many seconds.
    """

    def __init__(self, most: int, recent_s: float | None = None) -> None:
        self.moments: deque[Moment] = deque()
        self.step_s = recent_s / (most - 1) if recent_s else 1e-6
        self._most, self._recent_s = most, recent_s

    def add(self, moment: Moment) -> None:
        self._join(moment)
        while self._recent_s and self.moments[0].time_s < moment.time_s - self._recent_s:
            self.moments.popleft()
        while len(self.moments) > self._most:
            self.step_s *= 2
            moments, self.moments = self.moments, deque()
            for each in moments:
                self._join(each)

    def _join(self, moment: Moment) -> None:
        moments = self.moments
        if moments and moment.time_s // self.step_s <= moments[-1].time_s // self.step_s:
            moments[-1] = moments[-1].then(moment)
        else:
            moments.append(moment)


class Timeline:
    """Follows a UE's notes, beacons and packets, and adds a moment for each to all `series`."""

    def __init__(self, scenario: Scenario, *series: Series) -> None:
        self.time_s = 0.0
        self.state: State | None = None
        self.tracking: Condition = "connected"
        self.pair: BeamPair | None = None
        self.outage_since_s: float | None = None
        self.marks: deque[Mark] = deque(maxlen=MOST_MARKS)
        self.warnings: dict[str, Fault] = {}
        self.meter = LinkMeter(scenario.link.report_packets, scenario.band_share)
        self._series = series
        self._least_snr_db, self._band_share = scenario.link.min_snr_db, scenario.band_share
        self._estimate: Estimate | None = None
        self._past_link: Link | None = None

    @property
    def condition(self) -> Condition:
        if self.state is not State.CONNECTED:
            return _NAMED.get(self.state, "waiting")
        return self.tracking if self.outage_since_s is None else "outage"

    @property
    def link(self) -> Link | None:
        """The present link, or else the last one."""
        if self.state is not State.CONNECTED or self.pair is None:
            return self._past_link
        figures = self.meter.figures()
        return Link(angles_of(self.pair), figures.snr_db if figures else None, self.time_s, None)

    def add_note(self, time_s: float, note: Note) -> None:
        kind, details = note.kind, note.details
        self._reach(time_s)
        text = note.text[:TEXT_LENGTH]
        state = self.state and next((s for s in State if s == details.get("state")), self.state)
        if kind == "joined":
            state, self._estimate = State.SEARCHING, None
        elif kind in ("bs-lost", "radio-lost"):
            state = None
        elif kind == "warning":
            self._warn(str(details.get("cause")), text)
        why = "the BS stopped" if kind == "bs-lost" else text.removeprefix("lost the link: ")
        self._enter(state, why)
        self.pair = note.pair or self.pair
        if "tracking" in details:
            self.tracking = _NAMED.get(details["tracking"], "connected")
        elif kind in ("blocked", "cleared", "switched", "connected"):  # of an older release
            self.tracking = "blocked" if kind == "blocked" else "connected"
        if kind in ("blocked", "cleared", "switched") and state is State.CONNECTED:
            self.meter.clear()
        if kind in _MARKED:
            self.marks.append(Mark(self.time_s, _MARKED[kind], text))
        self._add()

    def add_beacon(self, time_s: float, state: State, estimate: Estimate | None) -> None:
        self._reach(time_s)
        self._estimate = estimate
        self._enter(state, f"it is {state}")
        self._add()

    def add_packet(self, time_s: float, packet: Packet | None) -> None:
        """None is a packet that was lost."""
        self._reach(time_s)
        if self.state is State.CONNECTED:
            if packet and packet.snr_db >= self._least_snr_db:
                self.outage_since_s = None
            else:
                self._begin_outage()
            self.meter.add(packet)
        self._add(self.full_band_db(packet) if packet else None, int(packet is None))

    def conclude(self, outcome: Mapping[str, Any]) -> None:
        """An outcome's `warnings` replace those raised on the way. A journal may hold anything."""
        with suppress(KeyError, TypeError):
            final = [(str(each["cause"]), str(each["message"])) for each in outcome["warnings"]]
            self.warnings.clear()
            for cause, message in final:
                self._warn(cause, message)

    def _warn(self, cause: str, message: str) -> None:
        if cause in self.warnings or len(self.warnings) < MOST_WARNINGS:
            self.warnings[cause] = Fault(cause[:TEXT_LENGTH], message[:TEXT_LENGTH])

    def full_band_db(self, packet: Packet) -> float:
        return float(packet.snr_db + 10 * math.log10(packet.band_share or self._band_share))

    def _reach(self, time_s: float) -> None:
        """Beacons that waited for the estimator come late, and time never runs back."""
        self.time_s = max(self.time_s, time_s)

    def _enter(self, state: State | None, why: str) -> None:
        if state is self.state:
            return
        if state is State.CONNECTED:
            self.meter.clear()
            self.outage_since_s = None
        elif self.state is State.CONNECTED:
            self._begin_outage()
            self._past_link = self._past_link and replace(self._past_link, ended=why)
        self.state = state

    def _begin_outage(self) -> None:
        if self.outage_since_s is None:
            self.outage_since_s, self._past_link = self.time_s, self.link

    def _add(self, snr_db: float | None = None, lost: int = 0) -> None:
        linked = self.state is State.CONNECTED
        estimate = self._estimate if self.state else None
        shown = self.pair if linked else estimate
        believed = estimate.confidence if estimate else None, angles_of(shown) if shown else None
        down = self.state is not None and self.outage_since_s is not None
        moment = Moment(self.time_s, self.condition, *believed, linked, down, snr_db, snr_db, lost)
        for series in self._series:
            series.add(moment)


def angles_of(pair: BeamPair | Estimate) -> PairAngles:
    return pair.aod_deg, pair.aoa_deg, pair.aod_elevation_deg, pair.aoa_elevation_deg
