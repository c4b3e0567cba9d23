"""The paper's procedure from end to end, with real processes."""

import json
import re

import pytest

from tests.support.processes import run, run_json
from tests.support.runs import QUICK, settings


def demo(base_port, *arguments, status=0):
    done = run("bahw", "demo", *arguments, f"--base-port={base_port}", "--json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)["ues"], done.stderr


def test_ues_connect_and_a_seed_gives_the_same_result_twice(base_port):
    ues, _ = demo(base_port, "--seed=11")
    assert [ue["id"] for ue in ues] == ["ue1", "ue2", "ue3"]
    assert len({ue["true_aoa_deg"] for ue in ues}) == 3
    for ue in ues:
        assert ue["connected"]
        assert ue["loss_db"] < 6
        assert ue["snr_db"] - ue["snr_before_db"] > 20
        assert ue["downlink"]["bits"] > 0
        assert ue["uplink"]["bits"] > 0
    assert demo(base_port, "--seed=11")[0] == ues


def test_the_papers_scheme_finds_its_grid_cell(base_port):
    (ue,), _ = demo(base_port, "paper", "--ues=1")
    assert ue["aod_deg"] == pytest.approx(ue["true_aod_deg"], abs=0.01)
    assert ue["aoa_deg"] == pytest.approx(ue["true_aoa_deg"], abs=0.01)


def test_the_link_has_the_snr_of_both_array_gains_both_ways(base_port):
    (ue,), _ = demo(base_port, "--ues=1", *settings(*QUICK))
    for way in (ue["downlink"], ue["uplink"]):
        assert way["snr_db"] == pytest.approx(-20 + 30.1 - ue["loss_db"], abs=0.7)
        assert way["evm"] < 0.1
        assert way["bit_errors"] == 0


@pytest.mark.parametrize(
    ("duplex", "what_the_bs_says"),
    [(True, "its tone did not arrive"), (False, "did not confirm the ACK")],
)
def test_a_wrong_beam_gets_no_link_and_a_retry_does(base_port, duplex, what_the_bs_says):
    changes = settings(
        "channel.fading=none",
        "channel.paths=[{aod_deg: 20, aoa_deg: -30}]",
        "frame.max_offset_subcarriers=0",
        "ue.impairments={}",
        "ue.first_guess_deg=[-40, 30]",
        f"ue.radio.duplex={duplex}",
    )
    (ue,), log = demo(base_port, "--ues=1", *changes)
    assert what_the_bs_says in log
    assert re.search(r"asks for AoD -40\.0.*measured no ACK.*connected on", log, re.DOTALL)
    assert ue["attempts"] >= 2
    assert ue["loss_db"] < 3
    assert (ue["uplink"] is not None) == duplex
    assert ue["refinement_slots"] > 0


def test_colliding_ues_both_connect_in_the_end(base_port):
    changes = settings(
        *QUICK,
        "channel.paths=[{aod_deg: 20, aoa_deg: -30}]",
        "frame.max_offset_subcarriers=0",
        "ue.impairments={}",
        "ue.first_guess_deg=[20, -30]",
        "access.resources=1",
    )
    ues, log = demo(base_port, "--ues=2", *changes)
    assert "frame 0: ue1 collided" in log
    assert "frame 0: ue2 collided" in log
    assert all(ue["connected"] and ue["attempts"] >= 2 for ue in ues)


@pytest.mark.parametrize(
    ("scenario", "reason"), [("default", "no beacon found"), ("paper", "no path stands out")]
)
def test_a_ue_with_no_path_gives_up_with_a_reason(base_port, scenario, reason):
    changes = settings("channel.paths=[]", "ue.max_slots=60")
    (ue,), log = demo(base_port, scenario, "--ues=1", *changes, status=1)
    assert (ue["connected"], ue["slots"], ue["true_aod_deg"]) == (False, 60, None)
    assert reason in ue["reason"]
    assert f"bahw-ue: no link: {reason}" in log


def test_a_ue_far_off_frequency_and_mirrored_still_talks_both_ways(base_port):
    flaws = "ue.impairments={carrier_offset_hz: 1.632 MHz, clock_offset_ppm: 30, mirrored: true}"
    (ue,), _ = demo(base_port, "--ues=1", *settings(*QUICK, flaws))
    assert ue["loss_db"] < 3
    assert ue["downlink"]["bit_errors"] == ue["uplink"]["bit_errors"] == 0


def test_unlike_ues_and_partly_wired_arrays_share_a_bs(base_port):
    changes = settings(
        *QUICK,
        "bs={elements: 16, chains: 4, fingers: 4, radio: {wiring: subarrays, phase_bits: 3}}",
        "ues.small={elements: 8, fingers: 2, radio: {wiring: subarrays}, channel: {snr_db: -10}}",
        "ues.classic={chains: 4, fingers: 4, estimator: nnls, channel: {on_grid: true}}",
    )
    ues, _ = demo(base_port, "--ues=2", *changes)
    assert [(ue["id"], ue["loss_db"] < 3) for ue in ues] == [("small", True), ("classic", True)]


def test_the_exhaustive_sweep_measures_every_pair(base_port):
    changes = settings(
        "bs={elements: 8, chains: 2, codebook: sweep}",
        "ue={elements: 8, estimator: exhaustive}",
        "channel={snr_db: -5, fading: none, on_grid: true}",
    )
    (ue,) = run_json("bahw", "demo", "--ues=1", f"--base-port={base_port}", *changes)["ues"]
    assert ue["slots"] >= 8 * 8 / (2 * 2)
    assert ue["loss_db"] < 0.5


@pytest.mark.parametrize(("narrowing", "status"), [(4, 0), (1, 1)])
def test_a_link_that_is_too_weak_works_on_fewer_subcarriers(base_port, narrowing, status):
    """The best pair has 25 dB on 64 subcarriers, and so 31 dB on 16."""
    rules = f"link={{min_snr_db: 28, narrowing: {narrowing}}}"
    (ue,), _ = demo(
        base_port, "--ues=1", *settings(*QUICK, rules, "ue.max_slots=30"), status=status
    )
    if status:
        assert re.search(r"best ACK 2[45]\.\d dB", ue["reason"])
        return
    assert ue["narrowed_subcarriers"] == 16
    for way in (ue["downlink"], ue["uplink"]):
        assert way["subcarrier_snr_db"] == pytest.approx(31.1, abs=1)
        assert way["snr_db"] == pytest.approx(10.1, abs=1)
