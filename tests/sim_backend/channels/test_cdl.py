import json

import numpy as np
import pytest

from sim_backend.channels.build import check_channel
from sim_backend.channels.cdl_tables import PROFILES, RAY_OFFSETS
from tests.support.emulation import best_pair, channel_with, scenario_with


def cdl(profile, seed=1, **settings):
    return channel_with(seed, model="cdl", cdl={"profile": profile}, snr_db=0, **settings)


@pytest.mark.parametrize("name", PROFILES)
def test_the_tables_match_the_published_ones(name, outside_data):
    published = json.loads((outside_data / "3gpp-cdl" / f"CDL-{name}.json").read_text())
    columns = [published[key] for key in ("delays", "powers", "aod", "aoa", "zod", "zoa")]
    assert PROFILES[name].rows == tuple(zip(*columns, strict=True))
    assert PROFILES[name].spreads_deg == tuple(
        published[k] for k in ("cASD", "cASA", "cZSD", "cZSA")
    )
    assert PROFILES[name].line_of_sight == published["los"]


def test_the_ray_offsets_have_unit_spread():
    assert (len(RAY_OFFSETS), np.std(RAY_OFFSETS)) == pytest.approx((20, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "rays"), [("A", 460), ("B", 460), ("C", 480), ("D", 261), ("E", 281)]
)
def test_each_profile_has_its_rays_power_and_delay_spread(name, rays):
    check_channel(scenario_with(channel={"model": "cdl", "cdl": {"profile": name}}), "ue1")
    paths = cdl(name).paths(0)
    assert (len(paths.power), paths.power.sum()) == pytest.approx((rays, 1))
    spread_s = np.sqrt(paths.power @ (paths.delay_s - paths.power @ paths.delay_s) ** 2)
    assert spread_s == pytest.approx(10e-9, rel=0.01)


def test_the_direct_ray_does_not_fade_and_is_projected_on_the_array():
    channel = cdl("D", bs_facing_deg=-30, ue_facing_deg=180)
    direct, scattered = np.abs(channel.gains(0, 50)[:, 0, :2]).T
    assert direct.std() < 1e-6 < scattered.std()
    aod_deg = np.degrees(np.arcsin(np.sin(np.radians(98.5)) / 2))
    assert best_pair(channel) == pytest.approx((aod_deg, 0), abs=0.02)


def test_left_alone_the_arrays_face_anywhere_that_keeps_the_strongest_cluster_in_view():
    pairs = np.array([best_pair(cdl("E", seed, field_of_view_deg=45)) for seed in range(40)])
    assert np.abs(pairs).max() < 45
    assert (np.ptp(pairs, axis=0) > 70).all()


def test_without_fading_only_speed_changes_the_channel():
    def drift(speed_m_s):
        first, later = cdl("A", fading="none", speed_m_s=speed_m_s).gains(0, 6)[::5, 0]
        return np.sum(np.abs(later - first) ** 2)

    assert drift(0) == 0
    assert drift(0.01) < 0.01 < 0.5 < drift(1)
