"""A Sounder on radios, and what moves them."""

import io
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import bahw
import sim_backend
from bahw.bench.positioner import chosen_positions, make_positioner, visit
from bahw.cli.bench_options import parse_numbers
from sim_backend.air.connection import ask_truth
from tests.support.processes import free_base_port

PATH = "channel.paths=[{aod_deg: -20, aoa_deg: 30}]"
FLAWLESS = [f"{end}.impairments={{gain_error_db: 0, phase_error_deg: 0}}" for end in ("bs", "ue")]
ANGLES = np.arange(-60, 61, 2.5)


def scenario(*changes):
    return bahw.load_scenario("bench", [PATH, f"network.base_port={free_base_port()}", *changes])


@contextmanager
def sounder_on(*changes):
    with bahw.open_sounder(scenario(*changes), virtual=True) as sounder:
        yield sounder


def coherent_db(symbols):
    return 10 * np.log10(np.mean(np.abs(symbols.mean(axis=-1)) ** 2))


def loudest_aoa(sounder):
    symbols = sounder.measure_train(sounder.bs.pencil(-20), sounder.ue.pencils(ANGLES))
    return ANGLES[np.argmax([coherent_db(each) for each in symbols])]


def test_a_reading_has_the_channels_snr_and_is_charged_for_but_the_search_is_not():
    with sounder_on(*FLAWLESS) as sounder:
        symbols = sounder.measure(sounder.bs.pencil(-20), sounder.ue.pencil(30))
        assert (sounder.slots_used, sounder.seconds) == (1, pytest.approx(1e-3, rel=0.01))
        null = sounder.measure(sounder.bs.pencil(-20), sounder.ue.pencil(0))
    assert coherent_db(symbols) == pytest.approx(1 + 10 * np.log10(16 * 16 * 256 / 3), abs=0.5)
    assert np.mean(np.abs(null) ** 2) == pytest.approx(1, abs=0.5)


def test_it_drives_both_ends_on_an_air_that_was_started_for_daemons():
    lab = scenario()
    with sim_backend.running_air(lab):
        for _ in range(2):
            with bahw.open_sounder(lab) as sounder:
                assert loudest_aoa(sounder) == 30


def test_a_room_with_no_path_is_an_error_that_names_both_ends():
    with (
        sounder_on("channel.paths=[]", "ue.max_slots=20") as sounder,
        pytest.raises(bahw.RunError, match="ue1 heard nothing of bs in 20 captures"),
    ):
        loudest_aoa(sounder)


def test_a_capture_during_a_gap_is_taken_again(monkeypatch):
    with sounder_on() as sounder:
        pair = sounder.bs.pencil(-20), sounder.ue.pencil(30)
        before = coherent_db(sounder.measure(*pair))
        sounder.source.silence()
        answers = iter([True, True])
        monkeypatch.setattr(sounder.source, "had_gap", lambda: next(answers, False))
        assert coherent_db(sounder.measure(*pair)) == pytest.approx(before, abs=0.3)


def test_the_virtual_turntable_turns_the_ue_and_the_airs_truth_with_it():
    with sounder_on() as sounder:
        turntable = make_positioner("virtual", sounder.scenario, "ue1")
        for position in visit(sounder, turntable, [40, -15, 0]):
            assert loudest_aoa(sounder) == 30 - position
            assert ask_truth(sounder.scenario, "ue1", 0.0, 0.0).aoa_deg == pytest.approx(
                30 - position, abs=1
            )


def test_the_manual_positioner_waits_for_a_line_and_says_if_none_can_come(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    with sounder_on() as sounder:
        stops = visit(sounder, make_positioner("manual", sounder.scenario, "ue1"), [1.5, 3])
        assert next(stops) == 1.5
        assert "move to 1.5" in capsys.readouterr().err
        with pytest.raises(bahw.RunError, match="run it from a terminal"):
            next(stops)


class Rail(bahw.Positioner):
    positions = (0.0, 0.5)

    def move(self, position):
        assert threading.current_thread().daemon


def test_positions_are_the_runs_or_else_the_positioners_own():
    assert chosen_positions(f"{__name__}:Rail", None) == (0, 0.5)
    assert chosen_positions(Rail(np.arange(3)), None) == (0, 1, 2)
    assert chosen_positions(Rail(), [7]) == (7,)
    for positioner, positions, message in (
        ("virtual", None, "needs its positions"),
        (Rail(), [np.nan], "needs its positions"),
        (None, [1], "need a positioner"),
        ("turntable", [1], "virtual, manual or module:Class"),
        ("json:JSONDecoder", [1], r"not a subclass of bahw\.Positioner"),
    ):
        with pytest.raises(bahw.InputError, match=message):
            chosen_positions(positioner, positions)


def test_lists_of_numbers_include_both_ends_of_a_range():
    assert parse_numbers("--x", "7,-1:1,0.3:0:0.1") == [7, -1, 0, 1, 0.3, 0.2, 0.1, 0]
    for text in ("", "a", "1:2:0", "1:2:3:4", "0:1e9", "nan", "0:inf"):
        with pytest.raises(bahw.InputError, match="--x has"):
            parse_numbers("--x", text)
