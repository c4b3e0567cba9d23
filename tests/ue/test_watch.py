import json

import pytest

from bahw import load_scenario
from bahw.cli.outcomes import print_outcomes
from benchmarks.faults import WatchedProcedure, run
from sim_backend.experiments.trials import Experiment
from tests.support import processes
from tests.support.runs import settings


def settled_phaser(turned_deg, trial):
    changes = [f"ue.impairments.turned_deg={turned_deg}", "channel.paths=[{aoa_deg: 20}]"]
    procedure = WatchedProcedure(Experiment(load_scenario("phaser", changes), [1]).link(trial))
    assert any(procedure.machine.settled for _ in zip(range(100), procedure.slots(), strict=False))
    return procedure.machine, procedure.watch.watcher


@pytest.mark.parametrize("turned_deg", [180, -120, 80])
@pytest.mark.parametrize("trial", [0, 1])
def test_a_turned_chain_is_named_and_allowed_for(turned_deg, trial):
    machine, watcher = settled_phaser(turned_deg, trial)
    assert abs((watcher.chains.turn.degrees - turned_deg + 180) % 360 - 180) < 8
    assert machine.pair.aoa_deg == pytest.approx(20.04, abs=1.01)  # the nearest cell, or the next
    assert [warning.cause for warning in watcher.warnings()] == ["calibration"]


def test_a_blockage_that_has_passed_is_no_fault():
    passing = "channel.blockages=[{path: 0, start_s: 0.02, stop_s: 0.05, loss_db: 16}]"
    assert run("bench", [passing], 7105, least_frames=100).causes == []


def test_an_array_that_stays_on_the_beam_of_a_packet_is_named():
    assert "not-steering" in run("bench", [], 7005, ["bs.impairments.ignored_beams=0.2"]).causes


def test_sound_chains_are_left_alone():
    assert [run("phaser", [], seed).causes for seed in range(5)] == [[]] * 5


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ("clip_dbfs=-66", "clipping"),
        ("gain_control=1", "gain-control"),
        ("ignored_beams=1", "not-steering"),
    ],
)
def test_bursts_show_a_fault_that_their_few_beacons_cannot(flaw, cause):
    link = Experiment(load_scenario("burst", [f"ue.impairments.{flaw}"]), [1]).link(0)
    procedure = WatchedProcedure(link)
    assert any(
        procedure.machine.history.bursts == 5 or procedure.machine.settled
        for _ in zip(range(40), procedure.slots(), strict=False)
    )
    assert [warning.cause for warning in procedure.watch.watcher.warnings()] == [cause]


def test_warnings_reach_the_log_the_outcome_the_table_and_a_replay(tmp_path, capsys):
    changes = settings(
        "ues.ue1.impairments.clip_dbfs=-66", "ues.ue2.impairments.late_beams=1", "ue.max_slots=80"
    )
    demo = ["bahw", "demo", "bench", "--ues=2", "--json", "--record", tmp_path / "run", *changes]
    done = processes.run(*demo, "--frames=80")
    live = json.loads(done.stdout)["ues"]
    assert [ue["warnings"][0]["cause"] for ue in live] == ["clipping", "stale-beams"]
    assert live[0]["warnings"][0]["message"] in done.stderr
    assert live[0]["angles_rest_on"].startswith("the BS's 16 elements over 7.5 wavelengths")
    print_outcomes(live)
    assert "ue2: Warning, stale-beams: " in capsys.readouterr().out
    again = json.loads(processes.run("bahw", "replay", tmp_path / "run", "--json").stdout)["ues"]
    assert [ue["warnings"] for ue in again] == [ue["warnings"] for ue in live]
