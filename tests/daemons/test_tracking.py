"""A connected UE follows its path, with real processes."""

import json
import re

import pytest

from tests.support.processes import run
from tests.support.runs import settings


def track(base_port, frames, *changes):
    arguments = ["--ues=1", f"--frames={frames}", f"--base-port={base_port}", "--json"]
    done = run("bahw", "demo", *arguments, *settings(*changes))
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["ues"][0], done.stderr


def test_both_ends_follow_a_moving_path(base_port):
    path = "{aod_deg: 0, aoa_deg: 10, aod_rate_deg_s: 25, aoa_rate_deg_s: -25}"
    ue, _ = track(base_port, 300, f"channel={{snr_db: -25, fading: none, paths: [{path}]}}")
    assert ue["true_aod_deg"] == pytest.approx(7.5, abs=0.2)  # two beamwidths on
    assert ue["attempts"] == 1
    assert ue["loss_db"] < 3
    assert ue["uplink"]["snr_db"] > -25 + 30 - 4  # so the BS has moved its beam too


def test_a_blockage_moves_the_link_to_the_next_best_path(base_port):
    ue, log = track(
        base_port,
        130,
        "channel.snr_db=-22",
        "channel.paths=[{aod_deg: 20, aoa_deg: -30}, {aod_deg: -35, aoa_deg: 5, power_db: -6}]",
        "channel.blockages=[{path: 0, start_s: 80 ms}]",
    )
    # The estimator or the packets may notice first. Either way it takes under ten frames.
    assert re.search(r"frame 8\d: measured a better path, and switches to AoD -3[45]", log)
    assert (ue["attempts"], ue["switches"]) == (1, 1)
    assert ue["aod_deg"] == pytest.approx(-35, abs=2)
    assert ue["loss_db"] < 3


def test_it_starts_again_when_its_only_path_is_blocked_for_a_while(base_port):
    blockage = "channel.blockages=[{start_s: 40 ms, stop_s: 90 ms, loss_db: 60}]"
    ue, log = track(base_port, 200, "channel.snr_db=-25", blockage)
    assert "finds its path blocked" in log
    assert log.count("connected on") >= 2
    assert 50 <= ue["outage_frames"] < 90
    assert ue["lost_packets"] >= 12
    assert ue["loss_db"] < 3


def test_a_blockage_before_the_link_is_measured_does_not_end_the_run(base_port):
    ue, log = track(
        base_port,
        70,
        "channel={snr_db: -20, fading: none}",
        "channel.blockages=[{start_s: 20 ms, stop_s: 32 ms, loss_db: 60}]",
        "ue.max_slots=20",
        "link.report_packets=40",
    )
    assert "finds its path blocked" in log
    assert ue["loss_db"] < 3


def test_it_tracks_the_l_room_walk_round_its_corner(base_port, outside_data):
    trace = outside_data / "nist-qd" / "L-Room" / "qdOutput.json"
    ue, _ = track(
        base_port,
        150,
        "channel={model: nist-qd, fading: none, snr_db: -15, bs_facing_deg: 0, ue_facing_deg: 180}",
        f"channel.trace={{file: {trace}, start_step: 110, frames_per_step: 5}}",
    )
    assert ue["switches"] >= 1  # the line of sight ended, and it took a reflection
    assert ue["loss_db"] < 3


def test_every_frame_is_scored_against_the_truth_of_its_moment(base_port):
    gone = "channel.blockages=[{start_s: 60 ms, stop_s: 90 ms, loss_db: 60}]"
    arguments = ["--ues=1", "--seconds=0.12", f"--base-port={base_port}", "--json"]
    path = "{aod_deg: 0, aoa_deg: 10, aoa_rate_deg_s: 60}"
    room = f"channel={{snr_db: -15, fading: none, paths: [{path}]}}"
    moving, blocked = (
        json.loads(run("bahw", "demo", *arguments, *settings(room, *more)).stdout)["ues"][0]
        for more in ([], [gone])
    )
    assert moving["true_aoa_deg"] == pytest.approx(10 + 60 * 0.12, abs=0.15)
    assert moving["first_link_s"] == pytest.approx(1e-3 * moving["first_link_slots"], abs=1e-3)
    assert (moving["within_3_db"], moving["fading_db"]) == (1, 0)
    assert 0 < moving["mean_loss_db"] < moving["worst_loss_db"] < 2
    assert 0.4 < blocked["within_3_db"] < 0.9
