import math

import numpy as np
import pytest
from scipy import stats

from bahw.antenna.uniform import LinearArray
from bahw.errors import InputError
from sim_backend.channels.build import check_channel
from tests.support.emulation import (
    LINE,
    best_pair,
    channel_with,
    ray_responses,
    scenario_with,
    truth_of,
)

TWO_PATHS = [{"aod_deg": 10, "aoa_deg": -20}, {"aod_deg": -40, "aoa_deg": 35, "power_db": -6}]


def drawn(**settings):
    return channel_with(paths=[{}] * 200, **settings).paths(0)


def test_powers_sum_to_the_snr_before_beamforming():
    power = channel_with(paths=TWO_PATHS, snr_db=-20).paths(0).power
    assert power.sum() == pytest.approx(0.01)
    assert 10 * np.log10(power[1] / power[0]) == pytest.approx(-6)


@pytest.mark.parametrize("view_deg", [90, 40])
def test_drawn_angles_are_uniform_in_sine_and_delays_fill_the_prefix(view_deg):
    paths = drawn(field_of_view_deg=view_deg)
    for angles_deg in (paths.aod_deg, paths.aoa_deg):
        sines = np.sin(np.radians(angles_deg)) / np.sin(np.radians(view_deg))
        assert np.abs(sines).max() <= 1
        assert stats.kstest(sines, "uniform", (-1, 2)).pvalue > 0.01
    assert 0.95 < paths.delay_s.max() / scenario_with().phy.prefix_s <= 1


def test_drawn_delays_can_be_kept_to_those_of_a_room():
    assert 29e-9 < drawn(max_delay_s=30e-9).delay_s.max() <= 30e-9


def test_on_grid_paths_reach_every_cell_in_view_and_given_angles_snap():
    arrays = (LinearArray(8), LinearArray(8))
    for view_deg, cells in ((90, arrays[0].grid_deg()), (30, arrays[0].grid_deg()[2:7])):
        paths = drawn(on_grid=True, arrays=arrays, field_of_view_deg=view_deg)
        assert np.unique(paths.aod_deg) == pytest.approx(cells)
    snapped = best_pair(channel_with(on_grid=True, paths=[{"aod_deg": 29, "aoa_deg": 1}]))
    assert snapped == pytest.approx((30, 0))


def test_each_ue_and_seed_has_its_own_channel_and_keeps_it():
    def pair(**which):
        return best_pair(channel_with(**which))

    assert pair() == pair()
    assert len({pair(), pair(seed=2), pair(ue_id="ue2")}) == 3


def test_fixing_one_angle_moves_no_other():
    assert best_pair(channel_with(paths=[{"aod_deg": 5}]))[1] == best_pair(channel_with())[1]


@pytest.mark.parametrize(("fading", "across"), [("common", 1), ("independent", 0)])
def test_fading_across_teeth_and_frames(fading, across):
    channel = channel_with(fading=fading, correlation=0.6, snr_db=0, paths=[{"delay_s": 0}])
    teeth_hz = scenario_with().phy.combs.ravel() * 480e3
    rho = np.array([ray_responses(channel, frame, teeth_hz)[0] for frame in range(3000)])
    assert np.abs(rho.T @ rho.conj() / 3000 - np.maximum(np.eye(9), across)).max() < 0.1
    assert np.mean(rho[1:] * rho[:-1].conj()) == pytest.approx(0.6, abs=0.07)


def test_a_delay_turns_the_phase_down_the_band():
    channel = channel_with(fading="none", paths=[{"delay_s": 100e-9}])
    ((low, high),) = ray_responses(channel, 7, np.array([0, 2.5e6]))
    assert high / low == pytest.approx(-1j)


def test_a_rician_path_has_its_k_factor():
    rho = channel_with(paths=[{"k_factor_db": 6}], snr_db=0).gains(0, 8000).ravel()
    assert 10 * np.log10(abs(rho.mean()) ** 2 / rho.var()) == pytest.approx(6, abs=0.3)
    assert np.mean(np.abs(rho) ** 2) == pytest.approx(1, abs=0.03)


def test_a_cluster_has_its_rms_spread_and_costs_pencil_gain():
    cluster = {"aod_deg": 10, "aoa_deg": 0, "aod_spread_deg": 2, "aoa_spread_deg": 8}
    channel = channel_with(paths=[cluster], snr_db=0)
    paths = channel.paths(0)
    assert (paths.aod_deg.mean(), paths.aod_deg.std()) == pytest.approx((10, 2), abs=0.01)
    assert paths.aoa_deg.std() == pytest.approx(8, abs=0.01)
    assert truth_of(channel).snr_db(*best_pair(channel)) < 30.1 - 5
    direct = channel_with(paths=[cluster | {"k_factor_db": 0}], snr_db=0).paths(0)
    assert (direct.aod_deg[0], direct.power[0], direct.power.sum()) == pytest.approx((10, 0.5, 1))


def test_doppler_follows_the_angle_between_travel_and_arrival():
    paths = [{"aoa_deg": 30}, {"aoa_deg": -60}, {"aoa_deg": 90}]
    channel = channel_with(paths=paths, speed_m_s=1, heading_deg=30, fading="none")
    doppler_hz = 233.495 * np.array([1, 0, 0.5])
    assert channel.paths(0).doppler_hz == pytest.approx(doppler_hz, abs=0.01)
    before, after = channel.gains(1000, 2)[:, 0]
    assert np.angle(after / before) == pytest.approx(2 * np.pi * doppler_hz * 1e-3, abs=1e-4)


def test_a_path_moves_at_its_rate_and_folds_back_behind_the_array():
    path = {"aod_deg": 0, "aoa_deg": 60, "aod_rate_deg_s": -5, "aoa_rate_deg_s": 20}
    channel = channel_with(paths=[path])
    assert best_pair(channel, 1000) == pytest.approx((-5, 80))
    assert best_pair(channel, 2000) == pytest.approx((-10, 80))
    assert truth_of(channel, 1000).loss_db(0, 60) > 10


def test_a_blockage_hands_the_lead_to_the_next_path_for_its_time():
    blockage = {"path": 0, "start_s": 0.1, "stop_s": 0.25, "loss_db": 20}
    channel = channel_with(paths=TWO_PATHS, blockages=[blockage])
    best_aod = [best_pair(channel, frame)[0] for frame in (99, 100, 249, 250)]
    assert best_aod == pytest.approx([10, -40, -40, 10], abs=0.02)
    assert truth_of(channel).snr_db(10, -20) - truth_of(channel, 100).snr_db(
        10, -20
    ) == pytest.approx(20, abs=0.01)
    assert list(channel.spans(90, 200)) == [(90, 10), (100, 150), (250, 40)]


def test_a_blockage_without_path_or_end_takes_everything_for_ever():
    power = channel_with(paths=TWO_PATHS, snr_db=0, blockages=[{"start_s": 1}]).paths(10**9).power
    assert power.sum() == pytest.approx(1e-3)


def test_no_path_has_no_best_pair():
    channel = channel_with(paths=[])
    assert best_pair(channel) is None
    assert (truth_of(channel).snr_db(0, 0), truth_of(channel).loss_db(0, 0)) == (
        -math.inf,
        math.inf,
    )
    assert ray_responses(channel, 0, np.zeros(3)).shape == (0, 3)


def test_one_path_gives_the_full_array_gain_and_the_grid_costs_3_9_db_a_side():
    channel = channel_with(paths=[{"aod_deg": 0, "aoa_deg": 0}])
    half_cell_deg = np.degrees(np.arcsin(1 / 32))
    assert truth_of(channel).snr_db(0, 0) == pytest.approx(-33 + 10 * np.log10(32 * 32), abs=1e-4)
    assert truth_of(channel).loss_db(half_cell_deg, 0) == pytest.approx(3.92, abs=0.01)


@pytest.mark.parametrize(
    "arrays",
    [
        (LINE, LINE),
        (LinearArray(1), LinearArray(8, 0.47)),
        (LinearArray(6, 1.3), LinearArray(3, 0.1)),
    ],
)
@pytest.mark.parametrize(
    "settings", [{"paths": [{}] * 12}, {"model": "cdl", "cdl": {"profile": "C"}}]
)
def test_no_pair_on_a_fine_grid_beats_the_best_pair(arrays, settings):
    fine_deg = np.degrees(np.arcsin(np.linspace(-1, 1, 801)))
    for seed in range(6):
        channel = channel_with(seed, arrays=arrays, **settings)
        paths = channel.paths(0)
        leaving = arrays[0].gain(arrays[0].pencil(fine_deg), paths.aod_deg)
        arriving = arrays[1].gain(arrays[1].pencil(fine_deg), paths.aoa_deg)
        finest_db = 10 * np.log10(((leaving * paths.power) @ arriving.T).max())
        assert -0.001 < truth_of(channel).snr_db(*best_pair(channel)) - finest_db < 0.02


@pytest.mark.parametrize("arrays", [(LINE, LINE), (LinearArray(6, 1.3), LinearArray(9, 0.3))])
def test_in_a_still_channel_the_truth_is_the_power_received_over_the_band(arrays):
    cdl = {"profile": "A", "delay_spread_s": 2e-9}
    channel = channel_with(arrays=arrays, model="cdl", cdl=cdl, fading="none")
    paths, band_hz = channel.paths(0), 2048 * 480e3
    coefficients = ray_responses(channel, 0, band_hz * (np.arange(200) - 99.5) / 200)

    def received_db(aods_deg, aoas_deg):
        leaving = arrays[0].pencil(aods_deg) @ paths.departures(arrays[0]).conj().T
        arriving = arrays[1].pencil(aoas_deg).conj() @ paths.arrivals(arrays[1]).T
        return 10 * np.log10(np.mean(np.abs((leaving * arriving) @ coefficients) ** 2, axis=-1))

    pairs = np.column_stack([paths.aod_deg, paths.aoa_deg])
    best = best_pair(channel)
    for pair in (best, *pairs[::40]):
        assert truth_of(channel).snr_db(*pair) == pytest.approx(received_db(*pair), abs=0.05)
    assert truth_of(channel).snr_db(*best) > received_db(*pairs.T).max() - 0.05


def test_the_best_pair_is_the_path_and_not_its_grating_lobe():
    wide = LinearArray(16, 1.0)
    channel = channel_with(arrays=(wide, wide), paths=TWO_PATHS[::-1], blockages=[{"path": 1}])
    assert best_pair(channel) == pytest.approx((-40, 35), abs=0.02)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"channel": {"paths": [{"delay_s": 6e-7}]}}, "600 ns, beyond the cyclic prefix of 520"),
        ({"channel": {"model": "cdl", "cdl": {"delay_spread_s": 1e-7}}}, "cdl.delay_spread_s"),
        ({"channel": {"blockages": [{"path": 1}]}}, "names path 1"),
        ({"ue": {"impairments": {"dead_elements": [32]}}}, "use 0 to 31"),
        (
            {"channel": {"model": "cdl", "fading": "independent"}, "frame": {"comb_size": 80}},
            "set channel.fading to common",
        ),
    ],
)
def test_an_impossible_channel_is_refused(sections, words):
    with pytest.raises(InputError, match=words):
        check_channel(scenario_with(**sections), "ue1")
