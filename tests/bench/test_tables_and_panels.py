"""The doctor and the calibration on arrays with beam tables, and on panels."""

import re

import numpy as np
import pytest

from bahw.beams.calibration import save_calibration
from bahw.bench.aiming import aim
from bahw.bench.calibration import measure_calibration
from bahw.bench.doctor import diagnose
from bahw.config.loading import change_scenario
from bahw.errors import InputError, RunError
from bahw.radio.backends import make_radio
from tests.radio import test_contract as contract
from tests.support.benches import board_scenario, paired_scenario, virtual_bench
from tests.support.tones import tone_sounder

# Downlink only, with few rows: each row of a sweep costs a capture.
SMALL = [
    "bs.radio.array={directions: [transmit], table: {pencils: 16}}",
    "ue.radio.array={directions: [receive], table: {pencils: 48}, gpio: {transmit_pin: null}}",
    "bs.radio={lead_s: 0.2, stream_args: streamer=replay_buffered}",
]
FLAWED = "ue.impairments={gain_error_db: 1, phase_error_deg: 15}"


@pytest.fixture(scope="module")
def tables():
    with virtual_bench(paired_scenario("usrp-http", "usrp-gpio", [*SMALL, FLAWED])) as bench:
        yield bench.scenario


def findings(scenario, save=None):
    return {finding.check: finding for finding in diagnose(scenario, save=save).findings}


def test_the_doctor_finds_each_tables_direction_and_saves_no_address(tables, tmp_path):
    found = findings(tables, tmp_path / "report.json")
    for check in (
        "level",
        "frequency",
        "sample rate",
        "silence",
        "transmit beams",
        "receive beams",
    ):
        assert found[check].status == "ok", found[check]
    for check, true_deg in (("transmit beams", -17), ("receive beams", 23)):
        assert float(found[check].message.split()[3]) == pytest.approx(true_deg, abs=2)
    assert "SoapySDR 0.8" in found["libraries"].message
    assert "streams" in found
    assert not re.search(r"127\.0|addr=", (tmp_path / "report.json").read_text())


@pytest.mark.parametrize(
    ("pins", "status", "message"),
    [
        ([5, 4, 3, 2, 1, 0], "warning", "compare ue.radio.array with"),
        ([6, 7, 8, 9, 10, 11], "failed", "every row is equally loud"),
    ],
)
def test_the_doctor_notices_wrong_wiring(tables, pins, status, message):
    found = findings(change_scenario(tables, [f"ue.radio.array.gpio.pins={pins}"]))["receive beams"]
    assert found.status == status
    assert message in found.message


def test_aiming_finds_the_strongest_path_when_a_reflection_leaves_at_broadside():
    paths = "[{aod_deg: -30, aoa_deg: 23}, {power_db: -10, aod_deg: 0, aoa_deg: -20}]"
    scenario = paired_scenario("usrp-http", "usrp-gpio", [*SMALL, f"channel.paths={paths}"])
    with virtual_bench(scenario) as bench, contract.opened(bench.scenario) as link:
        contract.start_tone(link.bs, link.ue)
        sounder = tone_sounder(link.bs, link.ue, 0.25)
        powers = aim(sounder)
    assert sounder.bs.table.azimuth_deg[powers["transmit"].argmax()] == pytest.approx(-30, abs=4)
    assert sounder.ue.table.azimuth_deg[powers["receive"].argmax()] == pytest.approx(23, abs=2)


def test_a_calibration_tells_better_what_the_rows_do_in_another_direction(tables, tmp_path):
    save_calibration(tmp_path / "ue.yaml", measure_calibration(tables, "ue1", 23))
    with pytest.raises(RunError, match=r"in that direction, and points to 2[1-5] degrees"):
        measure_calibration(tables, "ue1", -20)
    elsewhere = [*SMALL, FLAWED, "channel.paths=[{aod_deg: -17, aoa_deg: 8}]"]
    with (
        virtual_bench(paired_scenario("usrp-http", "usrp-gpio", elsewhere)) as bench,
        contract.opened(bench.scenario) as link,
    ):
        contract.start_tone(link.bs, link.ue)
        amplitudes = np.sqrt(aim(tone_sounder(link.bs, link.ue, 0.25))["receive"])

    def missed(*changes):
        receiver = make_radio(change_scenario(tables, changes), "ue1").capabilities.receive
        predicted = np.sqrt(receiver.array.gain(receiver.table.weights, 8))
        return 1 - (predicted @ amplitudes) ** 2 / (predicted @ predicted) / (
            amplitudes @ amplitudes
        )

    assert missed(f"ue.radio.calibration={tmp_path / 'ue.yaml'}") < missed() / 2


def test_a_panel_is_checked_and_calibrated_from_a_source_above_it():
    path = "channel.paths=[{aod_deg: -17, aod_elevation_deg: 12, aoa_deg: 0}]"
    with virtual_bench(board_scenario("stingray-panel", "phaser", [path])) as bench:
        assert diagnose(bench.scenario).healthy
        measured = measure_calibration(bench.scenario, "bs", -17, elevation_deg=12).transmit
        with pytest.raises(InputError, match="does not steer in elevation"):
            measure_calibration(bench.scenario, "ue1", elevation_deg=12)
        true = bench.boards["bs"].responses["transmit"]
    assert abs(np.vdot(measured, true)) > 0.995 * np.linalg.norm(measured) * np.linalg.norm(true)
