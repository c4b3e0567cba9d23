"""Running the demo, and judging its UEs against the truth."""

import json
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

from bahw.config.loading import change_scenario, dump_scenario
from bahw.config.scenario import AIR, BS, Scenario
from bahw.config.unread import refuse_unread, without_unread
from bahw.errors import InputError, RunError
from bahw.files.text import write_text
from bahw.protocol.notes import PAIR_DETAILS
from bahw.radio.steady import has_steady_source
from bahw.recording.folders import require_unused
from bahw.ue.outcome import Outcome
from sim_backend.air.connection import ask_truth
from sim_backend.air.messages import Track
from sim_backend.boards.bench import has_board
from sim_backend.channels.budget import snr_before_db
from sim_backend.checking import check_scenario
from sim_backend.demo.calibration import calibrated
from sim_backend.demo.children import Child, Children
from sim_backend.demo.steady import find_source
from sim_backend.demo.track import load_track
from sim_backend.demo.truth import describe_change, describe_coverage, record_truth, tracking_scores
from sim_backend.demo.virtual import on_this_host

WATCHED_FRAMES_PER_S = 3
_SCORING_S = 300.0


@dataclass(frozen=True)
class DemoOptions:
    """`frames` or `seconds` keep the UEs tracking for so long.

    Without them they leave once connected, or with a `dashboard` when the demo is stopped.
    """

    ues: int | None = None
    frames: int | None = None
    record: Path | None = None
    symbols_only: bool = False
    dashboard: bool = False
    seconds: float | None = None

    @property
    def leave_flags(self) -> list[str]:
        limits = {"frames": self.frames, "seconds": self.seconds}
        flags = [f"--{name}={limit}" for name, limit in limits.items() if limit is not None]
        return flags if flags or self.dashboard else ["--once"]

    @property
    def record_flags(self) -> list[str]:
        flags = [] if self.record is None else [f"--record={self.record}"]
        return [*flags, "--symbols-only"] if self.symbols_only else flags


def run_demo(
    scenario: Scenario, options: DemoOptions, progress: Callable[[str, str], None]
) -> list[dict[str, Any]]:
    """Each UE's outcome beside the truth. `progress` gets a process's name and each log line."""
    refuse_unread([scenario])
    if has_steady_source(scenario):
        if options not in (DemoOptions(), DemoOptions(ues=1)):
            raise InputError(
                "a steady source makes no link to share, track or record; leave out the options"
            )
        return [find_source(scenario, progress)]
    ue_ids = _ue_ids(scenario, options.ues)
    with on_this_host(scenario, ue_ids) as local:
        # The UE that reads a section may have been left out.
        return _run(without_unread(local), ue_ids, options, progress)


def _run(
    scenario: Scenario,
    ue_ids: Sequence[str],
    options: DemoOptions,
    progress: Callable[[str, str], None],
) -> list[dict[str, Any]]:
    check_scenario(scenario, ue_ids)
    if options.record is not None:
        require_unused(options.record)
    # Its UEs are slow only if the host is, and dropping one would change the result.
    scenario = change_scenario(scenario, ["air.patience_s=3600"])
    if options.dashboard and scenario.air.frames_per_s is None:
        scenario = change_scenario(scenario, [f"air.frames_per_s={WATCHED_FRAMES_PER_S}"])
    with tempfile.TemporaryDirectory(prefix="bahw-") as folder, Children(progress) as children:
        scenario = calibrated(scenario, ue_ids, Path(folder), progress)
        path = str(Path(folder) / "scenario.yaml")
        write_text(path, dump_scenario(scenario))
        air = children.start(AIR, "bahw", "air", path, f"--wait-for={len(ue_ids)}")
        if any(has_board(scenario, name) for name in (BS, *ue_ids)):
            air.await_word()  # or a driver would find no board, and blame its power and cable
        together = [f"--wait-for={len(ue_ids)}"] * (scenario.frame.dwell_s == "auto")
        servers = [air, children.start(BS, "bahw-bs", path, *together, *options.record_flags)]
        if any(map(scenario.shares_board, ue_ids)):
            servers[1].await_word()  # two drivers must not set up one board at once
        flags = ["--json", *options.leave_flags, *options.record_flags]
        tracks = {name: Path(folder) / f"track-{index}" for index, name in enumerate(ue_ids)}
        ues = [
            children.start(name, "bahw-ue", path, f"--id={name}", f"--track={track}", *flags)
            for name, track in tracks.items()
        ]
        if options.dashboard:
            _start_dashboard(children, path, progress)
        try:
            _await(ues, servers, until_stopped=not options.leave_flags)
        except KeyboardInterrupt:
            if not (options.dashboard or options.seconds):  # those runs are cut short, and scored
                raise
        children.stop(ues)
        entries = [_judge(scenario, ue, load_track(tracks[ue.name]), progress) for ue in ues]
    if options.record is not None:
        record_truth(options.record, entries)
    return entries


def _ue_ids(scenario: Scenario, wanted: int | None) -> list[str]:
    """The UEs that the scenario names, then ue1, ue2 and so on."""
    named = list(scenario.ues)
    usual = 3 if scenario.frame.dwell_s is None else 1  # boards run in real time, and cost more
    wanted = wanted or max(len(named), usual)
    others = (f"ue{number}" for number in count(1) if f"ue{number}" not in named)
    return named[:wanted] + list(islice(others, max(0, wanted - len(named))))


def _start_dashboard(children: Children, path: str, progress: Callable[[str, str], None]) -> None:
    dashboard = children.start("page", "bahw", "dashboard", path)
    if not (url := dashboard.first_line()):
        children.stop([dashboard])
        raise RunError(f"the dashboard stopped: {dashboard.last_line.partition(': ')[2]}")
    progress("page", f"watch at {url} and stop with Ctrl-C")


def _await(ues: Sequence[Child], servers: Sequence[Child], until_stopped: bool) -> None:
    """Until every UE has left, as each does by itself, or else `until_stopped`."""
    while until_stopped or any(ue.status is None for ue in ues):
        for child in (*servers, *ues):
            if child.status is not None and (child in servers or child.status == 2):
                child.output()
                error = InputError if child.status == 2 else RunError
                cause = child.last_line.partition(": ")[2] if child.status > 0 else "it was killed"
                raise error(f"{child.name} stopped: {cause}")
        time.sleep(0.02)


def _judge(
    scenario: Scenario, ue: Child, track: Track | None, progress: Callable[[str, str], None]
) -> dict[str, Any]:
    try:
        entry: dict[str, Any] = json.loads(ue.output())
    except ValueError:
        entry = Outcome(ue.name, reason=f"ended with status {ue.status}: {ue.last_line}").as_json()
    angles_deg = (entry[key] or 0.0 for key in PAIR_DETAILS)
    truth = ask_truth(scenario, ue.name, *angles_deg, timeout_s=_SCORING_S, track=track)
    if truth.changed_frame:
        progress(AIR, describe_change(scenario, ue.name, truth.frame, truth.changed_frame))
    if truth.uncovered:
        progress(AIR, describe_coverage(ue.name, truth.uncovered))
    return (
        entry
        | tracking_scores(truth.losses_db)
        | {
            "snr_before_db": snr_before_db(scenario, ue.name),
            "true_aod_deg": truth.aod_deg,
            "true_aoa_deg": truth.aoa_deg,
            "true_aod_elevation_deg": None if truth.aod_deg is None else truth.aod_elevation_deg,
            "true_aoa_elevation_deg": None if truth.aoa_deg is None else truth.aoa_elevation_deg,
            "loss_db": truth.loss_db if entry["connected"] else None,
        }
    )
