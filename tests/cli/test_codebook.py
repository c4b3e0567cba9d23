import json

import numpy as np
import pandas as pd
import pytest

import bahw
from bahw.cli.codebook import codebook
from tests.support.processes import run


def loaded_table(scenario, path, *changes):
    loaded = bahw.load_scenario(scenario, [*changes, f"bs.radio.table.weights={path}"])
    return bahw.make_radio(loaded, "bs").capabilities.transmit.table


def test_the_printed_table_is_on_the_phase_steps_and_loads_into_a_scenario(tmp_path):
    printed = run("bahw", "codebook", "bench", "--pencils=24").stdout
    (tmp_path / "table.csv").write_text(printed)
    rows = pd.read_csv(tmp_path / "table.csv")
    assert rows.kind.tolist() == 24 * ["pencil"] + 40 * ["probe"]
    phases_deg = rows.filter(like="phase_deg").to_numpy()
    assert phases_deg.shape == (64, 16)
    assert not (phases_deg % (360 / 64)).any()
    table = loaded_table("bench", tmp_path / "table.csv")
    np.testing.assert_allclose(table.azimuth_deg, rows.azimuth_deg, atol=0.3)


@pytest.mark.parametrize("tapered", [False, True])
def test_csv_and_npy_hold_the_same_table(tmp_path, capsys, tapered):
    scenario, changes = "planar", []
    if tapered:
        azimuths = np.arange(-90, 91, 3.0)
        responses = bahw.LinearArray(16).steering(azimuths) * np.hamming(16)
        np.savez(tmp_path / "array.npz", azimuth_deg=azimuths, responses=responses)
        scenario = "bench"
        changes = [f"bs.radio.responses={tmp_path / 'array.npz'}", "bs.radio.power_limit=total"]
    for name in ("table.csv", "table.npy"):
        codebook(scenario, rows=128, out=tmp_path / name, changes=changes, as_json=True)
        summary = json.loads(capsys.readouterr().out)
        assert summary["pencils"] + summary["probes"] == 128
        assert 0.3 < summary["worst_loss_db"] < 3
    from_csv = loaded_table(scenario, tmp_path / "table.csv", *changes)
    np.testing.assert_allclose(from_csv.weights, np.load(tmp_path / "table.npy"), atol=1e-5)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("bench", {"pencils": 70}, "raise --rows"),
        ("bench", {"elevation_span_deg": 10}, "cannot steer in elevation"),
        ("phaser", {}, "one antenna"),
    ],
)
def test_an_impossible_table_is_refused(scenario, options, message):
    with pytest.raises(bahw.InputError, match=message):
        codebook(scenario, **options)
