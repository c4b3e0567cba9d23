import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.inference import estimate_directions
from bahw.estimation.powerlog.levelled import levelness
from bahw.estimation.powerlog.view import View
from bahw.files.logs.log import PowerLog
from benchmarks.levelled_sweeps import CASES, Case, by_bahw, score, simulate
from tests.support.power_logs import make_room

LINE = LinearArray(8)
BEAMS = LINE.pencil(np.linspace(-45, 45, 16))


@pytest.mark.parametrize(
    "case", ["16 x 16, nearly level", "32 x 32, saturated", "one end of 32, nearly level"]
)
def test_a_levelled_sweep_is_named_and_beats_the_sums_of_its_rows_and_columns(case, caplog):
    ours, sums, confidence = score([simulate(CASES[case], 30, np.random.default_rng(5))])
    assert ours[0] > sums[0]
    assert confidence == pytest.approx(ours[0], abs=0.2)
    assert "gain control" in caplog.text


def test_of_overlapping_beams_the_answer_is_nearest_to_one_that_is_really_strong():
    dense = Case((40, 40), 8, 0.1, 14)
    ours, sums, _ = score([simulate(dense, 24, np.random.default_rng(8))])
    assert ours[1] >= max(sums[1], 0.95)


def test_gaps_count_at_a_fixed_gain_too_and_bring_no_warning(caplog):
    sweeps = simulate(CASES["32 x 32, fixed gain"], 4, np.random.default_rng(6))
    found = by_bahw(sweeps)
    assert sweeps.within_3db(found.angles_deg[..., 0])[0].all()
    assert found.confidence.min() > 0.9
    assert not caplog.text


def estimate(powers_db, listed):
    end = LoggedEnd.of_weights(LINE, BEAMS, View())
    log = PowerLog(powers_db[listed][None], pairs=np.array(np.nonzero(listed)))
    return estimate_directions(log, [(end, end)])


@pytest.mark.parametrize("least_gain", [1, 30], ids=["a cross", "the main lobe alone"])
def test_pairs_that_a_lone_position_does_not_list_were_unheard(least_gain):
    heard = np.outer(LINE.gain(BEAMS, -17), LINE.gain(BEAMS, 26)) > least_gain
    found = estimate(np.full((16, 16), 40.0), heard)
    assert found.angles_deg[0, :, 0] == pytest.approx([-17, 26], abs=2.5)


def test_level_noise_with_random_gaps_is_not_trusted(caplog):
    rng = np.random.default_rng(7)
    found = estimate(rng.normal(40, 1, (16, 16)), rng.random((16, 16)) < 0.5)
    assert found.confidence[0] < 0.2
    assert "mostly noise" in caplog.text


@pytest.mark.parametrize("beams", [10, 36])
def test_lone_rows_of_random_beams_do_not_look_level_by_chance(beams):
    room = make_room(3, rows=100, beams=beams, paths_db=(0, -6))
    ends = LoggedEnd.isotropic(), LoggedEnd.of_weights(room.array, room.weights, View())
    assert max(levelness(PowerLog(row[None]), ends) for row in room.log.powers_db) < 1
