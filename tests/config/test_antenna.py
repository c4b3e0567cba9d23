import re

import numpy as np
import pytest

import bahw
from bahw import InputError, LinearArray, PlanarArray
from bahw.cli.check import check
from bahw.config.loading import dump_scenario

LINE = LinearArray(4, 0.6)
AZIMUTHS = np.arange(-80, 81, 4.0)


def transmitter(*changes, elements=4):
    sizes = [f"bs.elements={elements}", "bs.fingers=2"]
    scenario = bahw.load_scenario("bench", [*sizes, *(f"bs.radio.{c}" for c in changes)])
    return bahw.make_radio(scenario, "bs").capabilities.transmit


@pytest.fixture
def save(tmp_path):
    def save(header, rows):
        path = tmp_path / "array.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return path

    return save


def assert_like_the_line(array):
    gains = array.gain(LINE.pencil([-21, 50]), [-21, 50]).diagonal()
    np.testing.assert_allclose(gains, 4, rtol=0.01)


def test_rows_make_a_panel():
    array = transmitter("rows=2", "row_spacing=0.7", "element_pattern=3GPP", elements=8).array
    assert array == PlanarArray(4, 2, 0.5, 0.7, "3gpp")


def test_positions_are_listed_in_wavelengths_or_read_in_any_unit(save):
    assert_like_the_line(transmitter("positions=[0, 0.6, 1.2, 1.8]").array)
    path = save("element,X (mm),y_mm", [(k, 0.6 * k * 299.792 / 28, 3) for k in range(4)])
    assert_like_the_line(transmitter(f"positions={path}").array)


def test_responses_are_read_as_parts_as_gain_and_phase_or_from_numpy(save, tmp_path):
    responses = 5 * LINE.steering(AZIMUTHS)
    polar = np.stack([20 * np.log10(np.abs(responses)), np.angle(responses, deg=True)], axis=-1)
    for names, values in (("re{0},im{0}", responses.view(float)), ("db{0},phase_deg{0}", polar)):
        header = ",".join(["azimuth_deg", *map(names.format, range(4))])
        path = save(header, np.column_stack([AZIMUTHS, values.reshape(len(AZIMUTHS), 8)]))
        assert_like_the_line(transmitter(f"responses={path}").array)
    np.savez(tmp_path / "array.npz", azimuth_deg=AZIMUTHS, responses=responses)
    assert_like_the_line(transmitter(f"responses={tmp_path / 'array.npz'}").array)


def test_a_table_is_given_as_angles_weights_or_patterns(save):
    wanted = [-30, 0, 20]
    weights = LinearArray(16).pencil(wanted)
    gains_db = 10 * np.log10(LinearArray(16).gain(weights, AZIMUTHS / 2).T + 1e-3) - 50
    sources = [
        lambda: transmitter(f"table.directions_deg={wanted}", elements=16),
        lambda: transmitter(f"table.directions_deg={save('azimuth', zip(wanted))}", elements=16),
        lambda: transmitter(f"table.weights={save('', np.angle(weights, deg=True))}", elements=16),
        lambda: transmitter(
            f"table.patterns={save('azimuth_deg,a,b,c', np.c_[AZIMUTHS / 2, gains_db])}", elements=3
        ),
    ]
    for source in sources:
        beamformer = source()
        np.testing.assert_allclose(beamformer.table.azimuth_deg, wanted, atol=0.3)
        assert [beamformer.row(azimuth) for azimuth in (22, -28, 1)] == [2, 0, 1]


@pytest.mark.parametrize("name", ["planar", "beam-table"])
def test_a_scenario_with_arrays_survives_being_written_out(name, tmp_path):
    scenario = bahw.load_scenario(name, ["ues.far.radio.element_pattern=1.5"])
    (tmp_path / "copy.yaml").write_text(dump_scenario(scenario))
    assert bahw.load_scenario(tmp_path / "copy.yaml") == scenario


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["rows=3"], "rows is 3, which does not divide the 4"),
        (["row_spacing=0.6"], "no effect on a line"),
        (["rows=2", "positions=[0, 1, 2, 3]"], "rows has no effect beside positions"),
        (["positions=[0, 1]"], "set elements to 2"),
        (["element_pattern=patch"], "must be 3gpp, or the exponent"),
        (["table.span_deg=40"], "needs its rows"),
        (["table={pencils: 4, weights: a.csv}"], "set all but one to null"),
        (["table={directions_deg: [0, 95]}"], "at most 90"),
        (["table={directions_deg: [0], span_deg: 20}"], "span_deg has no effect"),
        (["table={pencils: 4, elevation_span_deg: 20}"], "cannot steer in elevation"),
    ],
)
def test_settings_that_disagree_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        transmitter(*changes)


@pytest.mark.parametrize(
    ("key", "header", "rows", "message"),
    [
        ("positions", "x,y", [(0, 0), (1, 0), ("", 1), (1, 1)], "line 4: an empty cell"),
        ("positions", "x,y", [(f"{k} mm", k) for k in range(4)], "line 2: '0 mm' in the column x"),
        ("positions", "x_in", [(0,), (1,), (2,), (3,)], "unknown unit"),
        ("positions", "x", [(0,), (0.005,), (0.01,), (0.015,)], "as in x_mm"),
        ("responses", "azimuth_deg,re0,im0", [(0, 1, 0), (9, 1, "")], "line 3: an empty cell"),
        ("responses", "azimuth_deg,a,b", [(0, 1, 0), (9, 1, 1)], "no complex responses"),
        ("responses", "az,el,re0,im0", [(0, 80, 1, 0), (9, 100, 1, 1)], "line 3: 100 is no el"),
        ("table.weights", "", [(0, 90, 180), (0, 0, 200)], "3 weights in a row"),
        ("table.weights", "", [(-70,), (0,), (70,)], "name the file in table.directions_deg"),
        ("table.patterns", "az,gain_db0,phase_deg0", [(0, 1, 0), (9, 1, 5)], "as radio.responses"),
        ("table.patterns", "az,el,a", [(0, 0, -1), (9, 0, -2), (0, 9, -9)], "several elevations"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(save, key, header, rows, message):
    with pytest.raises(InputError, match=rf"array\.csv.*{message}"):
        transmitter(f"{key}={save(header, rows)}")


@pytest.mark.parametrize(("header", "warnings"), [("x", 1), ("x_wavelengths", 0)])
def test_positions_that_look_like_millimetres_get_one_word(save, caplog, header, warnings):
    transmitter(f"positions={save(header, [(5.35 * k,) for k in range(4)])}")
    assert caplog.text.count("if those are millimetres") == warnings


@pytest.mark.parametrize(
    ("step_deg", "broadside_deg", "changes", "warning"),
    [
        (15, 0, [], None),
        (30, 0, [], "measure in finer steps"),
        (5, 90, [], "12 directions behind the array; if broadside is at 90, subtract 90"),
        (5, 0, ["table.directions_deg=[-75, 0, 60]"], "the patterns of these rows: 0"),
    ],
)
def test_a_doubtful_measurement_gets_one_warning(
    tmp_path, caplog, step_deg, broadside_deg, changes, warning
):
    azimuths, path = np.arange(-60, 61, step_deg), tmp_path / "array.npz"
    np.savez(path, azimuth_deg=azimuths + broadside_deg, responses=LINE.steering(azimuths))
    for _ in range(2):
        transmitter(f"responses={path}", *changes)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_a_tables_directions_may_be_one_row_and_an_edited_file_is_read_again(save):
    table = transmitter(f"table.directions_deg={save('', [(-30, 0, 30)])}").table
    assert table.azimuth_deg.tolist() == [-30, 0, 30]
    for beams in (2, 3):
        path = save("", [(0, 90, 180, 10 * beam) for beam in range(beams)])
        assert len(transmitter(f"table.weights={path}").table) == beams


def test_check_says_what_it_made_of_the_arrays(capsys):
    check("beam-table", ["bs.radio.rows=2", f"ue.radio.positions={[k / 2 for k in range(16)]}"])
    printed = capsys.readouterr().out
    assert "a panel of 8 columns and 2 rows; a table of 64 beams" in printed
    assert re.search(r"64 beams, at elevations of -30, .*30 deg", printed)
    assert re.search(r"searched from -[7-9]\d to [7-9]\d deg; a table", printed)
