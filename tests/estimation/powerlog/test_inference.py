from dataclasses import replace

import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.beams.calibration import Calibration
from bahw.errors import InputError
from bahw.estimation.powerlog.advice import advise_on_view
from bahw.estimation.powerlog.calibrated import calibrated_ends, seen_before
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.inference import estimate_directions
from bahw.estimation.powerlog.learning import learn_calibration
from bahw.estimation.powerlog.view import View
from bahw.files.logs.log import PowerLog
from bahw.files.patterns import MeasuredPatterns
from tests.support.power_logs import make_room

LINE = LinearArray(16)
SWEEP_DEG = np.angle(LINE.steering(np.linspace(-60, 60, 16)), deg=True)


def estimate(room, calibration=None, **changes):
    ends = calibrated_ends(room.array, room.weights, View.parse(str(room.fov_deg), ""), calibration)
    seen = seen_before(room.array, room.weights, ends[0], calibration)
    pairs = [(LoggedEnd.isotropic(), end) for end in ends]
    return estimate_directions(replace(room.log, **changes), pairs, seen)


def receive(powers_db, end):
    return estimate_directions(PowerLog(powers_db), [(LoggedEnd.isotropic(), end)])


def learn(room, **parts):
    rng = np.random.default_rng(0)
    return learn_calibration(room.log, room.weights, room.best_deg, room.array, rng, **parts)


def random_beams(rng, beams, elements):
    return 1j ** rng.integers(4, size=(beams, elements))


def test_one_path_is_found_off_the_grid_whatever_the_scale_of_each_row():
    room = make_room(11, rows=40, spacing=0.57)
    scales_db = np.random.default_rng(0).uniform(-300, 300, (40, 1))
    found = estimate(room, powers_db=room.log.powers_db + scales_db)
    assert np.abs(found.aoa_deg - room.best_deg).max() < 0.5
    assert found.confidence.min() > 0.95


def test_a_log_of_one_row_works():
    room = make_room(12, rows=1)
    assert estimate(room).aoa_deg == pytest.approx(room.best_deg, abs=0.5)


def test_a_sweep_of_pencil_beams_works():
    pencils = np.angle(LinearArray(16).response(np.linspace(-1, 1, 16)), deg=True)
    room = make_room(13, rows=60, phases_deg=pencils, snr_db=5)
    assert room.within_3db(estimate(room).aoa_deg).mean() > 0.95


def test_a_sweep_survives_the_loss_of_its_strongest_readings():
    room = make_room(27, rows=100, phases_deg=np.round(SWEEP_DEG / 90) * 90)  # has side lobes
    lost = np.random.default_rng(0).random(room.log.powers_db.shape) < 0.3
    found = estimate(room, powers_db=np.where(lost, np.nan, room.log.powers_db))
    assert room.within_3db(found.aoa_deg).mean() > 0.93


def test_a_sweep_that_hears_only_its_floor_is_not_taken_for_a_path_beyond_its_ends():
    room = make_room(28, rows=20, phases_deg=SWEEP_DEG)
    room.log.powers_db[:2] = -95
    found = estimate(replace(room, fov_deg=90))
    assert found.confidence[:2].max() < 0.2
    assert found.confidence[2:].min() > 0.9


def test_a_path_far_below_a_steady_floor_is_found():
    room = make_room(29, rows=40, snr_db=-12, averages=1000)
    found = estimate(room)
    assert room.within_3db(found.aoa_deg).mean() > 0.95
    assert found.confidence.mean() > 0.9


def test_paths_that_add_in_amplitude_are_told_apart():
    room = make_room(14, paths_db=(0, -1))
    assert room.within_3db(estimate(room).aoa_deg).mean() > 0.95


@pytest.mark.parametrize(("weak", "dropped"), [(0.7, 0), (0, 0.4), (0.3, 0.1)])
def test_missing_readings_may_be_weak_or_dropped(weak, dropped):
    room = make_room(15)
    powers_db = room.log.powers_db
    missing = np.random.default_rng(0).random(powers_db.shape) < dropped
    missing |= powers_db < np.quantile(powers_db, weak)
    missing[3] = True
    found = estimate(room, powers_db=np.where(missing, np.nan, powers_db))
    assert room.within_3db(found.aoa_deg).mean() > 0.95
    assert (found.aoa_deg[3], found.confidence[3]) == (0, 0)


@pytest.mark.parametrize(
    "scene", [{"snr_db": 0, "averages": 1}, {"paths_db": (0, -3, -6)}, {"beams": 5, "snr_db": 8}]
)
def test_confidence_is_the_chance_of_being_right(scene):
    room = make_room(16, rows=400, **scene)
    found = estimate(room)
    good = room.within_3db(found.aoa_deg)
    assert good[found.confidence >= 0.9].mean() >= 0.9
    assert found.confidence.mean() == pytest.approx(good.mean(), abs=0.1)


@pytest.mark.parametrize("averages", [1, 1000])
def test_noise_alone_is_not_trusted(averages):
    found = estimate(make_room(17, rows=100, snr_db=-80, averages=averages))
    assert found.confidence.mean() < 0.35
    assert found.confidence.max() < 0.95


def test_beams_that_cannot_tell_left_from_right_give_even_odds(caplog):
    room = make_room(
        18, rows=40, phases_deg=180 * np.random.default_rng(0).integers(2, size=(24, 16))
    )
    found = estimate(room)
    assert found.confidence[np.abs(room.best_deg) > 10] == pytest.approx(0.5, abs=0.05)
    assert "cannot tell an angle from its negative" in caplog.text


@pytest.mark.parametrize("logged", [np.asarray, np.conj], ids=["weights", "phase settings"])
def test_a_benchs_calibration_serves_either_sign_of_the_logged_phases(logged):
    responses = np.exp(2j * np.pi * np.random.default_rng(4).random(16))
    room = make_room(30, rows=20, responses=logged(responses))
    assert room.within_3db(estimate(room, Calibration(responses)).aoa_deg).all()


def test_gains_are_learnt_even_for_an_array_with_random_phases():
    rng = np.random.default_rng(3)
    responses = np.exp(rng.normal(0, 0.15, 16) + 2j * np.pi * rng.random(16))
    taught = make_room(19, responses=responses)
    calibration = learn(taught, signatures=False)
    ratio = calibration.receive / responses
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=0.05)
    room = make_room(20, rows=60, responses=responses)  # other positions and other beams
    assert room.within_3db(estimate(room).aoa_deg).mean() < 0.5
    assert room.within_3db(estimate(room, calibration).aoa_deg).mean() > 0.95


def test_signatures_serve_any_subset_of_beams_on_another_scale():
    whole = make_room(21, rows=900, responses=np.exp(1j * np.arange(16) ** 2))
    phases_deg, powers_db = whole.phases_deg, whole.log.powers_db
    taught = replace(whole, log=PowerLog(powers_db[100:]), channels=whole.channels[100:])
    calibration = learn(taught, gains=False)
    beams = [7, 2, 20, 11, 5, 0]
    log = PowerLog(powers_db[:100, beams] + 30)
    room = replace(whole, phases_deg=phases_deg[beams], log=log, channels=whole.channels[:100])
    assert room.within_3db(estimate(room, calibration).aoa_deg).mean() > 0.9
    with pytest.raises(InputError, match="signatures do not cover every beam"):
        estimate(make_room(22, rows=2), calibration)


def test_signatures_of_other_directions_do_no_harm():
    taught = make_room(23, fov_deg=10)
    room = make_room(24, rows=60, phases_deg=taught.phases_deg)
    assert room.within_3db(estimate(room, learn(taught)).aoa_deg).all()


def test_signatures_of_another_scene_do_not_raise_the_confidence():
    taught = make_room(31, rows=600, beams=5, paths_db=(0, -4))
    room = make_room(32, rows=200, phases_deg=taught.phases_deg, paths_db=(0, -4))
    found = estimate(room, learn(taught, gains=False))
    assert found.confidence.mean() < room.within_3db(found.aoa_deg).mean() + 0.08


def test_an_unclear_row_gets_its_answer_from_the_readings_and_not_by_chance():
    room = make_room(33, rows=80, beams=6, paths_db=(0, -3), snr_db=5)
    nudged_db = room.log.powers_db + np.random.default_rng(0).normal(0, 0.03, (80, 6))
    found, again = estimate(room), estimate(room, powers_db=nudged_db)
    assert found.confidence.mean() < 0.5
    assert np.mean(np.abs(found.aoa_deg - again.aoa_deg) < 3) > 0.85


def test_labels_that_do_not_belong_to_the_log_get_a_warning(caplog):
    room = make_room(25)
    learn(room)
    assert not caplog.text
    learn(replace(room, channels=room.channels[::-1]))
    assert "hardly explains the log" in caplog.text


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        (Calibration(transmit=np.ones(16)), "transmitting only"),
        (Calibration(np.ones(16), spacing=0.57), "learnt at a spacing of 0.57"),
    ],
)
def test_a_calibration_for_something_else_is_refused(calibration, message):
    with pytest.raises(InputError, match=message):
        estimate(make_room(26, rows=2), calibration)


@pytest.mark.parametrize(
    ("spacing", "fov_deg", "warning"),
    [(0.5, 60, ""), (0.5, 0.78, "edge of --fov"), (14, 60, "grating lobes")],
)
def test_a_view_in_the_wrong_unit_is_pointed_out(spacing, fov_deg, warning, caplog):
    room, array = make_room(11, rows=10, spacing=0.5), LinearArray(16, spacing)
    end = LoggedEnd.of_weights(array, room.weights, View.parse(str(fov_deg), ""))
    advise_on_view(end, array, receive(room.log.powers_db, end).angles_deg[:, 1], "--fov")
    assert warning in caplog.text
    assert bool(caplog.text) == bool(warning)


@pytest.mark.parametrize("sector_deg", [(-45, 45), (5, 50)])
def test_a_sweep_answers_within_its_sector_on_a_flawed_array_over_a_high_floor(sector_deg):
    rng = np.random.default_rng(5)
    weights = LINE.pencil(np.linspace(*sector_deg, 32))
    true_deg = np.r_[np.linspace(sector_deg[0] + 2, sector_deg[1] - 2, 18), -70, 70]
    waves = LINE.steering(true_deg) * np.exp(1j * rng.normal(0, np.radians(20), 16))
    powers_db = 10 * np.log10(np.abs(waves @ weights.conj().T) ** 2 + 3)
    end = LoggedEnd.of_weights(LINE, weights, View())
    found = receive(powers_db + rng.normal(0, 0.1, powers_db.shape), end)
    assert found.aoa_deg[:18] == pytest.approx(true_deg[:18], abs=1.5)
    assert found.confidence[:18].min() > 0.9
    assert np.abs(found.aoa_deg - found.aoa_deg.clip(*sector_deg)).max() < 0.01


def test_a_view_to_one_side_picks_the_grating_lobe_in_it():
    array, weights = LinearArray(16, 1.0), random_beams(np.random.default_rng(6), 24, 16)
    powers_db = 10 * np.log10(array.gain(weights, [25, 50]).T + 0.1)
    found = receive(powers_db, LoggedEnd.of_weights(array, weights, View.parse("10,65", "")))
    assert found.aoa_deg == pytest.approx([25, 50], abs=0.5)


def test_wide_beams_on_a_bent_array_are_right_as_often_as_they_say():
    rng, array = np.random.default_rng(7), LinearArray(32)
    place = np.arange(32) - 15.5
    weights = array.pencil(np.linspace(-45, 45, 10)) * np.exp(0.02j * place**2)
    good, said = [], []
    for seed in range(6):
        bend = np.cumsum(rng.normal(0, 0.15, 32))
        bend -= np.polyval(np.polyfit(place, bend, 1), place)  # a tilt would turn the pencils too
        room = make_room(
            seed,
            rows=30,
            elements=32,
            fov_deg=45,
            phases_deg=np.angle(weights, deg=True),
            responses=np.exp(1j * (bend + rng.normal(0, 0.2, 32))),
        )
        found = estimate(room)
        good += [*room.within_3db(found.aoa_deg)]
        said += [*found.confidence]
    assert 0.5 < np.mean(said) < np.mean(good) + 0.03


def test_a_panel_gives_both_angles():
    panel, rng = PlanarArray(6, 4), np.random.default_rng(8)
    weights, true_deg = random_beams(rng, 30, 24), rng.uniform(-40, 40, (10, 2))
    powers_db = 10 * np.log10(panel.gain(weights, *true_deg.T).T + 0.2)
    found = receive(powers_db, LoggedEnd.of_weights(panel, weights, View()))
    assert found.angles_deg[:, 1] == pytest.approx(true_deg, abs=1)
    assert found.confidence.min() > 0.9


@pytest.mark.parametrize("in_elevation", [False, True])
def test_patterns_from_an_uneven_grid_serve_a_log_on_another_scale(in_elevation):
    rng = np.random.default_rng(9)
    array = PlanarArray(6, 4) if in_elevation else LINE
    weights = random_beams(rng, 24, array.elements)
    reach_deg = np.array([60, 30 * in_elevation])
    known_deg = rng.uniform(-1, 1, (900 if in_elevation else 120, 2)) * reach_deg
    true_deg = rng.uniform(-0.9, 0.9, (30, 2)) * reach_deg

    def measured_db(angles_deg):
        gains_db = 10 * np.log10(array.gain(weights, *angles_deg.T).T + 0.5)
        return gains_db + rng.normal(0, 0.7, gains_db.shape)

    patterns = MeasuredPatterns(*known_deg.T, measured_db(known_deg), ("",) * 24)
    found = receive(measured_db(true_deg) - 80, LoggedEnd.of_patterns(patterns, View()))
    pencils = array.pencil(*found.angles_deg[:, 1].T)
    kept = np.abs(np.vecdot(pencils, array.pencil(*true_deg.T))) ** 2
    assert kept.min() > 0.8
    assert found.confidence.mean() > 0.9


@pytest.mark.parametrize("hole_deg", [0, 20])
def test_a_hole_in_the_patterns_is_pointed_out(hole_deg, caplog):
    known_deg = np.r_[-60:20:3, 20 + hole_deg : 61 : 3]
    weights = random_beams(np.random.default_rng(11), 12, 16)
    gain_db = 10 * np.log10(LINE.gain(weights, known_deg).T + 0.5)
    LoggedEnd.of_patterns(MeasuredPatterns(known_deg, None, gain_db, ("",) * 12), View())
    assert ("gap wider than a beam at azimuth 29" in caplog.text) == bool(hole_deg)  # 18 to 40
    assert bool(caplog.text) == bool(hole_deg)


def test_patterns_of_one_shape_are_refused():
    gain_db = np.add.outer([-3.0, 0, -5], [0, 2])
    with pytest.raises(InputError, match="check that the beam changed"):
        LoggedEnd.of_patterns(MeasuredPatterns(np.r_[-9, 0, 9], None, gain_db, ("", "")), View())


@pytest.mark.parametrize("sent", [np.asarray, np.conj], ids=["conj(w) is applied", "w is applied"])
def test_both_ends_of_the_stronger_of_two_paths_are_found(sent):
    rng, line = np.random.default_rng(10), LinearArray(8)
    tx, rx = random_beams(rng, 8, 8), random_beams(rng, 8, 8)
    aod_deg, aoa_deg = rng.uniform(-60, 60, (2, 12, 2))  # [row, path]
    leaving, arriving = (
        sent(line.steering(aod_deg) @ tx.conj().T),
        line.steering(aoa_deg) @ rx.conj().T,
    )
    gains = np.array([1, 0.55]) * np.exp(2j * np.pi * rng.random((12, 2)))
    fields = np.einsum("np,npt,npr->ntr", gains, leaving, arriving).reshape(12, -1)
    powers_db = 10 * np.log10(np.abs(fields) ** 2 + 0.3)
    powers_db[rng.random(powers_db.shape) < 0.2] = np.nan
    log = PowerLog(powers_db, pairs=np.indices((8, 8)).reshape(2, -1))
    sender, receiver = (LoggedEnd.of_weights(line, weights, View()) for weights in (tx, rx))
    found = estimate_directions(log, [(sender, receiver), (sender.conjugated(), receiver)])
    true_deg = np.stack([aod_deg[:, 0], aoa_deg[:, 0]], axis=1)
    sines = np.sin(np.radians([found.angles_deg[..., 0], true_deg]))
    assert sines[0] == pytest.approx(sines[1], abs=line.beamwidths[0] / 4)
    assert found.confidence.min() > 0.9
