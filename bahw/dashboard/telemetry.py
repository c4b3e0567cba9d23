"""What a daemon tells the dashboard. Each message holds all of it, so any may be lost."""

from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta

from bahw.phy.frame import MAX_TEETH
from bahw.protocol.messages import Count, Decibels, Degrees, Elements, Name
from bahw.protocol.ue_machine import State
from bahw.protocol.wire import Message
from bahw.recording.entries import Estimate
from bahw.recording.timeline import (
    MOST_MARKS,
    MOST_WARNINGS,
    Condition,
    Fault,
    Finite,
    Link,
    Mark,
    Moment,
    Text,
)
from bahw.recording.views import PowerMap

MAX_MESSAGE_BYTES = 2**20
PERIOD_S = 0.25
HISTORY_SLOTS = 300
LOG_LINES = 40
SPECTRUM_POINTS = 512
CONSTELLATION_POINTS = 512
MOST_MOMENTS = 400
RECENT_S = 30.0
PATTERN_POINTS = 361

Cut: TypeAlias = Annotated[
    list[Decibels], Meta(min_length=PATTERN_POINTS, max_length=PATTERN_POINTS)
]
AfterBeacon: TypeAlias = tuple[Count, Finite | None, State]
Moments: TypeAlias = Annotated[tuple[Moment, ...], Meta(max_length=MOST_MOMENTS)]


class LogLine(msgspec.Struct, frozen=True):
    """`time_s` is Unix time, and `run_s` counts from the daemon's start."""

    time_s: Finite
    frame: Count
    kind: Text
    text: Text
    run_s: Finite | None = None


class Spectrum(msgspec.Struct, frozen=True):
    """`power_dbfs` spans the sample rate, centred on the carrier. A row of `combs_hz` a stream."""

    sample_rate_hz: Finite
    spacing_hz: Finite
    power_dbfs: Annotated[list[Decibels], Meta(min_length=2, max_length=SPECTRUM_POINTS)]
    combs_hz: Annotated[
        list[Annotated[list[Finite], Meta(max_length=MAX_TEETH)]], Meta(max_length=32)
    ]


class PatternCuts(msgspec.Struct, frozen=True):
    """Gains over one antenna, in dB, at azimuths from -90 to 90 degrees and one elevation."""

    elements: Elements
    elevation_deg: Degrees
    streams: Annotated[list[Cut], Meta(max_length=32)]
    link: Cut | None


class BeaconView(msgspec.Struct, frozen=True):
    """The latest beacon slot. `carrier_offset_hz` is None until the UE is synchronised."""

    bs_patterns: PatternCuts
    ue_patterns: PatternCuts
    spectrum: Spectrum
    carrier_offset_hz: Finite | None
    estimate: Estimate | None


class DownlinkView(msgspec.Struct, frozen=True):
    """`snr_db` is over the full band and the latest packets, as in a UE's outcome.

    `evm` and `points` are those of the last packet.
    """

    snr_db: Decibels
    evm: Finite | None
    points: Annotated[list[tuple[Finite, Finite]], Meta(max_length=CONSTELLATION_POINTS)]
    spectral_efficiency_bps_hz: Finite


class TimelineView(msgspec.Struct, frozen=True):
    """The `whole` run, and its last `RECENT_S` if it is longer. See `Timeline` for the rest."""

    condition: Condition
    whole: Moments
    recent: Moments
    marks: Annotated[tuple[Mark, ...], Meta(max_length=MOST_MARKS)]
    link: Link | None
    outage_since_s: Finite | None


class Status(Message, frozen=True):
    """`run` is new each time a daemon starts. The BS fills in `log`, `time_s` and `ending`.

    `history` has the frame, the confidence and the state after each of the latest beacons.
    `pair` is the AoD and AoA that the UE asked for or holds, after `asked_after` slots, and
    `elevations` are theirs. `counts` are those of its outcome so far, such as `switches`.
    `rows` are the BS's and the UE's in their beam tables, and `skies` their `sky_maps` if either
    steers in elevation. `ending` says why it `ended`. Older releases send nothing after `counts`.
    """

    name: Name
    run: Count
    ended: bool
    frame: Count
    log: Annotated[list[LogLine], Meta(max_length=LOG_LINES)]
    state: State | None = None
    slots: Count = 0
    asked_after: Count | None = None
    wanted_confidence: Finite = 1.0
    history: Annotated[tuple[AfterBeacon, ...], Meta(max_length=HISTORY_SLOTS)] = ()
    pair: tuple[Degrees, Degrees] | None = None
    beacon: BeaconView | None = None
    power_map: PowerMap | None = None
    downlink: DownlinkView | None = None
    hint: Text = ""
    elevations: tuple[Degrees, Degrees] = (0.0, 0.0)
    counts: Annotated[dict[Name, Count | Finite | None], Meta(max_length=32)] = msgspec.field(
        default_factory=dict
    )
    time_s: Finite | None = None
    ending: Text = ""
    timeline: TimelineView | None = None
    rows: tuple[Count | None, Count | None] = (None, None)
    skies: tuple[PowerMap, PowerMap] | None = None
    warnings: Annotated[tuple[Fault, ...], Meta(max_length=MOST_WARNINGS)] = ()
