import numpy as np
import pytest
from scipy.io import savemat

from bahw.errors import InputError
from bahw.files.patterns import read_patterns

GAINS_DB = [[0, -20], [-6, -9], [-20, 3]]


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "patterns.csv").write_text(text)
        return read_patterns(tmp_path / "patterns.csv", **options)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "azimuth_deg,a,b\n-30,0,-20\n0,-6,-9\n45,-20,3\n",
        "Azimuth (°);a;b\n45;-20;3\n330;0;-20\n0;-5,5;-9\n0;-6,5;\n",
        ",pan_rad,a,b\n0,-0.5235988,0,-20\n1,0,-6,-9\n2,0.7853982,-20,3\n",
        "az,a_lin,b_lin\n-30,1,0.01\n0,0.251189,0.125893\n45,0.01,1.995262\n60,,\n",
    ],
)
def test_patterns_read_the_same_however_they_were_saved(read, text, caplog):
    patterns = read(text)
    assert patterns.azimuth_deg == pytest.approx([-30, 0, 45], abs=1e-4)
    assert patterns.elevation_deg is None
    np.testing.assert_allclose(patterns.gain_db, GAINS_DB, atol=1e-4)
    assert not caplog.text


def test_patterns_come_from_numpy_and_matlab(tmp_path):
    np.savez(tmp_path / "p.npz", azimuth_deg=[-30, 0, 45], gain_db=GAINS_DB)
    savemat(tmp_path / "p.mat", {"gain_db": np.transpose(GAINS_DB), "azimuth_deg": [-30, 0, 45]})
    for name in ("p.npz", "p.mat"):
        assert read_patterns(tmp_path / name).gain_db.tolist() == GAINS_DB


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2), (2, 0, 1), (2, 1, 0)])
def test_gains_over_a_grid_may_have_their_axes_in_any_order(tmp_path, axes):
    gain_db, angles = -np.arange(24.0).reshape(4, 3, 2), {"az": [-9, 0, 9, 20], "el": [-5, 0, 5]}
    each = {name: gain_db[..., beam].T for beam, name in enumerate(("left", "right"))}
    savemat(tmp_path / "db.mat", angles | {"gain_db": gain_db.transpose(axes), "ghz": [58, 60]})
    np.savez(tmp_path / "field.npz", **angles, field=1j * 10 ** (gain_db.transpose(axes) / 20))
    np.savez(tmp_path / "each.npz", **angles, **each)
    for name in ("db.mat", "field.npz", "each.npz"):
        patterns = read_patterns(tmp_path / name)
        assert patterns.angles_deg[7].tolist() == [20, 0]
        np.testing.assert_allclose(patterns.gain_db, np.vstack(gain_db.swapaxes(0, 1)), atol=1e-9)


def test_gains_that_do_not_fit_the_angles_are_refused(tmp_path):
    np.savez(tmp_path / "p.npz", az=[-9, 0, 9, 20], el=[-5, 0, 5], gain_db=np.zeros((4, 5, 2)))
    with pytest.raises(InputError, match=r"gain_db has the shape \(4, 5, 2\).* 4 x 3 directions"):
        read_patterns(tmp_path / "p.npz")


def test_a_mark_for_gaps_is_pointed_out(read, caplog):
    read("azimuth_deg,a,b\n-10,0,-999\n0,-999,-2\n30,-20,-1\n")
    assert "holds -999" in caplog.text


def test_a_gap_is_filled_from_its_neighbours_in_amplitude(read):
    line = read("azimuth_deg,a,b\n-10,0,-1\n0,-999,-2\n30,-20,\n", missing=-999)
    assert 10 ** (line.gain_db[1, 0] / 20) == pytest.approx(0.775)
    assert line.gain_db[2, 1] == pytest.approx(-2)
    rows = [
        f"{az},{el},{20 * np.log10(0.5 + az / 100 + el / 200) if az or el else ''},-1"
        for az in (-20, 0, 10)
        for el in (-30, 0, 15)
    ]
    sheet = read("\n".join(["azimuth_deg,elevation_deg,a,b", *rows]))
    assert sheet.angles_deg[4].tolist() == [0, 0]
    assert 10 ** (sheet.gain_db[4, 0] / 20) == pytest.approx(0.5)


def test_linear_gains_and_directions_behind_get_a_word(read, caplog):
    patterns = read("azimuth_deg,a,b\n-30,1,0.01\n0,0.1,0.1\n45,0,1\n170,0.5,0.5\n")
    np.testing.assert_allclose(patterns.gain_db, [[0, -20], [-10, -10], [-80, 0]])
    assert "looks like linear power" in caplog.text
    assert "1 directions behind" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-30,0,-20\n0,-6,-9\n45,-20,3\n", "no column azimuth_deg"),
        ("azimuth_deg,a\n-0.52,0\n0,-6\n0.79,-20\n", "looks like radians"),
        ("azimuth_deg,elevation_deg,a\n0,80,0\n0,90,-6\n0,100,-2\n", "line 4: 100 is no elev"),
        ("azimuth_deg,theta,a\n0,80,0\n0,90,-6\n0,100,-2\n", "column theta"),
        ("azimuth_deg,a,b\n-30,0,1\n,-6,1\n45,-20,1\n", "line 3: an empty cell is no azimuth"),
        ("azimuth_deg,a,b\n-30,0,\n0,-6,\n45,-20,\n", "column b has no gains"),
        ("azimuth_deg,a,b\n-30,0,1\n0,-6,inf\n45,-20,1\n", "line 3: inf is no gain"),
        ("azimuth_deg,a,b\n-30,0,1\n0,-6,1\n", "give at least 3"),
        ("azimuth_deg\n-30\n0\n45\n", "only angles"),
        ("azimuth_deg,beam,gain\n-30,0,1\n-30,1,-6\n45,0,-2\n45,1,0\n", "a column of its own"),
        ("azimuth_deg,sector,snr\n-30,a,1\n-30,b,-6\n45,a,-2\n45,b,0\n", "a column of its own"),
        ("azimuth_deg,a\n-30,0\n1+2j,-6\n45,-20\n", "line 3: 1 has an imaginary part"),
    ],
    ids=range(12),
)
def test_a_faulty_pattern_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
