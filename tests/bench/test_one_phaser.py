"""One kit, on its own transmitter or on a steady source."""

import numpy as np
import pytest

import bahw
from bahw.beams.calibration import save_calibration
from bahw.bench.calibration import measure_calibration
from bahw.bench.doctor import diagnose
from bahw.bench.survey.taking import Request, take_survey
from bahw.config.loading import change_scenario
from sim_backend import VirtualPositioner, running_air
from sim_backend.boards.bench import on_virtual_boards
from sim_backend.demo.run import DemoOptions, run_demo
from tests.support.benches import require_libiio
from tests.support.processes import free_base_port

STEADY = "bs.radio={backend: steady-source}"


def one_phaser(*changes):
    given = ["channel.paths=[{aod_deg: 0, aoa_deg: 0}]", f"network.base_port={free_base_port()}"]
    return on_virtual_boards(bahw.load_scenario("one-phaser", [*given, *changes]), ["ue1"])


@pytest.mark.parametrize("source", ["bs.radio.timeout_s=60", STEADY])
def test_the_first_hour(tmp_path, source):
    require_libiio()
    lab = one_phaser(source, "ue.radio.timeout_s=60")
    with running_air(lab):
        found = {each.check: each.status for each in diagnose(lab).findings}
        assert found["level"] == "ok"
        assert "failed" not in found.values()
        save_calibration(tmp_path / "ue1.yaml", measure_calibration(lab, "ue1"))
        lab = change_scenario(lab, [f"ues.ue1.radio.calibration={tmp_path / 'ue1.yaml'}"])
        request = Request(positioner=VirtualPositioner(lab, [-25, 10]))
        survey = take_survey(lab, tmp_path / "room", request)
    assert [best["aoa_deg"] for best in survey.best] == pytest.approx([25, -10], abs=2)
    assert np.ptp(survey.snr_db[0]) > 15


def test_a_receiver_that_opens_or_closes_leaves_its_boards_transmitter_on():
    require_libiio()
    lab = one_phaser("bs.radio.timeout_s=60", "ue.radio.timeout_s=60")
    with running_air(lab), bahw.open_sounder(lab) as sounder:
        pair = sounder.bs.pencil(0), sounder.ue.pencil(0)
        before = np.linalg.norm(sounder.measure(*pair))
        sounder.listener.open()
        assert np.linalg.norm(sounder.measure(*pair)) == pytest.approx(before, rel=0.1)


def test_the_demo_finds_a_steady_source_and_starts_no_bs():
    changes = [STEADY, "bs={elements: 1, fingers: 1}", "channel.paths=[{aoa_deg: 22}]"]
    lab = bahw.load_scenario("bench", [*changes, f"network.base_port={free_base_port()}"])
    (entry,) = run_demo(lab, DemoOptions(), lambda *line: None)
    assert entry["connected"]
    assert entry["aoa_deg"] == pytest.approx(22, abs=2)
    with pytest.raises(bahw.InputError, match="no link to share"):
        run_demo(lab, DemoOptions(ues=2), lambda *line: None)
    with pytest.raises(bahw.InputError, match=r"set bs\.elements"):
        bahw.make_radio(bahw.load_scenario("bench", [STEADY]), "bs")
