import weakref

import numpy as np
import pytest

from bahw.beams.beamformer import Beamformer
from bahw.config.impairments import ImpairmentSettings
from bahw.errors import InputError
from sim_backend import shortcut_noise
from sim_backend.channels import gaussian
from sim_backend.channels.build import make_channel
from sim_backend.shortcut import BeaconShortcut, unmodelled
from tests.support.emulation import (
    ARRAY_FLAWS,
    LINE,
    SAMPLE_FLAWS,
    power_db,
    random_weights,
    scenario_with,
)
from tests.support.iq_beacons import IqBeacons

BS, UE = Beamformer(LINE, 3), Beamformer(LINE, 2)
both_ways = pytest.mark.parametrize("way", [BeaconShortcut, IqBeacons])


def source(way, receiver=UE, **sections):
    scenario = scenario_with(**sections)
    return way(scenario, make_channel(scenario, "ue1", LINE, LINE, 3), BS, receiver, 4)


def patterns(slots, receiver=UE):
    rng = np.random.default_rng(0)
    return random_weights(rng, slots, BS), receiver.mixer @ random_weights(rng, slots, receiver)


@both_ways
def test_a_subcarrier_has_the_snr_of_the_reference_point(way):
    slots, path = 200, {"aod_deg": 0, "aoa_deg": 0}
    fingers = LINE.pencil(LINE.grid_deg()[::4]).sum(axis=0) / 8**0.5
    beacons = source(way, channel={"fading": "none", "paths": [path]})
    symbols = beacons.symbols(0, np.tile(fingers, (slots, 3, 1)), np.tile(fingers, (slots, 2, 1)))
    noise = symbols.var(axis=-1, ddof=1).mean()
    assert noise == pytest.approx(1, abs=0.02)
    assert np.mean(np.abs(symbols) ** 2) / noise - 1 == pytest.approx(0.912, abs=0.02)


def assert_agree(receiver=UE, **sections):
    """Each tooth has one phase of its own, set by where the PHY's windows start."""
    sections["channel"] |= {"snr_db": 40}
    short, long = (
        source(way, receiver, **sections).symbols(5, *patterns(6, receiver))
        for way in (BeaconShortcut, IqBeacons)
    )
    # The PHY's own noise estimate scales each slot.
    level = np.sqrt(
        np.sum(np.abs(short) ** 2, (1, 2, 3, 4)) / np.sum(np.abs(long) ** 2, (1, 2, 3, 4))
    )
    long *= level[:, None, None, None, None]
    turn = np.exp(1j * np.angle(np.sum(long * short.conj(), axis=(0, 2, 4), keepdims=True)))
    assert power_db(long - turn * short) - power_db(short) < -35
    return level


@pytest.mark.parametrize(
    "channel",
    [
        {"paths": [{}, {}, {}], "correlation": 0.8},
        {"paths": [{}, {"k_factor_db": 3, "aoa_spread_deg": 5}], "fading": "independent"},
        {"paths": [{"aod_rate_deg_s": 500}, {}], "blockages": [{"path": 1, "start_s": 0.008}]},
        {"model": "cdl", "cdl": {"profile": "D"}},
    ],
)
def test_the_iq_path_and_the_short_cut_agree(channel):
    assert assert_agree(channel=channel) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("channel", [{"paths": [{}, {}]}, {"model": "cdl"}])
def test_they_agree_with_doppler(channel):
    assert_agree(channel=channel | {"speed_m_s": 20, "fading": "none"})


def test_they_agree_on_flawed_subarrays():
    flaws = {"impairments": ARRAY_FLAWS}
    level = assert_agree(Beamformer(LINE, 4, "subarrays"), channel={}, bs=flaws, ue=flaws)
    assert level == pytest.approx(1, abs=0.1)


def test_they_agree_on_a_trace(outside_data):
    file = outside_data / "nist-qd" / "L-Room" / "qdOutput.json"
    trace = {"file": file, "start_step": 110, "frames_per_step": 2}
    assert_agree(channel={"model": "nist-qd", "trace": trace, "fading": "none"})


@both_ways
def test_no_path_leaves_noise(way):
    symbols = source(way, channel={"paths": []}).symbols(0, *patterns(20))
    assert power_db(symbols) == pytest.approx(0, abs=0.2)


def test_the_compiled_noise_is_the_plain_one():
    words = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 9000), np.int32)
    words[:, :5] = [0, 1, -1, 2**31 - 1, -(2**31)]
    plain, compiled = np.empty((2, 8000), np.complex64)
    gaussian.fill_with_noise(plain, words.ravel())
    shortcut_noise.fill_with_noise(compiled, words.ravel())
    assert np.abs(compiled - plain).max() < 1e-5


@both_ways
def test_slots_are_the_same_one_by_one(way):
    bs, ue = patterns(4)
    together = source(way, channel={"correlation": 0.5}).symbols(62, bs, ue)
    apart = source(way, channel={"correlation": 0.5})
    for slot in (3, 0, 2):
        (symbols,) = apart.symbols(62 + slot, bs[[slot]], ue[[slot]])
        assert symbols == pytest.approx(together[slot], abs=1e-4)


def test_a_long_run_over_many_rays_is_the_same_in_parts():
    bs, ue = patterns(100)
    beacons = source(BeaconShortcut, channel={"model": "cdl", "snr_db": 0, "speed_m_s": 3})
    whole, end = beacons.symbols(0, bs, ue), beacons.symbols(55, bs[55:], ue[55:])
    assert np.abs(whole[55:] - end).max() < 1e-3


def test_a_trial_frees_its_channel_without_the_garbage_collector():
    scenario = scenario_with(channel={"correlation": 0.5})
    channel = make_channel(scenario, "ue1", LINE, LINE)
    BeaconShortcut(scenario, channel, BS, UE, 1).symbols(0, *patterns(2))
    alive = weakref.ref(channel)
    del channel
    assert alive() is None


@pytest.mark.parametrize("node", ["bs", "ue"])
def test_a_synchronised_ue_keeps_its_signal_under_mild_flaws(node):
    def coherent_db(**sections):
        beacons = source(IqBeacons, channel={"snr_db": -10}, **sections)
        return power_db(beacons.symbols(0, *patterns(6)).mean(axis=-1))

    flawed_db = coherent_db(**{node: {"impairments": SAMPLE_FLAWS}})
    assert flawed_db == pytest.approx(coherent_db(), abs=0.3)


@pytest.mark.parametrize(
    ("way", "flaws", "holds"),
    [
        (BeaconShortcut, {}, True),
        (IqBeacons, {}, True),
        (BeaconShortcut, {"shared_reference": False}, False),
        (IqBeacons, {"shared_reference": False}, False),
        (BeaconShortcut, {"carrier_offset_hz": 1e3}, False),
        (BeaconShortcut, {"carrier_offset_hz": 1e3, "shared_reference": True}, True),
    ],
)
def test_only_a_shared_reference_holds_the_phase_between_slots(way, flaws, holds):
    beacons = source(way, channel={"snr_db": 30, "fading": "none"}, ue={"impairments": flaws})
    symbols = beacons.symbols(0, *(np.repeat(each, 40, axis=0) for each in patterns(1)))

    def coherence(axis):
        return np.mean(np.abs(symbols.mean(axis=axis)) ** 2) / np.mean(np.abs(symbols) ** 2)

    assert coherence(axis=-1) > 0.99
    assert coherence(axis=0) > 0.99 if holds else coherence(axis=0) < 0.15


def test_every_impairment_is_modelled_or_named():
    modelled = ARRAY_FLAWS | {"turned_deg": 90, "turned_elements": [0], "leakage_db": -20}
    faults = {"clip_dbfs": -40, "gain_control": 1, "ignored_beams": 1, "late_beams": 1}
    sampled = SAMPLE_FLAWS | faults | {"settling_s": 1e-6}
    assert {*modelled, *sampled, "shared_reference"} == set(ImpairmentSettings.model_fields)
    scenario = scenario_with(
        bs={"impairments": modelled},
        ues={"ue2": {"impairments": sampled, "channel": {"speed_m_s": 300}}},
    )
    assert unmodelled(scenario, "ue1") == []
    named = [f"ue.impairments.{key}" for key in sampled]
    assert unmodelled(scenario, "ue2") == [*named, "channel.speed_m_s"]


@both_ways
def test_bad_patterns_are_refused(way):
    bs, ue = patterns(2)
    with pytest.raises(InputError, match="UE patterns have shape"):
        source(way).symbols(0, bs, ue[:1])
    with pytest.raises(InputError, match="BS patterns hold NaN"):
        source(way).symbols(0, bs * np.nan, ue)
