import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.errors import InputError
from sim_backend.channels.build import make_channel
from sim_backend.medium.medium import NOISE_POWER
from sim_backend.shortcut import BeaconShortcut
from tests.support.emulation import RadioPair, power_db, scenario_with, tone
from tests.support.iq_beacons import IqBeacons

LINE = Beamformer(LinearArray(8))
NULL_DEG = 30.0  # of a beam that looks at the path at broadside


def gains_db(bench, angles_deg):
    """What the UE hears 1 us after each command, with a command every millisecond."""
    heard = []
    for step, angle_deg in enumerate(angles_deg):
        bench.ue.set_weights(step * 10**6, "receive", LINE.pencil(angle_deg))
        heard.append(power_db(bench.downlink(tone(5, 64), 64, step * 10**6 + 1000)))
    return np.array(heard) - power_db(tone(5, 64))


def test_a_clipped_capture_stays_inside_its_rails():
    bench = RadioPair(ue_flaws={"clip_dbfs": -20})
    bench.bs.transmit(0, tone(5, 64))
    assert np.abs(bench.ue.capture(0, 64).view(np.float32)).max() == pytest.approx(0.1)


@pytest.mark.parametrize(("share", "left_db"), [(0, 40), (0.25, 30), (1, 0)])
def test_automatic_gain_takes_its_share_of_the_level(share, left_db):
    bench = RadioPair(ue_flaws={"gain_control": share}, channel={"snr_db": 40})
    bench.bs.transmit(0, tone(5, 64))
    level_db = power_db(bench.ue.capture(0, 640)) - 10 * np.log10(NOISE_POWER)
    assert level_db == pytest.approx(left_db, abs=0.05)


def test_leakage_fills_a_null_to_its_level_below_the_aligned_beams():
    bench = RadioPair(ue=LINE, ue_flaws={"leakage_db": -15})
    assert gains_db(bench, [NULL_DEG]) == pytest.approx(9.03 - 15, abs=0.01)


@pytest.mark.parametrize("wiring", ["full", "subarrays"])
def test_the_short_cut_leaks_as_the_medium_does(wiring):
    end = Beamformer(LinearArray(8), 2, wiring)
    sections = {"bs": {"chains": 2}, "ue": {"impairments": {"leakage_db": -10, "turned_deg": 70}}}
    scenario = scenario_with(channel={"snr_db": 30, "fading": "none"}, **sections)
    channel = make_channel(scenario, "ue1", end.array, end.array)
    beams = end.streams(end.pencil(8.0))[None]
    short, long = (
        np.abs(way(scenario, channel, end, end, 1).symbols(0, beams, beams).mean(axis=-1))
        for way in (BeaconShortcut, IqBeacons)
    )
    assert np.allclose(short / short.max(), long / long.max(), atol=0.01)


@pytest.mark.parametrize(
    ("flaws", "loud"),
    [
        ({}, [False, True, False, False]),
        ({"ignored_beams": 1}, [True, True, True, True]),
        ({"late_beams": 1}, [True, False, True, False]),
        ({"settling_s": 1e-4}, [True, False, True, False]),
    ],
)
def test_an_array_may_ignore_commands_or_obey_late(flaws, loud):
    heard_db = gains_db(RadioPair(ue=LINE, ue_flaws=flaws), [NULL_DEG, 0, NULL_DEG, NULL_DEG])
    assert (heard_db > 0).tolist() == loud


def test_a_share_of_the_beams_comes_late():
    heard_db = gains_db(RadioPair(ue=LINE, ue_flaws={"late_beams": 0.3}), [0, NULL_DEG] * 150)
    assert np.mean(heard_db[1::2] > 0) == pytest.approx(0.3, abs=0.1)


def test_half_an_array_turned_over_has_a_null_where_it_points():
    assert gains_db(RadioPair(ue=LINE, ue_flaws={"turned_deg": 180}), [0]) < -60
    flaws = {"turned_deg": 180, "turned_elements": [0, 1]}
    assert gains_db(RadioPair(ue=LINE, ue_flaws=flaws), [0]) == pytest.approx(3.01, abs=0.01)


def test_an_element_that_is_not_there_cannot_turn():
    with pytest.raises(InputError, match="turned_elements of ue1 names element 8"):
        RadioPair(ue=LINE, ue_flaws={"turned_elements": [8]})
