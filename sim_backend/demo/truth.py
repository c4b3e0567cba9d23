"""Saying when a demo's truth holds, and keeping it beside the recording."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.recording.folders import folder_name
from bahw.recording.truth import TruePair, save_truths

_log = logging.getLogger(__name__)


def describe_change(scenario: Scenario, ue_id: str, frame: int, changed_frame: int) -> str:
    """That the scene changed under a UE, what paces it, and what that means for its figures."""
    channel = scenario.channel_settings(ue_id)
    moving = any(path.moves for path in channel.paths)
    steps = f"channel.trace.frames_per_step={channel.trace.frames_per_step}"
    paces = {
        steps: channel.model in ("nist-qd", "csv"),
        "the rates in channel.paths": channel.model == "paths" and moving,
        "channel.blockages": bool(channel.blockages),
    }
    pace = " and ".join(setting for setting, applies in paces.items() if applies)
    changed, last = f"in frame {changed_frame}", f"frame {frame}"
    if scenario.frame.dwell_s is not None:  # the air's steps are then not the BS's frames
        changed, last = (
            f"{step * scenario.frame_ns / 1e9:.2f} s" for step in (changed_frame, frame)
        )
        changed = f"{changed} after the air started"
    return (
        f"the scene of {ue_id} changed during the run, last {changed} (paced by {pace}); its "
        f"truth and loss are those of {last}, its link figures those of its last "
        f"{scenario.link.report_packets} packets"
    )


def tracking_scores(losses_db: Sequence[float]) -> dict[str, float | None]:
    """From the loss in each frame since the link was first refined, which is inf without a link."""
    linked = [loss_db for loss_db in losses_db if math.isfinite(loss_db)]
    return {
        "within_3_db": fmean(loss_db <= 3 for loss_db in losses_db) if losses_db else None,
        "mean_loss_db": fmean(linked) if linked else None,
        "worst_loss_db": max(linked, default=None),
    }


def describe_coverage(ue_id: str, uncovered: Sequence[str]) -> str:
    """That the "true" angles of a UE are not those of its path."""
    return (
        f"the strongest path of {ue_id} has {', and '.join(uncovered)}; its true angles and its "
        "loss refer to the best beams that the radios have, not to that path"
    )


def record_truth(root: Path, entries: Sequence[dict[str, Any]]) -> None:
    """`entries` are the demo's results. A full disk does not cost them."""
    truths = {
        folder_name(entry["id"]): TruePair(
            entry["true_aod_deg"],
            entry["true_aoa_deg"],
            entry["loss_db"],
            entry["true_aod_elevation_deg"] or 0.0,
            entry["true_aoa_elevation_deg"] or 0.0,
        )
        for entry in entries
    }
    try:
        save_truths(root, truths)
    except InputError as error:
        _log.warning("the truth is not recorded: %s", error)
