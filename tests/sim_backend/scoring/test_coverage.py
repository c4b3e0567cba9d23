import numpy as np
import pytest

import bahw
from sim_backend.experiments.trials import Experiment
from sim_backend.scoring.coverage import uncovered_ends

TABLE = "outside the span of the beam table"
PANEL_TABLE = "bs.radio.table={pencils: 64, span_deg: 45, elevation_span_deg: 10}"


def uncovered(scenario, paths, *changes):
    loaded = bahw.load_scenario(scenario, [f"channel.paths=[{paths}]", *changes])
    return list(uncovered_ends(Experiment(loaded, [1]).link(0).scorer.over(range(1))))


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("{aod_deg: 20, aoa_deg: -60}", [f"an AoA of -60.0 deg, {TABLE}"]),
        ("{aod_deg: 55, aoa_deg: 0}, {power_db: -3}", [f"an AoD of 55.0 deg, {TABLE}"]),
        ("{aod_deg: 47, aoa_deg: -45}", []),  # still in the last row's main lobe
        ("{aod_deg: 0, aoa_deg: 0}, {aod_deg: 70, power_db: -3}", []),
        ("", []),
    ],
)
def test_only_a_strongest_path_beyond_a_tables_rows_is_named(paths, expected):
    assert uncovered("beam-table", paths) == expected


def test_a_path_above_a_panels_table_is_named():
    path = "{aod_deg: 5, aod_elevation_deg: 28}"
    assert uncovered("planar", path, PANEL_TABLE) == [
        f"an AoD of 5.0 deg at an elevation of 28.0 deg, {TABLE}"
    ]
    assert not uncovered("planar", path)


def test_a_path_beyond_a_measured_range_is_named(tmp_path):
    azimuths = np.arange(-40, 41, 2.0)
    responses = bahw.LinearArray(16).steering(azimuths)
    np.savez(tmp_path / "array.npz", azimuth_deg=azimuths, responses=responses)
    measured = f"ue.radio.responses={tmp_path / 'array.npz'}"
    assert uncovered("bench", "{aoa_deg: 60}", measured) == [
        "an AoA of 60.0 deg, outside the range over which the array was measured"
    ]
    assert not uncovered("bench", "{aoa_deg: 30}", measured)
