"""A Sounder whose BS is a daemon."""

import time

import pytest

import bahw
from bahw.bench.remote import RemoteBs
from bahw.bench.survey.taking import Request, take_survey
from bahw.config.loading import dump_scenario
from sim_backend import running_air
from tests.bench.test_sounder import FLAWLESS, coherent_db, loudest_aoa, scenario
from tests.support.processes import Processes


def test_it_steers_a_running_bs_and_says_when_that_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr("bahw.bench.compare.running.probe_and_warn", lambda sounder: None)
    lab = scenario(*FLAWLESS, "frame.dwell_s=auto")
    (tmp_path / "lab.yaml").write_text(dump_scenario(lab))
    with running_air(lab), Processes(tmp_path) as processes:
        bs = processes.start("bahw-bs", tmp_path / "lab.yaml")
        bs.wait_for("sends beacons")
        (best,) = take_survey(lab, tmp_path / "room", Request(range(17, 26), [44, 48])).best
        assert (best["aod_deg"], best["aoa_deg"]) == pytest.approx((-20, 30), abs=0.5)
        assert best["snr_db"] == pytest.approx(1 + 24.1, abs=0.5)
        table = bahw.compare(lab, remote_bs=True, scheme="sector-sweep", trials=1, slots=47)
        assert table.within_3db.item()
        with bahw.open_sounder(lab) as sounder:
            assert loudest_aoa(sounder) == 30
            pair = sounder.bs.pencil(-20), sounder.ue.pencil(30)
            before = coherent_db(sounder.measure(*pair))
            time.sleep(2.2)  # the BS has gone back to its own beacons
            assert coherent_db(sounder.measure(*pair)) == pytest.approx(before, abs=0.5)
            bs.kill()
            with pytest.raises(bahw.RadioError, match="stopped answering; start bahw-bs again"):
                sounder.measure(*pair)


def test_a_bs_with_a_fixed_timetable_cannot_be_steered():
    with pytest.raises(bahw.InputError, match=r"only with frame\.dwell_s: auto"):
        RemoteBs(scenario(), "ue1")


def test_bursts_are_said_to_have_no_effect(caplog):
    RemoteBs(bahw.load_scenario("usrp-timed"), "ue1")
    assert "frame.burst_pairs has no effect" in caplog.text
