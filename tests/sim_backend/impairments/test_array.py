import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from tests.support.emulation import RadioPair, best_pair, tone, truth_of

both_ways = pytest.mark.parametrize("direction", ["transmit", "receive"])


def responses(direction, flaws, weights, angle_deg=0, **channel):
    """The UE's voltage gain for each row of weights, toward a path at one angle."""
    array = Beamformer(LinearArray(weights.shape[1]))
    channel = {"paths": [{"aoa_deg": angle_deg}]} | channel
    bench = RadioPair(ue=array, ue_flaws=flaws, channel=channel)
    way = bench.uplink if direction == "transmit" else bench.downlink
    gains = []
    for row in weights:
        bench.ue.set_weights(0, direction, row[None])
        gains.append(way(tone(0, 1), 1).item() / 0.25)
    return np.array(gains)


@both_ways
def test_element_errors_have_their_rms(direction):
    gains = responses(direction, {"gain_error_db": 1.5, "phase_error_deg": 20}, np.eye(256))
    assert np.std(20 * np.log10(np.abs(gains))) == pytest.approx(1.5, rel=0.12)
    assert np.std(np.angle(gains / gains.mean(), deg=True)) == pytest.approx(20, rel=0.12)


@both_ways
def test_dead_elements_are_silent_and_cost_gain(direction):
    weights = np.vstack([np.eye(8), LinearArray(8).pencil(0)])
    gains = np.abs(responses(direction, {"dead_elements": [1, 6]}, weights))
    assert gains == pytest.approx([1, 0, 1, 1, 1, 1, 0, 1, 6 / 8**0.5], abs=1e-3)


@both_ways
def test_coupling_adds_the_neighbours_wave_half_a_turn_late(direction):
    first_element = np.array([[1.0, 0]])
    gains = [responses(direction, {"coupling_db": -20}, first_element, deg) for deg in (0, 30, 90)]
    assert np.abs(gains).ravel() == pytest.approx([0.9, 1.01**0.5, 1.1], abs=1e-3)


@both_ways
def test_the_element_pattern_weakens_paths_off_broadside(direction):
    flaws, one = {"element_pattern_exponent": 2}, np.ones((1, 1))
    gains = [responses(direction, flaws, one, deg) for deg in (0, 60, 90)]
    assert 20 * np.log10(np.abs(gains).ravel()) == pytest.approx([0, -6.02, -30], abs=0.02)


def test_the_element_pattern_changes_which_path_is_best_and_hides_what_is_behind():
    def truth(flaws, **channel):
        return RadioPair(
            ue=Beamformer(LinearArray(32)), ue_flaws=flaws, channel=channel
        ).medium.channel("ue1")

    patch, paths = (
        {"element_pattern_exponent": 2},
        [{"aoa_deg": 70}, {"aoa_deg": 5, "power_db": -3}],
    )
    assert best_pair(truth({}, paths=paths))[1] == pytest.approx(70, abs=0.1)
    assert best_pair(truth(patch, paths=paths))[1] == pytest.approx(5, abs=0.1)
    turning = truth(patch, paths=[{"aoa_deg": 0, "aoa_rate_deg_s": 180}])
    assert truth_of(turning).snr_db(0, 0) - truth_of(turning, 1000).snr_db(0, 0) == pytest.approx(
        30
    )
