"""The report's page. It has no script and loads nothing; whatever was recorded is escaped."""

import base64
import logging
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict

from bahw.config.loading import dump_scenario
from bahw.daemons.events import FREQUENT_NOTES
from bahw.files.text import check_writable, counted, write_bytes, write_text
from bahw.protocol.meter import percent
from bahw.protocol.notes import PAIR_DETAILS
from bahw.recording.entries import Event
from bahw.recording.loading import DaemonRecording, Recording, UeRecording, load_recording
from bahw.recording.report.course import Course, course_of, timed_entries
from bahw.recording.report.figures import Picture, pictures
from bahw.recording.report.findings import findings, mean_spectrum
from bahw.recording.views import radio_kind

_log = logging.getLogger(__name__)

_MOST_EVENTS = 500
_OUTAGE_PACKETS = 3  # fewer bad packets at the end of a run may be a fade
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NONE = "\N{EN DASH}"
_TERMS = (
    "A <b>slot</b> is one reading: both ends hold their beam patterns while the UE listens. "
    "<b>Confidence</b> is the estimator's probability that its pair of beams is within 3 dB of the "
    "best pair, and <b>loss</b> is how far under the best pair it really is. In an <b>outage</b> "
    "packets are lost or too weak. <b>Rows</b> of a beam table count from 0, and <b>time</b> from "
    "when each program began."
)


def write_report(root: Path, out: Path) -> Path:
    """Write index.html and the figures into `out`, and return the page's path."""
    recording, page = load_recording(root), out / "index.html"
    check_writable(page)
    daemons = [*recording.ues, *recording.base_stations]
    courses = [(ue, course_of(ue)) for ue in recording.ues]
    title = escape(f"bahw report: {root.resolve().name}")
    style = (resources.files("bahw.recording.report") / "style.css").read_text(encoding="utf-8")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{style}</style><h1>{title}</h1>",
        f'<p class="aside">{escape(_setting(daemons[0]))}</p>',
        _list(recording.problems, "warning"),
        _table([_summary(*each) for each in courses], "summary"),
        _table([_link_summary(*each) for each in courses if each[0].captures], "summary links"),
        f'<p class="aside terms">{_TERMS}</p>',
        *(_ue_section(*each, recording, out) for each in courses),
        *(_heading(bs) + _records(bs) for bs in recording.base_stations),
        "</html>\n",
    ]
    write_text(page, "\n".join(parts))
    return page


def _setting(daemon: DaemonRecording) -> str:
    scenario = daemon.scenario
    source = radio_kind(scenario.node(daemon.name))
    return (
        f"{daemon.header.started} · {source} · {scenario.carrier_hz / 1e9:g} GHz · "
        f"{scenario.phy.sample_rate_hz / 1e6:g} MS/s · seed {scenario.seed}"
    )


def _outcome(ue: UeRecording, course: Course) -> dict[str, Any]:
    """What the UE said at its end. If that names no link, the last one in its journal is added."""
    outcome, link = ue.outcome or {}, course.timeline.link
    if outcome.get("connected") or link is None:
        return outcome
    return outcome | {
        **dict(zip(PAIR_DETAILS, link.angles, strict=True)),
        "bs_row": course.apertures.bs.row(link.angles[::2]),
        "ue_row": course.apertures.ue.row(link.angles[1::2]),
        "snr_db": link.snr_db,
    }


def _result(ue: UeRecording, course: Course) -> str:
    link = course.timeline.link
    if ue.outcome is None:
        return f"cut short while {course.timeline.condition}" if len(ue.state) else "cut short"
    if link and link.ended:
        return f"connected until {link.until_s:.3f} s"
    if not ue.outcome.get("connected"):
        return "no link"
    since_s = course.timeline.outage_since_s
    lasting = since_s is not None and np.sum(course.captures_s >= since_s) >= _OUTAGE_PACKETS
    return "in outage" if lasting else "connected"


def _verdict(ue: UeRecording, course: Course) -> str:
    """The result, and why the link and the run ended."""
    outcome, link, result = ue.outcome or {}, course.timeline.link, _result(ue, course)
    why = link.ended if link else outcome.get("reason")
    said = f"{result[0].upper()}{result[1:]}" + (f": {why}." if why else ".")
    if ended := outcome.get("ended"):
        said += f" The run ended after {course.timeline.time_s:.3f} s" + (
            f": {ended}." if ended != why else "."
        )
    good = result == "connected" or (outcome.get("connected") and result != "in outage")
    return f'<p class="{"good" if good else "bad"}">{escape(said)}</p>'


def _summary(ue: UeRecording, course: Course) -> dict[str, str]:
    outcome, truth = _outcome(ue, course), asdict(ue.truth) if ue.truth else {}
    return {
        "UE": ue.name,
        "Result": _result(ue, course),
        "Warnings": str(len(course.timeline.warnings) or _NONE),
        "Slots": str(outcome.get("slots", len(ue.frames))),
        "Requests": str(sum(note.kind == "request" for note in ue.events)),
        "AoD": _direction(outcome, "aod"),
        "True AoD": _direction(truth, "aod"),
        "AoA": _direction(outcome, "aoa"),
        "True AoA": _direction(truth, "aoa"),
        "BS row": _count(outcome.get("bs_row")),
        "UE row": _count(outcome.get("ue_row")),
        "Loss": _figure(truth.get("loss_db"), "{:z.1f} dB"),
    }


def _link_summary(ue: UeRecording, course: Course) -> dict[str, str]:
    outcome = _outcome(ue, course)
    downlink = outcome.get("downlink")
    evm = downlink.get("evm") if isinstance(downlink, dict) else None
    return {
        "UE": ue.name,
        "First link": _figure(outcome.get("first_link_s"), "{:.3f} s"),
        "Refined": _figure(outcome.get("refined_after_s"), "{:.3f} s"),
        "First link, slots": _count(outcome.get("first_link_slots")),
        "Refinement slots": _count(outcome.get("refinement_slots")),
        "Switches": _count(outcome.get("switches")),
        "Outage frames": _count(outcome.get("outage_frames")),
        "Lost packets": _count(outcome.get("lost_packets")),
        "SNR, full band": _figure(outcome.get("snr_db"), "{:z.1f} dB"),
        "It allows": _figure(outcome.get("spectral_efficiency_bps_hz"), "{:.1f} bit/s/Hz"),
        "EVM": percent(evm) if isinstance(evm, float) else _NONE,
    }


def _direction(angles: dict[str, Any], end: str) -> str:
    azimuth, elevation = (
        _figure(angles.get(f"{end}_deg"), "{:z.1f}°"),
        angles.get(f"{end}_elevation_deg"),
    )
    return f"{azimuth}, elevation {_figure(elevation, '{:z.1f}°')}" if elevation else azimuth


def _count(value: Any) -> str:
    return str(value) if isinstance(value, int) else _NONE


def _figure(value: Any, form: str) -> str:
    return form.format(value).replace("-", "\N{MINUS SIGN}") if isinstance(value, float) else _NONE


def _ue_section(ue: UeRecording, course: Course, recording: Recording, out: Path) -> str:
    owner, spectrum = ue.folder.resolve().name, mean_spectrum(ue)
    _log.info("drawing %s", owner)
    warnings = course.timeline.warnings.values()
    figures = [_save(each, out, owner) for each in pictures(ue, course, spectrum)]
    return (
        _heading(ue)
        + _verdict(ue, course)
        + _list((f"Warning, {each.cause}: {each.message}." for each in warnings), "warning")
        + _list(findings(ue, spectrum, recording.base_stations))
        + f'<div class="figures">{"".join(figures)}</div>'
        + _records(ue)
    )


def _save(picture: Picture, out: Path, owner: str) -> str:
    stem = f"{owner}-{picture.name}"
    write_bytes(out / f"{stem}.png", picture.png)
    write_bytes(out / f"{stem}.pdf", picture.pdf)
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    caption = escape(picture.caption)
    return (
        f'<figure><img src="{source}" alt="{caption}" title="{escape(stem)}.pdf">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _heading(daemon: DaemonRecording) -> str:
    antennas = daemon.header.antennas
    about = (
        f"{counted(antennas.elements, 'element')}, {counted(antennas.chains, 'chain')}, "
        f"{counted(len(daemon.frames), 'beacon slot')}, in {daemon.folder.resolve().name}/"
    )
    return f"<h2><bdi>{escape(daemon.name)}</bdi> <small>{escape(about)}</small></h2>"


def _records(daemon: DaemonRecording) -> str:
    events = [
        (time_s, entry)
        for time_s, entry in timed_entries(daemon)
        if isinstance(entry, Event) and entry.kind not in FREQUENT_NOTES
    ]
    title = f"Protocol events ({len(events)})"
    if len(events) > _MOST_EVENTS:
        events = events[: _MOST_EVENTS // 2] + events[-_MOST_EVENTS // 2 :]
        title += f", the first and the last {_MOST_EVENTS // 2}"
    rows = [
        {
            "Time": f"{time_s:.3f}\N{NO-BREAK SPACE}s",
            "Frame": str(note.frame),
            "Kind": note.kind,
            "Event": note.text,
        }
        for time_s, note in events
    ]
    versions = ", ".join(f"{name} {number}" for name, number in daemon.header.versions.items())
    settings = escape(f"# {versions}\n{dump_scenario(daemon.scenario)}")
    return (
        f"<details><summary>{title}</summary>{_table(rows, 'events')}</details>"
        f"<details><summary>Versions and scenario</summary><pre>{settings}</pre></details>"
    )


def _list(sentences: Iterable[str], style: str = "") -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f'<ul class="{style}">{items}</ul>' if items else ""


def _table(rows: Sequence[dict[str, str]], style: str = "") -> str:
    """Columns that hold nothing are left out."""
    if not rows:
        return ""
    columns = [name for name in rows[0] if any(row[name] != _NONE for row in rows)]
    lines = ["".join(f"<th>{name}</th>" for name in columns)]
    cell = '<td data-name="{}">{}</td>'  # a narrow page sets the name beside each value
    lines += ["".join(cell.format(name, escape(row[name])) for name in columns) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="{style}">{body}</table>'
