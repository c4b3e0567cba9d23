"""Beam tables that are known by measured patterns."""

import numpy as np
import pytest

import bahw

AZIMUTHS = np.arange(-60, 61, 2.0)
BETWEEN = np.arange(-45, 45, 0.7)
LINE = bahw.LinearArray(16, 0.5, 1.0)
ALONE = "table={pencils: null, span_deg: null}"


def receiver(*changes):
    scenario = bahw.load_scenario("beam-table", [f"ue.radio.{change}" for change in changes])
    return bahw.make_radio(scenario, "ue1").capabilities.receive


def measure(path, weights, azimuths=AZIMUTHS):
    """The patterns of flawed elements, with noise and an offset. Returns the true weights."""
    rng = np.random.default_rng(3)
    true = weights * 10 ** (rng.normal(0, 1, 16) / 20) * np.exp(1j * rng.normal(0, 0.25, 16))
    true /= np.linalg.norm(true, axis=1).max()
    gain_db = 10 * np.log10(LINE.gain(true, AZIMUTHS).T + 1e-3) - 30
    gain_db += rng.normal(0, 0.2, gain_db.shape)
    header = ",".join(["azimuth_deg", *(f"beam{row}" for row in range(len(true)))])
    np.savetxt(path, np.c_[azimuths, gain_db], delimiter=",", header=header, comments="")
    return true


def fields(array, weights):
    return array.steering(BETWEEN).conj() @ weights.T


@pytest.mark.parametrize("rows", [[], [ALONE]])
def test_sixteen_elements_keep_their_gain_and_their_patterns(tmp_path, rows):
    true = measure(tmp_path / "p.csv", receiver().table.weights)
    fitted = receiver(f"table.patterns={tmp_path / 'p.csv'}", *rows)
    assert fitted.table.weights.shape == (64, 16)
    real, found = np.abs(fields(LINE, true)), np.abs(fields(fitted.array, fitted.table.weights))
    assert 20 * np.log10(found.max() / real.max()) == pytest.approx(0, abs=0.4)
    assert np.linalg.norm(found / found.max() - real / real.max()) < 0.05 * np.linalg.norm(
        real / real.max()
    )


def test_beams_that_stand_for_elements_keep_their_gain_too(tmp_path):
    true = measure(tmp_path / "p.csv", receiver().table.weights)
    changes = [
        "ue.elements=64",
        f"ue.radio.{ALONE}",
        f"ue.radio.table.patterns={tmp_path / 'p.csv'}",
    ]
    found = bahw.make_radio(bahw.load_scenario("beam-table", changes), "ue1").capabilities.receive
    assert found.table.is_only_patterns
    ratio = found.array.gain(found.table.weights, BETWEEN).max() / LINE.gain(true, BETWEEN).max()
    assert 10 * np.log10(ratio) == pytest.approx(0, abs=0.6)


def test_weights_beside_patterns_give_the_phases_of_probes(tmp_path):
    table = receiver("table={pencils: 24, probes: 40}").table
    np.save(tmp_path / "w.npy", table.weights)
    real = fields(LINE, measure(tmp_path / "p.csv", table.weights))
    files = f"table={{weights: {tmp_path / 'w.npy'}, patterns: {tmp_path / 'p.csv'}}}"
    fitted = receiver(ALONE, files)

    def least_overlap(array, weights):
        found = fields(array, weights)
        norms = np.linalg.norm(found, axis=1) * np.linalg.norm(real, axis=1)
        return (np.abs(np.vecdot(found, real)) / norms).min()

    assert least_overlap(fitted.array, fitted.table.weights) > 0.995
    assert least_overlap(LINE, table.weights) < 0.98


def test_patterns_that_do_not_belong_to_the_rows_are_named(tmp_path, caplog):
    measure(tmp_path / "p.csv", receiver().table.weights, -AZIMUTHS)
    with pytest.raises(bahw.InputError, match=r"64 beams, but table\.pencils gives 32"):
        receiver(f"table={{pencils: 32, patterns: {tmp_path / 'p.csv'}}}")
    receiver(f"table.patterns={tmp_path / 'p.csv'}")
    assert "the sign of the azimuths" in caplog.text
