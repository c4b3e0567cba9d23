"""Surveys: what they measure, what they keep, and how they end."""

import json
import resource
import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import bahw
from bahw.beams.table import BeamTable
from bahw.bench.sounder import RadioSounder
from bahw.bench.survey.figure import _axis
from bahw.bench.survey.patterns import measure_patterns
from bahw.bench.survey.taking import Request, take_survey
from tests.bench.test_sounder import FLAWLESS, scenario
from tests.support.benches import board_scenario, virtual_bench
from tests.support.processes import free_base_port, run

KEPT = Path(__file__).parents[1] / "formats" / "version-1" / "survey"
SOME = {"bs_beams": [20, 21, 22], "ue_beams": range(44, 52), "virtual": True}  # around the path


@pytest.fixture(autouse=True)
def without_the_probe(monkeypatch):
    """It takes a second, and its readings would be counted. The command's test keeps it."""
    monkeypatch.setattr("bahw.bench.survey.taking.probe_and_warn", lambda sounder: None)


@contextmanager
def before_reading(monkeypatch, number, action):
    """Run `action(sounder)` before that reading of the survey itself."""
    capture, counts = RadioSounder.capture, iter(range(1, 10**6))

    def interfering(self, *weights):
        if next(counts) == number:
            action(self)
        return capture(self, *weights)

    with monkeypatch.context() as patch:
        patch.setattr(RadioSounder, "capture", interfering)
        yield


def press_ctrl_c(sounder):
    raise KeyboardInterrupt


def test_the_command_prints_the_elevation_of_a_panels_beam(tmp_path):
    done = run(
        *("bahw", "survey", "beam-table", "--virtual", "--out", tmp_path, "--ue-beams=31"),
        *("--bs-beams=0", "--set=bs.radio={rows: 4, table: {elevation_span_deg: 30}}"),
        *("--set=channel.snr_db=30", f"--base-port={free_base_port()}"),
    )
    table = bahw.load_survey(tmp_path).bs.table
    azimuth_deg, elevation_deg = table.azimuth_deg[0], table.elevation_deg[0]
    assert f"AoD {azimuth_deg:.1f} at elevation {elevation_deg:.1f}, AoA" in done.stdout
    assert done.stdout.count("elevation") == 1


def test_the_command_finds_the_best_pair_at_each_position_and_writes_for_matlab(tmp_path):
    done = run(
        *("bahw", "survey", "beam-table", "--virtual", "--json", "--out", tmp_path),
        *("--bs-beams=14:20:2", "--ue-beams=0:63:3", "--positioner=virtual", "--positions=0,25"),
        *("--set=channel.paths=[{aod_deg: -20, aoa_deg: 30}]", f"--base-port={free_base_port()}"),
    )
    printed, survey = json.loads(done.stdout), bahw.load_survey(tmp_path)
    assert (printed["pairs"], printed["warnings"]) == (4 * 22, [])
    assert printed["seconds"] == pytest.approx(0.18, rel=0.1)
    for best, aoa_deg in zip(printed["best"], (30, 5), strict=True):
        assert (best["aod_deg"], best["aoa_deg"]) == pytest.approx((-20, aoa_deg), abs=2.5)
        assert best["snr_db"] == survey.snr_db[int(aoa_deg == 5)].max()
    matlab = loadmat(tmp_path / "survey.mat")
    np.testing.assert_array_equal(matlab["snr_db"], survey.snr_db)
    table = bahw.make_radio(survey.scenario, "bs").capabilities.transmit.table
    np.testing.assert_allclose(matlab["bs_weights"], table.weights[14:21:2])
    assert (tmp_path / "survey.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "chains", ["chains: 1", "chains: 2", "chains: 2, radio: {wiring: subarrays}"]
)
def test_the_snr_is_the_channels_through_the_stored_weights(tmp_path, chains):
    lab = scenario(*FLAWLESS, f"bs={{{chains}}}", f"ue={{{chains}}}")
    survey = take_survey(lab, tmp_path, Request(**SOME, repeats=2))
    gains = (
        survey.bs.array.gain(survey.bs_weights, -20),
        survey.ue.array.gain(survey.ue_weights, 30),
    )
    expected_db = 1 + 10 * np.log10(np.outer(*gains) + 1e-9)
    loud = expected_db > 10
    np.testing.assert_allclose(survey.snr_db[0][loud], expected_db[loud], atol=0.3)
    assert survey.response.shape == (1, 3, 8, 2, 32)
    assert survey.drift_db < 0.3


def test_the_map_of_a_panel_counts_beams_as_the_printed_result_does():
    table = BeamTable(np.ones((3, 4)), [0, 10, 0], [-30, -30, 30])
    order, places, _ = _axis(table, [14, 2, 8], "BS")
    assert places[order].tolist() == [2, 8, 14]


def test_the_impulse_response_shows_an_echo_and_nothing_else(tmp_path):
    echo = "{aod_deg: -20, aoa_deg: 30, delay_s: 300 ns, power_db: -10}"
    lab = scenario(f"channel.paths=[{{aod_deg: -20, aoa_deg: 30, delay_s: 0}}, {echo}]")
    delays_s, snr_db = take_survey(lab, tmp_path, Request(**SOME)).impulse_response(0, 1, 4)
    late = delays_s > 150e-9
    assert delays_s[late][snr_db[late].argmax()] == pytest.approx(300e-9, abs=10e-9)
    assert snr_db[late].max() - snr_db.max() == pytest.approx(-10, abs=0.7)
    elsewhere = (np.abs(delays_s) > 90e-9) & (np.abs(delays_s - 300e-9) > 90e-9)
    assert snr_db[elsewhere].max() < snr_db.max() - 25


def test_a_room_that_changes_is_named(tmp_path, monkeypatch):
    def weaken(sounder):
        sounder.source.transmit(sounder.signal.waveform(sounder.bs) * 10 ** (-3 / 20))

    with before_reading(monkeypatch, 15, weaken):
        survey = take_survey(scenario(), tmp_path, Request([21], range(47, 64), virtual=True))
    assert survey.drift_db == pytest.approx(3, abs=0.4)
    assert "the room drifted" in bahw.load_survey(tmp_path).warnings[-1]["message"]


def test_fading_is_scatter_and_no_drift(tmp_path):
    request = Request([21], [48], repeats=12, virtual=True)
    survey = take_survey(scenario("channel.fading=common"), tmp_path, request)
    assert survey.drift_db > 6
    assert 2 < survey.scatter_db < 10
    assert survey.warnings == []


def test_stale_beams_are_not_also_a_drift(tmp_path, monkeypatch):
    monkeypatch.undo()  # for the probe
    survey = take_survey(scenario("ue.impairments.late_beams=1"), tmp_path, Request(**SOME))
    assert survey.drift_db > 3
    assert [warning["cause"] for warning in survey.warnings] == ["stale-beams"]


def test_an_interrupted_survey_goes_on_where_it_stopped_and_loses_nothing(tmp_path, monkeypatch):
    request = Request(**SOME, positioner="virtual", positions=[0, 2])
    with before_reading(monkeypatch, 35, press_ctrl_c), pytest.raises(KeyboardInterrupt):
        take_survey(scenario(), tmp_path, request)
    with (tmp_path / "readings.bin").open("ab") as file:
        file.write(b"cut short by a power cut")
    part = bahw.load_survey(tmp_path)
    assert 24 < part.measured.sum() < 35
    assert np.isnan(part.snr_db[1, -1]).all()
    for lab, other, message in (
        (scenario("channel.snr_db=5"), request, r"another channel\.snr_db"),
        (scenario(), Request(**SOME), "other positions"),
    ):
        with pytest.raises(bahw.InputError, match=message):
            take_survey(lab, tmp_path, other)
    whole = take_survey(scenario(), tmp_path, request)
    assert whole.complete
    np.testing.assert_array_equal(whole.response[part.measured], part.response[part.measured])
    assert [best["aoa_deg"] for best in whole.best] == pytest.approx([30, 28], abs=1.1)


def test_a_source_that_dies_without_a_word_leaves_no_noise_among_the_readings(
    tmp_path, monkeypatch
):
    lab, request = scenario("ue.max_slots=20"), Request([21], repeats=4, virtual=True)
    with (
        before_reading(monkeypatch, 70, lambda sounder: sounder.source.silence()),
        pytest.raises(bahw.RadioError, match=r"no longer hears bs.* keeps 6\d of 256"),
    ):
        take_survey(lab, tmp_path, request)


class Faulty(bahw.Positioner):
    positions, timeout_s = (0, 1), 0.2

    def __init__(self, fault):
        self.fault = fault

    def move(self, position):
        if position:
            self.fault()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("jam", "Faulty failed on its way to 1: ZeroDivisionError"),
        ("hang", "Faulty has not reached 1 after 0.2 s"),
        ("radio", r"ip:127\.0\.0\.1"),
        ("disk", r"readings\.bin: file too large; make room"),
        ("ctrl-c", None),
    ],
)
def test_a_failure_is_explained_and_silences_the_bs_and_keeps_the_readings(
    tmp_path, monkeypatch, fault, message
):
    """On virtual boards, which know whether they radiate."""
    released, limits = threading.Event(), resource.getrlimit(resource.RLIMIT_FSIZE)
    moves = {"jam": lambda: 1 / 0, "hang": released.wait}
    request = Request(ue_beams=range(4), positioner=Faulty(moves.get(fault, lambda: None)))
    with virtual_bench(board_scenario()) as bench:
        action = {
            "radio": lambda _: bench.boards["ue1"].stop(),
            "disk": lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1])),
            "ctrl-c": press_ctrl_c,
        }.get(fault, lambda _: None)
        try:
            with (
                before_reading(monkeypatch, 9, action),
                pytest.raises(bahw.RunError if message else KeyboardInterrupt) as raised,
            ):
                take_survey(bench.scenario, tmp_path, request)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            released.set()
        assert not bench.boards["bs"].transmitting
    if message:
        raised.match(rf"{message}.* keeps [4-6] of 8 readings; repeat the command")
    assert np.isfinite(bahw.load_survey(tmp_path).snr_db[0]).all()


@pytest.mark.parametrize(("node", "angle_deg"), [("ue1", 30), ("bs", -20)])
def test_a_turntable_gives_patterns_that_a_table_takes(tmp_path, node, angle_deg, caplog):
    section, out = node[:2], tmp_path / "patterns.csv"
    table = f"{section}.radio.table={{pencils: 8, span_deg: 30}}"
    request = Request(
        positioner="virtual", positions=angle_deg + np.arange(-45, 46, 3), moved=node, virtual=True
    )
    measure_patterns(scenario(*FLAWLESS, table), out, request, angle_deg)
    true, found = (
        getattr(bahw.make_radio(lab, node).capabilities, "transmit" if node == "bs" else "receive")
        for lab in (scenario(table), scenario(f"{section}.radio.table.patterns={out}"))
    )
    gains = [end.array.gain(end.table.weights, np.arange(-40, 40)) for end in (true, found)]
    np.testing.assert_allclose(*gains, atol=0.7)  # of 16
    assert "other side" not in caplog.text
    measure_patterns(scenario(*FLAWLESS, table), out, request, -angle_deg, reverse=True)
    assert "other side" in caplog.text


def test_a_survey_of_version_1_opens_whole():
    """Never write this folder again: it stands for those that labs have stored."""
    survey = bahw.load_survey(KEPT)
    assert survey.complete
    assert survey.positions.tolist() == [0, 5]
    assert survey.response.shape == (2, 2, 3, 2, 32)
    assert (survey.bs_weights.shape, survey.ue_weights.shape) == ((2, 16), (3, 16))
    assert [(best["bs_beam"], best["ue_beam"]) for best in survey.best] == [(16, 54), (16, 50)]
    assert survey.snr_db.max() == pytest.approx(25.01, abs=1e-3)
    assert survey.scenario.carrier_hz == survey.carrier_hz == 28e9
    assert np.isfinite(survey.drift_db).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("survey.json", b'"version":1', b'"version":2', "needs a newer bahw"),
        ("survey.json", b'"repeats":2', b'"repeats":2000000000', "too many"),
        ("survey.json", b'"bs_beams":[16,', b'"bs_beams":[', "damaged"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(tmp_path, name, old, new, message):
    path = shutil.copytree(KEPT, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(bahw.InputError, match=message):
        bahw.load_survey(path.parent)


def test_a_damaged_reading_is_left_out_alone(tmp_path, caplog):
    path = shutil.copytree(KEPT, tmp_path / "copy") / "readings.bin"
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)
    assert bahw.load_survey(path.parent).measured.sum() == 23
    assert "1 damaged reading" in caplog.text
