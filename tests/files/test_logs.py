import numpy as np
import pytest
from scipy.io import savemat

from bahw.antenna.uniform import LinearArray
from bahw.errors import InputError
from bahw.estimation.powerlog.learning import read_best_angles
from bahw.estimation.powerlog.view import View
from bahw.files.logs.layout import BeamList
from bahw.files.logs.log import beam_list, read_power_log
from bahw.files.patterns import read_patterns
from bahw.files.powers import PowerUnit
from bahw.files.weights import read_beam_weights

WEIGHTS = "0,90,180\n0,-90,45\n"
POWER = "-70.5,-100\n-71,-72\n-inf,-73\n"


def read_both(weights, power, **options):
    return read_power_log(power, beam_list(read_beam_weights(weights), weights), **options)


@pytest.fixture
def save(tmp_path):
    def save_text(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save_text


@pytest.mark.parametrize(
    ("weights", "power"),
    [
        (WEIGHTS, POWER),
        ("label,Angle,Ant1,Ant2,Ant3\na,5,0,90,180\nb,6,0,-90,45\n", POWER),
        ("Ant3,Ant1,Ant2\n180,0,90\n45,0,-90\n", POWER),
        ("amp1,amp2,amp3,phase1,phase2,phase3\n1,1,1,0,90,180\n1,1,1,0,-90,45\n", POWER),
        (WEIGHTS, "1,-70.5,-100\n2,-71,-72\n3,,-73\n"),
        (WEIGHTS, "beam,snr,p0,p1\n0,9,-70.5,-100\n0,8,-71,-72\n1,7,,-73\n"),
        (WEIGHTS, "x_m,beam0,beam1\n0.5,-70.5,-100\n0.7,-71,-72\n0.2,,-73\n"),
        ("up,0,90,180\ndown,0,-90,45\n", "time_s,down,up\n7,-100,-70.5\n8,-72,-71\n9,-73,\n"),
    ],
)
def test_other_columns_are_left_out_and_names_set_the_order(save, weights, power):
    log = read_both(save("w", weights), save("p", power), missing=-100)
    expected = np.exp(1j * np.radians([[0, 90, 180], [0, -90, 45]]))
    np.testing.assert_allclose(read_beam_weights(save("w", weights)).values, expected)
    np.testing.assert_equal(log.powers_db, [[-70.5, np.nan], [-71, -72], [np.nan, -73]])


@pytest.mark.parametrize(
    ("weights", "power", "beams", "message"),
    [
        (WEIGHTS, "-1,-2,-3,-4\n", None, "has 2 beams and .* has 4 readings a row.*--beams"),
        (WEIGHTS, "0.5,-2,-3\n", 2, "may be a position or a time"),
        (WEIGHTS, "-1,-2,-3,-4\n-5,-6,-7,-8\n", None, "transpose the log"),
        ("0,0,0,0\n90,180,270,0\n", "-1,-2,-3,-4\n", None, "transpose the weights"),
        (WEIGHTS, POWER, 3, "no more than both have"),
        (WEIGHTS, POWER, 0, "at least 2 beams"),
        (WEIGHTS, "-1,-2\n-1,inf\n", None, "line 2: inf is no power in dB"),
        ("0,90\n0,\n", POWER, None, "line 2: an empty cell is no phase"),
        ("0," * 2000 + "0\n", POWER, None, "from 2 to 1024"),
        ("".join(f"{3 * k},0,{50 * k}\n" for k in range(12)), POWER, 2, "each beam's angle or"),
        ("".join(f"{9 * k},0,{50 * k}\n" for k in range(5)), POWER, 2, "each beam's angle or"),
    ],
    ids=range(11),
)
def test_a_faulty_log_is_refused(save, weights, power, beams, message):
    with pytest.raises(InputError, match=message):
        read_both(save("w", weights), save("p", power), beams=beams)


@pytest.mark.parametrize(
    "text",
    [
        "12.5\n-3\n7.25\n",
        "12,5\n-3\n7,25\n",
        "12,50\n-3,00\n7,25\n",
        "0,12.5\n1,-3\n2,7.25\n",
        "12.5,-3,7.25",
    ],
)
def test_angles_come_as_a_column_or_a_row(save, text):
    angles_deg = read_best_angles(save("a", text), 3, None, LinearArray(3))
    assert angles_deg.tolist() == [12.5, -3, 7.25]


def test_labels_point_where_their_pencil_beams_do(save):
    array = LinearArray(8, 0.57)
    phases_deg = np.angle(array.steering([-44.8, 10]), deg=True)
    pencils = save("pencils", "\n".join(",".join(map(str, row)) for row in phases_deg))
    angles_deg = read_best_angles(save("l", "1\nnan\n0\n"), 3, pencils, array)
    np.testing.assert_allclose(angles_deg, [10, np.nan, -44.8], atol=0.01)
    with pytest.raises(InputError, match=r"line 2: 2 is no row of .* from 0 to 1"):
        read_best_angles(save("l", "1\n2\n1\n"), 3, pencils, array)


@pytest.mark.parametrize(
    ("phases", "row", "warning"),
    [
        ((90, 180, 270), "12.5,3,0.5", ""),
        ((90, 180, 270), "1e-7,4e-8,2e-7", "looks like linear power"),
        ((90, 180, 270), "-70,-999,-75", "holds -999, far from every other"),
        ((90, 180, 270), "-70,0,-75", "holds 0, far from every other"),
        ((1.57, 3.14, 4.71), "-70,-80,-75", "read as radians"),
        ((16, 32, 48), "-70,-80,-75", "looks like radians or codes"),
    ],
)
def test_numbers_in_another_unit_are_pointed_out(phases, row, warning, save, caplog):
    weights = "".join(f"0,{phase}\n" for phase in phases)
    read_both(save("w", weights), save("p", f"{row}\n{row}\n"))
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


@pytest.mark.parametrize(
    ("first", "label", "rows"),
    [
        ("-60,-30,0,30,60", "", 1),
        ("53.1°,23.6°,0°,-23.6°,-53.1°", "", 1),
        ("position,-60,-30,0,30,60", "2.5,", 1),
        ("-6,-4,0,1,6", "", 2),
        ("-80,-75,-70,-65,-60", "", 2),
    ],
)
def test_a_sweeps_angles_are_a_header_and_not_a_position(save, first, label, rows):
    weights = save("w", "-160,0\n-80,0\n0,0\n80,0\n160,0\n")
    log = read_both(weights, save("p", f"{first}\n{label}-7,-3,-9,-8,-5\n"))
    assert len(log.powers_db) == rows
    assert log.powers_db[-1].tolist() == [-7, -3, -9, -8, -5]


def test_two_bit_phases_are_not_taken_for_angles(save):
    weights = "".join(f"{90 * (k % 3 - 1)},{180 * (k % 2)}\n" for k in range(12))
    assert read_beam_weights(save("w", weights)).values.shape == (12, 2)


THREE, TWO = BeamList("rx", 3, names=("s1", "s2", "s63")), BeamList("tx", 2)
LOG_DB = np.array([[-10, -20, -3], [-7, np.nan, -30]])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (
            "tx_beam,rx_beam,mcs,snr,rssi,pRx\n"
            "4,0,1,9,-1,-10\n4,1,1,9,-1,-20\n5,2,1,9,-1,-30\n4,2,1,9,-1,-3\n5,0,1,9,-1,-7\n",
            ("tx_beam 4", "tx_beam 5"),
        ),
        ("Beam;RSSI (dBm)\n1;-10\n2;-20\n3;-3\n3;-3\n1;-7\n3;-30\n", ("sweep 1", "sweep 2")),
        ("sectorID,snr\n63,-3\n1,-10\n2,-20\n63,-30\n1,-7\n", ("sweep 1", "sweep 2")),
        (
            "place,beam,power_mw\ndesk,s1,0.15\ndesk,s2,0.01\ndesk,s63,0.501187\n"
            "door,s1,0.199526\ndoor,s63,0.001\nDesk,s1,0.05\n",
            ("place desk", "place door"),
        ),
    ],
    ids=range(4),
)
def test_a_log_may_have_a_row_for_each_reading(save, text, labels, caplog):
    log = read_power_log(save("p", text), THREE)
    np.testing.assert_allclose(log.powers_db, LOG_DB, atol=1e-4)
    assert log.labels == labels
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("beam,gain\n0,-1\n1,-2\n", None, "name its column of powers with --column"),
        ("beam,gain\n0,-1\n1,-2\n", "power", "choose one of beam, gain"),
        ("beam,power\n0,-1\n3,-2\n", None, "line 3: 3 is no beam of rx"),
        ("beam,power\ns1,-1\ns4,-2\n", None, "line 3: rx has no beam named 's4'"),
        ("a,b,c\n-1,-2,-3\n", "a", "no column named beam"),
    ],
    ids=range(5),
)
def test_a_faulty_log_of_readings_is_refused(save, text, column, message):
    with pytest.raises(InputError, match=message):
        read_power_log(save("p", text), THREE, column=column)


def test_a_log_comes_from_numpy_or_matlab_in_any_unit(tmp_path, caplog):
    np.save(tmp_path / "db.npy", LOG_DB)
    np.save(tmp_path / "iq.npy", 10 ** (LOG_DB / 20) * np.exp(1j))
    np.savez(tmp_path / "both.npz", weights=np.ones((3, 4)), power=LOG_DB)
    savemat(tmp_path / "named.mat", {"rss_mw": 10 ** (LOG_DB / 10)})
    np.savez(tmp_path / "long.npz", beam=[0, 1, 2, 0, 2], power_db=[-10, -20, -3, -7, -30])
    for file in tmp_path.iterdir():
        np.testing.assert_allclose(read_power_log(file, THREE).powers_db, LOG_DB)
    assert not caplog.text
    np.save(tmp_path / "linear.npy", 2.1 * 10 ** (LOG_DB / 10))
    found = read_power_log(tmp_path / "linear.npy", THREE).powers_db
    np.testing.assert_allclose(found, LOG_DB + 10 * np.log10(2.1))
    assert "looks like linear power, and is read as such" in caplog.text


def test_powers_that_could_be_either_get_a_word_until_their_unit_is_given(save, caplog):
    file = save("p", "1,2,40\n3,90,2\n1,5,8\n")
    assert read_power_log(file, THREE, unit=PowerUnit.AMPLITUDE).powers_db[2, 0] == 0
    assert not caplog.text
    assert read_power_log(file, THREE).powers_db[2, 0] == 1
    assert "could be linear power, but is read as dB" in caplog.text
    with pytest.raises(InputError, match="mostly negative"):
        read_power_log(save("p", "-70,-71,-80\n"), THREE, unit=PowerUnit.LINEAR)


def test_a_log_of_both_ends_is_the_same_in_every_layout(tmp_path):
    cube = -(np.arange(1.0, 13).reshape(2, 2, 3) ** 1.5)  # [position, transmit, receive]
    np.save(tmp_path / "cube.npy", cube)
    np.savetxt(tmp_path / "blocks", cube.reshape(4, 3))
    np.savetxt(tmp_path / "rows", cube.reshape(2, 6))
    long = np.column_stack([*np.indices(cube.shape).reshape(3, -1), cube.ravel()])
    np.savetxt(tmp_path / "long", long, "%.15g", header="position tx_beam rx_beam power")
    np.savetxt(tmp_path / "sweeps", long[:, 1:], "%.15g", header="tx rx power")
    for file in tmp_path.iterdir():
        log = read_power_log(file, THREE, TWO)
        np.testing.assert_allclose(log.powers_db, cube.reshape(2, 6))
        assert log.pairs.tolist() == [[0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2]]
        assert read_power_log(file, THREE, TWO, beams=2).pairs.tolist() == [
            [0, 0, 1, 1],
            [0, 1] * 2,
        ]


@pytest.mark.parametrize(
    ("transmit", "message"), [(None, "give --tx-weights"), (TWO, "put its axes in the order")]
)
def test_an_array_of_three_axes_must_fit_both_ends(tmp_path, transmit, message):
    np.save(tmp_path / "cube.npy", -np.ones((2, 4, 3)))  # as text, it would pass for 4 positions
    with pytest.raises(InputError, match=message):
        read_power_log(tmp_path / "cube.npy", THREE, transmit)


@pytest.mark.parametrize("text", ["0", "-5", "91", "30,10", "-100,0", "1,2,3", "wide", "10,"])
def test_a_faulty_view_is_refused(text):
    with pytest.raises(InputError, match="LOW,HIGH"):
        View.parse(text, "--fov")


def test_a_log_may_name_only_some_of_the_patterns(save):
    patterns = BeamList("patterns", 4, None, ("s0", "s1", "s2", "s3"))
    log = read_power_log(save("p", "time_s,s3,s1\n7,-70,-80\n"), patterns)
    assert (log.beams[1].tolist(), log.powers_db.tolist()) == ([1, 3], [[-80, -70]])
    from_one = read_power_log(save("p", "s1,s2,s3,s4\n-70,-71,-72,-73\n"), patterns)
    assert from_one.powers_db.tolist() == [[-70, -71, -72, -73]]


BEAMS = BeamList("beams", 12)
LEVELS_DB = -60.0 - np.arange(36).reshape(3, 12)  # [position, beam]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("numbers", [range(12), range(1, 13), [*range(1, 10), 20, 61, 63]])
@pytest.mark.parametrize("order", ["text", "shuffled"])
@pytest.mark.parametrize("stem", ["beam", "beam-"])
def test_numbered_columns_go_by_their_numbers(save, numbers, order, stem):
    """Each pattern's gain, like each reading, tells which beam it belongs to."""
    shuffled = np.random.default_rng(1).permutation(numbers)
    written = sorted(numbers, key=str) if order == "text" else shuffled
    header = ["azimuth_deg", *(f"sector{number}" for number in written)]
    rows = ([angle, *(-number for number in written)] for angle in (-20, 0, 20))
    patterns = read_patterns(save("g", lines(header, *rows)))
    logged = sorted(numbers, key=str)
    texts = [lines([f"{stem}{number}" for number in logged], [-number for number in logged])]
    texts += [lines([-number - 0.0 for number in numbers])] * (order == "text")
    for text in texts:
        log = read_power_log(save("p", text), beam_list(patterns, "g"))
        assert log.powers_db[0].tolist() == patterns.gain_db[0].tolist()


def test_rows_of_weights_go_by_their_numbers_or_get_a_word(save, caplog):
    weights = save("w", "beam,ant1,ant2\n2,0,180\n0,0,0\n1,0,90\n")
    for text in ("p0,p1,p2\n-70,-71,-72\n", "beam,rssi\n0,-70\n1,-71\n2,-72\n"):
        assert read_both(weights, save("p", text)).powers_db.tolist() == [[-72, -70, -71]]
    assert not caplog.text
    read_both(weights, save("p", "-70,-71,-72\n"))
    assert "taken in the order of" in caplog.text


def test_pairs_that_were_sorted_as_text_go_by_their_numbers(save):
    names = sorted((f"tx{tx}_rx{rx}", LEVELS_DB[tx, rx]) for tx, rx in np.ndindex(3, 12))
    log = read_power_log(save("p", lines(*zip(*names, strict=True))), BEAMS, BeamList("tx", 3))
    assert log.powers_db[0].tolist() == LEVELS_DB.ravel().tolist()


@pytest.mark.parametrize("name", ["angle_deg", "Turntable (deg)", "site"])
@pytest.mark.parametrize("order", ["beam outermost", "position outermost", "shuffled"])
def test_a_column_that_was_swept_tells_the_positions_apart(save, name, order):
    cells = [(beam, place) for beam in range(12) for place in range(3)]
    if order == "position outermost":
        cells.sort(key=lambda cell: cell[1])
    elif order == "shuffled":
        np.random.default_rng(0).shuffle(cells)
    rows = (
        [time, beam, 5 * beam, 10 * place, LEVELS_DB[place, beam]]
        for time, (beam, place) in enumerate(cells)
    )
    text = lines(["time_s", "beam", "beam_angle", name, "rssi"], *rows)
    log = read_power_log(save("p", text), BEAMS)
    found = dict(zip(log.labels, log.powers_db.tolist(), strict=True))
    assert found == {f"{name} {10 * place}": LEVELS_DB[place].tolist() for place in range(3)}


@pytest.mark.parametrize(("name", "warns"), [("repeat", False), ("snr", False), ("volts", True)])
def test_true_repeats_are_averaged_and_what_differs_among_them_is_named(save, caplog, name, warns):
    caplog.set_level("INFO")
    noise = np.random.default_rng(0).integers(3, size=(12, 4))
    values = noise if name != "repeat" else np.tile(range(4), (12, 1))
    rows = ([beam, value, LEVELS_DB[0, beam]] for beam in range(12) for value in values[beam])
    log = read_power_log(save("p", lines(["beam", name, "rssi"], *rows)), BEAMS)
    np.testing.assert_allclose(log.powers_db, LEVELS_DB[:1])
    assert f"which differ in {name}" in caplog.text
    assert ("WARNING" in caplog.text) == warns


@pytest.mark.parametrize("cell", ["#DIV/0!", "#NUM!", "#REF!", "timeout"])
def test_a_spoilt_first_reading_is_missing_or_is_named(save, cell):
    rows = [["desk", beam, cell if beam == 0 else -70 - beam] for beam in range(12)]
    path = save("p", lines(["position", "rx_beam", "rssi"], *rows))
    if cell in ("#DIV/0!", "#NUM!"):
        np.testing.assert_equal(read_power_log(path, BEAMS).powers_db[0, :2], [np.nan, -71])
    else:
        with pytest.raises(InputError, match=f"line 2, column 3: '{cell}' is not a number"):
            read_power_log(path, BEAMS)


@pytest.mark.parametrize(
    "text",
    [
        "BeamID,Angle\n0,-30\n1,0\n2,22.5\n",
        "beam;Steering angle (deg);gain_dbi\na;-30;21\nb;0;22\nc;22,5;21\n",
        "azimuth_rad\n-0.52359878\n0\n0.39269908\n",
        "-30\n0\n22.5\n",
        "0,-30\n1,0\n2,22.5\n",
        "-30,0,22.5\n",
    ],
)
def test_beams_may_be_known_by_their_steering_angles(save, text):
    array = LinearArray(8)
    weights = read_beam_weights(save("w", text), array.pencil).values
    np.testing.assert_allclose(weights, array.pencil([-30, 0, 22.5]), atol=1e-6)


def test_steering_angles_ask_for_the_size_of_the_array(save):
    for text in ("BeamID,Angle\n0,-30\n1,0\n2,22.5\n", "-30\n0\n22.5\n"):
        with pytest.raises(InputError, match=r"steering angles.*as in --elements 16"):
            read_beam_weights(save("w", text))
    with pytest.raises(InputError, match="3 weights a row, but the array has 8"):
        read_beam_weights(save("w", WEIGHTS), LinearArray(8).pencil)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('{\n "codes": [\n  [0, 90],\n  [0, 180]\n ]\n}\n', "JSON"),
        ('{"beam": 0, "power": -70}\n{"beam": 1, "power": -71}\n', "JSON"),
        ("[[0, 90], [0, 180]]", "JSON"),
        ("[\n [\n  0,\n  90\n ],\n [\n  0,\n  180\n ]\n]\n", "JSON"),
        ('<?xml version="1.0"?>\n<book>\n<beam>0,90</beam>\n</book>\n', "XML"),
        ("<book>\n<beam>0,90,180</beam>\n</book>\n", "XML"),
    ],
)
def test_json_and_xml_are_named_as_such(save, text, kind):
    with pytest.raises(InputError, match=f"is {kind}.*export its numbers as CSV"):
        read_beam_weights(save("w", text))
