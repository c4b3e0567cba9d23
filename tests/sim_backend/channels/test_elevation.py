import numpy as np
import pytest

import bahw
from bahw import LinearArray, PlanarArray
from sim_backend.channels.build import make_channel

PANEL, LINE = PlanarArray(4, 4), LinearArray(4)


def paths(*changes, arrays=(PANEL, PANEL), seed=1, frame=0):
    scenario = bahw.load_scenario("planar", changes)
    return make_channel(scenario, "ue1", *arrays, seed).paths(frame)


def test_a_panel_sees_both_angles_and_a_line_only_the_cone():
    given = "{aod_deg: 30, aod_elevation_deg: 60, aoa_deg: 30, aoa_elevation_deg: 60}"
    seen = paths(f"channel.paths=[{given}]", arrays=(PANEL, LINE))
    assert (*seen.aod_deg, *seen.aod_elevation_deg) == pytest.approx((30, 60))
    assert (*np.sin(np.radians(seen.aoa_deg)), *seen.aoa_elevation_deg) == pytest.approx((0.25, 0))
    np.testing.assert_allclose(seen.departures(PANEL)[0], PANEL.steering(30, 60), atol=1e-5)
    np.testing.assert_allclose(seen.arrivals(LINE)[0], LINE.steering(seen.aoa_deg[0]), atol=1e-5)


def test_elevations_are_drawn_within_the_view_and_only_for_an_array_that_steers_in_them():
    drawn = [paths(arrays=(PANEL, LINE), seed=seed) for seed in range(40)]
    assert 25 < max(abs(seen.aod_elevation_deg[0]) for seen in drawn) <= 30
    assert not any(seen.arrival.elevation_deg.any() for seen in drawn)


def test_a_path_on_the_grid_of_a_panel_gets_the_full_gain_of_one_cell():
    for seed in range(5):
        responses = paths("channel.on_grid=true", seed=seed).departures(PANEL)
        assert np.abs(PANEL.grid().responses @ responses[0].conj()).max() == pytest.approx(16)


def test_a_path_spreads_and_moves_in_elevation():
    given = "{aod_elevation_deg: 5, aod_elevation_spread_deg: 3, aod_elevation_rate_deg_s: 100}"
    seen = paths(f"channel.paths=[{given}]", frame=100)
    risen = 100 * 100 * bahw.load_scenario("planar").frame_ns / 1e9
    assert seen.aod_elevation_deg.mean() == pytest.approx(5 + risen)
    assert seen.aod_elevation_deg.std() == pytest.approx(3, rel=0.01)


def test_a_cdl_channel_has_the_zeniths_of_the_standard():
    seen = paths("channel.model=cdl", "channel.cdl.profile=D")  # Table 7.7.1-4: 98.5 and 81.5
    assert (seen.aod_elevation_deg[0], seen.aoa_elevation_deg[0]) == pytest.approx((-8.5, 8.5))


def test_an_element_pattern_tells_behind_from_in_front():
    patches = PlanarArray(4, 4, element_pattern="3gpp")
    turned = ("channel.model=cdl", "channel.cdl.profile=D", "channel.bs_facing_deg=180")
    seen = paths(*turned, arrays=(patches, PANEL))
    np.testing.assert_allclose(np.abs(seen.departures(patches)[0]) ** 2, 1e-3, rtol=1e-4)
