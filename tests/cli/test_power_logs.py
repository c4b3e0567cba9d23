import json
import pickle

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.beams.calibration import load_calibration
from bahw.cli.calibrate import calibrate
from bahw.cli.estimate import estimate
from bahw.config.loading import dump_scenario
from bahw.errors import InputError
from benchmarks.power_logs import prepare
from tests.support.benches import board_scenario, virtual_bench
from tests.support.power_logs import make_room
from tests.support.processes import run, run_json


@pytest.fixture
def room(tmp_path):
    """A log whose array has its halves far apart in phase, and whose second row is missing."""
    room = make_room(1, rows=60, spacing=0.6, fov_deg=45, responses=np.repeat([1, -1], 8))
    room.log.powers_db[1] = -100
    np.savetxt(tmp_path / "beams.csv", room.phases_deg, delimiter=",")
    np.savetxt(tmp_path / "log.csv.gz", room.log.powers_db, delimiter=";")
    np.savetxt(tmp_path / "best.csv", room.best_deg)
    return room


def bahw_here(name, *arguments):
    """The command's standard output, without the cost of a process."""
    app = typer.Typer()
    app.command()({"estimate": estimate, "calibrate": calibrate}[name])
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


LOG = ("--weights", "beams.csv", "--power", "log.csv.gz", "--missing", -100)


def test_a_calibration_learnt_from_a_log_mends_the_estimates(room, tmp_path):
    learning = ("--angles", "best.csv", "--spacing", 0.6, "--only", "gains", "--out", "cal.yaml")
    assert "16 elements" in run("bahw", "calibrate", *LOG, *learning, cwd=tmp_path).stdout
    found = run_json("bahw", "estimate", *LOG, "--calibration", "cal.yaml", cwd=tmp_path)
    assert list(found) == ["aoa_deg", "confidence", "elevation_deg"]
    assert np.delete(room.within_3db(found["aoa_deg"]), 1).all()
    assert found["confidence"][1] == 0


def test_the_table_has_a_line_for_each_row(room, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = bahw_here("estimate", *LOG, "--beams", 8).splitlines()
    assert len(lines) == 61
    assert lines[2].split() == ["2", "no", "reading", "0.00"]


def test_a_label_beyond_the_terminals_encoding_is_escaped(room, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "one.csv").write_text(",".join(["K\u00fcche", *map(str, room.log.powers_db[0])]))
    done = run("bahw", "estimate", *LOG[:3], "one.csv", cwd=tmp_path)
    assert "K\\xfcche" in done.stdout, done.stderr


def test_patterns_at_one_end_and_weights_at_the_other_give_both_angles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, line, known_deg = np.random.default_rng(2), LinearArray(8), np.arange(-60, 61, 3)
    tx, rx = 1j ** rng.integers(4, size=(2, 10, 8))
    gains_db = 10 * np.log10(line.gain(rx, known_deg).T + 0.1)
    np.savez(tmp_path / "rx.npz", azimuth_deg=known_deg, gain_db=gains_db)
    np.save(tmp_path / "tx.npy", tx)
    powers = line.gain(tx, [-35, 12]).T[..., None] * line.gain(rx, [20, 44]).T[:, None]
    np.save(tmp_path / "log.npy", 10 * np.log10(powers + 1) - 90)
    files = "--patterns", "rx.npz", "--tx-weights", "tx.npy", "--power", "log.npy"
    found = json.loads(bahw_here("estimate", *files, "--tx-fov", "-50,20", "--json"))
    assert found["aod_deg"] + found["aoa_deg"] == pytest.approx([-35, 12, 20, 44], abs=1.5)


def test_pickles_become_a_text_file(tmp_path):
    for name, numbers in (("gain", [1.0] * 8), ("phase", [0] * 4 + [90] * 4)):
        (tmp_path / f"{name}_cal_val.pkl").write_bytes(pickle.dumps(numbers))
    said = bahw_here("calibrate", "--phaser", tmp_path, "--out", tmp_path / "cal.yaml")
    assert "cost 3.0 dB at boresight" in said
    assert load_calibration(tmp_path / "cal.yaml").receive[7] == pytest.approx(-1j)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("estimate", *LOG, "--calibration", "absent.yaml"), "absent.yaml does not exist"),
        (("estimate", *LOG, "--fov", "nan"), "--fov is nan"),
        (("estimate", *LOG[2:]), "either --weights or --patterns"),
        (("estimate", *LOG, "--tx-fov", 30), "either --tx-weights or --tx-patterns"),
        (("estimate", *LOG[2:], "--tx-weights", "w"), "if only the transmitter changed beams"),
        (("estimate", *LOG, "--columns", 5), "divides them into whole rows"),
        (("estimate", *LOG[2:], "--patterns", "p", "--spacing", 1), "--spacing has no effect"),
        (("calibrate", "--out", "c"), "nothing to calibrate from"),
        (
            ("calibrate", "--angle", 0, *LOG, "--out", "c"),
            "--angle is for measuring on a bench and",
        ),
        (("calibrate", *LOG, "--labels", "best.csv", "--out", "c"), "together with the --pencils"),
        (("calibrate", *LOG, "--angles", "best.csv", "--out", "beams.csv"), "not a calibration"),
    ],
)
def test_bad_input_is_refused(room, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        bahw_here(*arguments)


def test_a_bench_is_measured_without_naming_its_only_array(tmp_path):
    with virtual_bench(board_scenario()) as bench:
        (tmp_path / "lab.yaml").write_text(dump_scenario(bench.scenario))
        done = run("bahw", "calibrate", "lab.yaml", "--angle", 23, "--out", "c", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    ratio = load_calibration(tmp_path / "c").receive / bench.boards["ue1"].responses["receive"]
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=0.15)


def test_the_over_the_air_captures_reach_their_targets(outside_data, tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.power_logs.bahw", bahw_here)
    captures = prepare(outside_data, tmp_path, rows=400)
    mmrapid = captures["mmRAPID"]
    assert mmrapid.score(20)[0].mean() >= 0.93
    learnt = mmrapid.calibrate()
    assert mmrapid.score(5, learnt)[0].mean() >= 0.91
    good, confidence = captures["p6n8"].score(5, learnt)  # in another scene
    assert confidence.mean() == pytest.approx(good.mean(), abs=0.1)
    assert captures["NLOS6"].score(36)[0].mean() >= 0.72
    assert captures["DeepSense"].score(64)[0].mean() >= 0.97
    for name in ("teslaLOS-qpd", "teslaLOS-dftsa"):
        good, confidence = captures[name].score(10)
        assert confidence.mean() == pytest.approx(good.mean(), abs=0.1)


def test_a_panels_beams_may_be_known_by_their_angles(tmp_path, capsys):
    panel = PlanarArray(4, 4, 0.6)
    directions_deg = np.mgrid[-40:41:20, -20:21:20].reshape(2, -1).T
    header = "azimuth_deg,elevation_deg"
    np.savetxt(tmp_path / "beams.csv", directions_deg, delimiter=",", header=header, comments="")
    gains = panel.gain(panel.pencil(*directions_deg.T), 13, -8)
    np.save(tmp_path / "log.npy", 10 * np.log10(gains + 0.01)[None] - 70)
    given = {"weights": tmp_path / "beams.csv", "elements": 16, "spacing": 0.6, "as_json": True}
    with pytest.raises(InputError, match="is a panel; give --columns"):
        estimate(tmp_path / "log.npy", **given)
    estimate(tmp_path / "log.npy", columns=4, **given)
    found = json.loads(capsys.readouterr().out)
    assert found["aoa_deg"] + found["elevation_deg"] == pytest.approx([13, -8], abs=1.5)
