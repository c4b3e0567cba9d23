"""Replaying every UE of a recording, and saying how far the result can be trusted."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bahw.config.receiver import refines
from bahw.config.scenario import BS
from bahw.errors import InputError
from bahw.recording.changes import Changed, apply_changes, changes_by_ue
from bahw.recording.entries import Captured, End, Event, Heard, HeardBurst, Pilot, Symbols
from bahw.recording.greeting import read_greeting
from bahw.recording.reader import Reader, open_readers
from bahw.recording.rerun import Rerun
from bahw.ue.outcome import INTERRUPTED, Outcome

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReplayedUe:
    """`confidence` is that of the last estimate. `remarks` are what a replay cannot know."""

    outcome: Outcome
    folder: str
    confidence: float | None
    remarks: list[str]

    def as_json(self) -> dict[str, Any]:
        more = {"confidence": self.confidence, "folder": self.folder, "remarks": self.remarks}
        return self.outcome.as_json() | more


@dataclass(frozen=True)
class Replay:
    ues: list[ReplayedUe]
    problems: list[str]


def replay_recording(root: Path, changes: Sequence[str] = ()) -> Replay:
    """Each UE's outcome, worked out again. Memory does not grow with the recording."""
    readers, problems = open_readers(root)
    readers = [reader for reader in readers if reader.name != BS]
    if not readers:
        cause = problems[0] if problems else "it holds only the BS's side"
        raise InputError(f"{root} has no UE to replay: {cause}; give --record to bahw-ue too")
    own = changes_by_ue(changes, [reader.name for reader in readers])
    plans = [apply_changes(each.scenario, each.header, own[each.name]) for each in readers]
    ues = [_replay(reader, changed) for reader, changed in zip(readers, plans, strict=True)]
    problems += [problem for reader in readers for problem in reader.problems]
    for problem in problems:
        _log.warning("%s", problem)
    return Replay(ues, problems)


def _replay(reader: Reader, changed: Changed) -> ReplayedUe:
    rerun, live, remarks = _run_through(reader, changed)
    if rerun is None:
        outcome = Outcome(reader.name, reason="the recording holds no beacon slot")
        return ReplayedUe(outcome, reader.folder.name, None, remarks)
    outcome, found = rerun.finish(live), rerun.receiver.belief()
    interrupted = live is None or live.get("reason") == INTERRUPTED
    if interrupted and not found:
        outcome = replace(outcome, reason="the recording ends before the UE had found a beacon")
    failed_live = live is not None and not live.get("connected") and not changed.differs
    if live and failed_live and str(live.get("reason")).endswith(f"; {outcome.reason}"):
        outcome = replace(outcome, reason=live["reason"])  # with what only the daemon could know
    if found and not outcome.connected and not failed_live:
        if outcome.attempts == 0:
            why = f"its confidence is {found.confidence:.2f} when the recording ends"
            outcome = replace(outcome, reason=why)
        best = found.best
        outcome = replace(
            outcome,
            aod_deg=best.aod_deg,
            aoa_deg=best.aoa_deg,
            aod_elevation_deg=best.aod_elevation_deg,
            aoa_elevation_deg=best.aoa_elevation_deg,
        )
        remarks.append(f"no link, so the angles are the last estimate: {outcome.reason}")
    if changed.differs:
        remarks.append(
            "the receive patterns are those of the live run"
            + (", and the link figures those of its beams" if outcome.connected else "")
        )
    elif live is not None and not _agree(outcome, live):
        remarks.append(
            f"the live run, with bahw {reader.header.versions.get('bahw')}, ended differently: "
            + ", ".join(f"{key} {live.get(key)}" for key in ("slots", "aod_deg", "aoa_deg"))
        )
    return ReplayedUe(outcome, reader.folder.name, found.confidence if found else None, remarks)


def _run_through(
    reader: Reader, changed: Changed
) -> tuple[Rerun | None, dict[str, Any] | None, list[str]]:
    """The UE's time with the last BS that it met, the live outcome, and remarks."""
    rerun, live, remarks = None, None, []
    spacing, elements = (
        getattr(reader.scenario.bs.radio, "spacing", 0.5),
        reader.scenario.bs.elements,
    )
    refined = "refine" in reader.header.scenario.get("ue", {}) and refines(
        reader.scenario, reader.name
    )
    greeting = read_greeting({"bs_spacing": spacing, "listens": True, "refines": refined}, elements)
    last_frame = -1
    for entry in reader.entries():
        if isinstance(entry, End):
            live = entry.outcome
        elif isinstance(entry, Event) and entry.kind == "joined":
            greeting, last_frame = read_greeting(entry.details, elements), -1
            rerun = Rerun(reader, changed, greeting)
        elif isinstance(entry, Event | Symbols | Heard | HeardBurst | Pilot | Captured):
            another_bs = isinstance(entry, Heard) and entry.frame <= last_frame
            if another_bs or (rerun is None and not isinstance(entry, Event)):
                remarks = [
                    f"the BS's greeting is lost, so its array is taken as {greeting.bs.array}"
                ]
                rerun = Rerun(reader, changed, greeting)
            last_frame = entry.frame if isinstance(entry, Heard) else last_frame
            if rerun:
                rerun.take(entry)
    return rerun, live, remarks


def _agree(outcome: Outcome, live: dict[str, Any]) -> bool:
    for key in ("connected", "slots", "aod_deg", "aoa_deg"):
        ours, theirs = getattr(outcome, key), live.get(key)
        both_angles = isinstance(ours, float) and isinstance(theirs, float)
        if ours != theirs and not (both_angles and abs(ours - theirs) < 0.01):
            return False
    return True
