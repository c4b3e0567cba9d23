"""How a recorded UE's run went in time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Real
from bahw.protocol.pairs import Aperture, Apertures
from bahw.recording.entries import Captured, Event, Heard, Pilot, Sent
from bahw.recording.greeting import read_greeting
from bahw.recording.loading import DaemonRecording, UeRecording
from bahw.recording.reader import Reader
from bahw.recording.timeline import Moment, Series, Timeline

_MOST_MOMENTS = 4000


@dataclass(frozen=True)
class Course:
    """`timeline` stands at the end of the run. The times are those of the recording's rows."""

    timeline: Timeline
    moments: tuple[Moment, ...]
    apertures: Apertures
    beacons_s: Real
    pilots_s: Real
    captures_s: Real


def course_of(ue: UeRecording) -> Course:
    series = Series(_MOST_MOMENTS)
    timeline = Timeline(ue.scenario, series)
    times_s: dict[type, list[float]] = {Heard: [], Pilot: [], Captured: [], Event: []}
    for time_s, entry in timed_entries(ue):
        times_s[type(entry)].append(time_s)
        if isinstance(entry, Event):
            timeline.add_note(time_s, entry.note)
        elif isinstance(entry, Heard):
            timeline.add_beacon(time_s, entry.state, entry.estimate)
        elif isinstance(entry, Captured) and entry.kind == "downlink":
            timeline.add_packet(time_s, entry.packet.packet() if entry.packet else None)
    timeline.conclude(ue.outcome or {})
    greetings = [note.details for note in ue.events if note.kind == "joined"] or [{}]
    own = ue.header.antennas.beamformer()
    bs = read_greeting(greetings[-1], ue.scenario.bs.elements).bs
    apertures = Apertures(bs, Aperture(own.array, own.table))
    rows = (len(ue.beacons), len(ue.pilots), len(ue.captures))  # a live journal grows meanwhile
    columns = (np.array(each[:count]) for each, count in zip(times_s.values(), rows, strict=False))
    return Course(timeline, tuple(series.moments), apertures, *columns)


def timed_entries(
    daemon: DaemonRecording,
) -> Iterator[tuple[float, Event | Heard | Pilot | Captured]]:
    """Each with its time, which runs on when a new BS starts the UE's clock afresh.

    Older recordings have no times, so their frames or dwells are counted.
    """
    dwell_s = daemon.scenario.frame.dwell_s
    step_s = dwell_s if isinstance(dwell_s, float) else daemon.scenario.frame_ns / 1e9
    time_s, joined_s, counted = 0.0, 0.0, None
    for entry in Reader(daemon.folder).entries():
        if not isinstance(entry, Event | Sent | Heard | Pilot | Captured):
            continue
        if isinstance(entry, Event) and entry.kind == "joined":
            joined_s, counted = time_s, None
        count = entry.frame if dwell_s is None else getattr(entry, "serial", None)
        if entry.time_s is not None:
            time_s = joined_s + entry.time_s
        elif count is not None:
            time_s += 0 if counted is None else max(0, count - counted) * step_s
            counted = count
        if not isinstance(entry, Sent):
            yield time_s, entry
