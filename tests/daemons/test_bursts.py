"""Bursts from end to end: real processes, their recording, and the cable."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest

import bahw
from bahw.daemons.bs_control import BsControl, OpenSlot, bs_endpoint
from bahw.daemons.ue_control import BsLostError, UeControl
from bahw.protocol import messages as m
from bahw.protocol.wire import Decoder, Matrix
from bahw.radio.interface import WallClock
from bahw.recording.export import export_recording
from bahw.recording.replay import replay_recording
from bahw.transport.client import Client
from tests.support.processes import free_base_port, run
from tests.support.recordings import rewrite
from tests.support.runs import settings

UES = (
    "ues={fast: {impairments: {clock_offset_ppm: 30, mirrored: true}},"
    " slow: {radio: {timed_sweep: null}}}"
)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The folder, each UE's outcome, and the log."""
    folder, port = tmp_path_factory.mktemp("bursts") / "run", f"--base-port={free_base_port()}"
    done = run("bahw", "demo", "burst", f"--record={folder}", port, "--json", *settings(UES))
    assert done.returncode == 0, done.stderr
    return folder, {ue["id"]: ue for ue in json.loads(done.stdout)["ues"]}, done.stderr


@pytest.fixture
def copy(recorded, tmp_path):
    return shutil.copytree(recorded[0] / "ue-fast", tmp_path / "ue-fast")


def test_a_ue_that_sweeps_links_in_a_few_frames_beside_one_that_cannot(recorded):
    _, ues, log = recorded
    assert max(ue["loss_db"] for ue in ues.values()) < 3
    assert ues["fast"]["bursts"] >= 1
    assert ues["fast"]["first_link_slots"] <= 4
    assert ues["slow"]["bursts"] == 0
    assert "hears only beacons" in log


@pytest.mark.parametrize("keeps_iq", [True, False])
def test_it_replays_to_the_last_digit(recorded, copy, keeps_iq):
    rewrite(copy / "journal.jsonl", lambda e: "keeps_iq" in e and e.update(keeps_iq=keeps_iq))
    (ue,) = replay_recording(copy).ues
    outcome = ue.outcome.as_json()
    figures = set() if keeps_iq else {"downlink", "snr_db", "spectral_efficiency_bps_hz"}
    assert all(recorded[1]["fast"][key] == outcome[key] for key in outcome.keys() - figures)
    assert ue.remarks == []


def test_a_replay_reads_the_samples_again_and_counts_an_unsound_burst(copy):
    rewrite(copy / "journal.jsonl", lambda e: e["type"] == "burst" and e.update(key=1))
    assert replay_recording(copy).ues[0].outcome.history.bursts == 0
    rewrite(copy / "journal.jsonl", lambda e: e["type"] == "burst" and e.update(samples=5))
    assert "entries damaged" in replay_recording(copy).problems[0]


def test_its_export_aligns_again(recorded, copy, tmp_path):
    export_recording(copy, tmp_path / "run.npz")
    kept, aligner = np.load(tmp_path / "run.npz"), bahw.Aligner(16, 16, noise_power=1)
    frames, live = kept["ue1_burst_frames"], recorded[1]["fast"]
    assert len(frames) == 14 * live["bursts"]
    for frame in np.unique(frames):
        bs, ue, symbols, noise = (
            kept[f"ue1_burst_{key}"][frames == frame]
            for key in ("bs_weights", "ue_weights", "symbols", "noise_power")
        )
        found = aligner.update_burst(bs, ue, symbols[..., None] / np.sqrt(noise[0]))
    assert (found.aod_deg, found.aoa_deg) == pytest.approx(
        (live["aod_deg"], live["aoa_deg"]), abs=4
    )


@pytest.fixture
def bs(base_port):
    """A BS's cable in a burst slot, and its scenario."""
    scenario = bahw.load_scenario("burst", [f"network.base_port={base_port}"])
    shared = scenario.shared_settings() | {m.REVISION_KEY: "3", m.BURSTS_KEY: "14"}
    with BsControl(
        scenario, m.Welcome(1, shared, 16, 0.5, "paper", 0, True), WallClock(), False
    ) as control:
        control.open_slot(burst_slot(14))
        yield control, scenario


def burst_slot(pairs):
    return OpenSlot(1, 0, m.BurstSlot(7, 0, (2, 1), Matrix.of(np.ones((1, pairs * 16), complex))))


@pytest.mark.parametrize("revision", [1, 2])
def test_a_released_ue_on_bench_joins_and_sees_an_idle_slot(bs, revision):
    with closing(Client(bs_endpoint(bs[1]), Decoder(m.Reply), "old")) as ue:
        welcome = ue.ask(m.Hello("old", revision), 30)
        bahw.load_scenario("bench").require_same(welcome.settings, "the BS")
        assert ue.ask(m.Poll(), 30).slot == m.IdleSlot()


def test_a_wish_buys_one_burst_and_weights_that_do_not_fit_are_refused(bs):
    control, scenario = bs
    with closing(UeControl(scenario, "ue1", WallClock())) as ue:
        ue.greet()
        ue.burst_notice_ns = lambda: 5000
        assert ue.ask(m.Poll()).slot.key == 7
        assert [control.burst_wishes(), control.burst_wishes()] == [{"ue1": 5000}, {}]
        control.open_slot(burst_slot(13))
        with pytest.raises(BsLostError):
            ue.ask(m.Poll())
