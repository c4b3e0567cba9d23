import numpy as np
import pytest
import yaml

import bahw
from bahw.antenna.uniform import LinearArray
from bahw.bench.doctor import diagnose
from bahw.bench.faults import judge_angle, probe
from bahw.config.loading import change_scenario
from bahw.errors import InputError
from tests.support.benches import board_scenario, paired_scenario, virtual_bench

PATH = "channel.paths=[{aod_deg: -15, aoa_deg: 25}, {power_db: -8}]"


def probed(*changes, scenario="bench"):
    with bahw.open_sounder(bahw.load_scenario(scenario, [PATH, *changes]), virtual=True) as sounder:
        angles = probe(sounder)
        assert sounder.slots_used == 0
        return angles, [warning["cause"] for warning in sounder.warnings]


@pytest.mark.parametrize("scenario", ["bench", "beam-table"])
def test_a_probe_finds_the_path_of_a_sound_bench(scenario):
    angles, causes = probed(scenario=scenario)
    assert (angles, causes) == (pytest.approx((-15, 25), abs=2), [])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("bs.impairments.ignored_beams=1", "not-steering"),
        ("ue.impairments.gain_control=1", "gain-control"),
        ("ue.impairments.clip_dbfs=-58", "clipping"),  # which only aligned beams reach
    ],
)
def test_a_probe_names_a_fault(change, cause):
    assert probed(change)[1] == [cause]


@pytest.mark.parametrize(
    ("found_deg", "status", "words"),
    [
        (26, "ok", "are right"),
        (-25, "failed", "as if its elements are listed in mirrored order; correct"),
        (32, "failed", "as if its spacing is 1.25 times"),
        (-32, "failed", "mirrored order and its spacing"),
    ],
)
def test_an_angle_is_judged_against_a_known_position(found_deg, status, words):
    judged = judge_angle(LinearArray(8), 25, found_deg)
    assert (judged[0], words in judged[1]) == (status, True)


@pytest.mark.parametrize("make", [board_scenario, paired_scenario])
def test_a_virtual_board_clips_on_its_own_scale(make):
    scenario = make(changes=["ue.impairments.clip_dbfs=-40", "ue.radio.rx_gain_db=30"])
    with virtual_bench(scenario) as bench, bahw.open_sounder(bench.scenario) as sounder:
        sounder.steer("transmit", sounder.bs.pencil(-17))
        sounder.steer("receive", sounder.ue.pencil(23))
        assert np.abs(sounder.listen(2048).real).max() == pytest.approx(0.01, rel=0.05)


def test_broadside_shows_no_sign():
    with pytest.raises(InputError, match="10 to 70 degrees"):
        diagnose(bahw.load_scenario("phaser"), aoa_deg=0)


def test_the_doctor_finds_a_stale_calibration_and_a_wrong_sign(tmp_path):
    def findings(scenario, **known):
        return {each.check: each for each in diagnose(scenario, **known).findings}

    scenario = board_scenario(changes=["channel.paths=[{aod_deg: 0, aoa_deg: 20}]"])
    with virtual_bench(scenario) as bench:
        sound = bench.calibrated(tmp_path)
        assert "mirrored order" in findings(sound, aoa_deg=-20)["angles"].message
        path = sound.ue.radio.calibration
        values = yaml.safe_load(path.read_text())
        values["receive"]["phase_deg"][4:] = [x + 180 for x in values["receive"]["phase_deg"][4:]]
        (tmp_path / "stale.yaml").write_text(yaml.safe_dump(values))
        stale = change_scenario(sound, [f"ue.radio.calibration={tmp_path / 'stale.yaml'}"])
        finding = findings(stale)["calibration"]
    assert finding.status == "failed"
    assert "elements 4 to 7 have turned" in finding.message
