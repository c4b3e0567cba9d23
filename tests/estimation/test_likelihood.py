"""The estimator against channels written straight from the equation."""

import pickle

import numpy as np
import pytest

import bahw
from tests.support.listening import ARRAY, BS, UE, listen, streams
from tests.support.plain_channel import REFERENCE_SNR_DB, PlainChannel, gaussian

THREE_PATHS_DB = REFERENCE_SNR_DB - 2.4 - np.array([0, 3, 6])
BENCH_DB = REFERENCE_SNR_DB + 63


def draw(seed, slots, snrs_db=(REFERENCE_SNR_DB,), ends=(BS, UE), kind="constant-modulus", **how):
    rng = np.random.default_rng(seed)
    channel = PlainChannel.draw(rng, ends[0].array, ends[1].array, snrs_db, **how)
    bs, ue = (streams(end, slots, 2 * seed + side, kind) for side, end in enumerate(ends))
    return rng, channel, bs, ue


def flawed(rng, weights):
    """1 dB and 10 degrees of error on each element, unknown to the estimator."""
    errors = rng.standard_normal((2, weights.shape[-1]))
    return weights * np.exp(0.115 * errors[0] + 0.175j * errors[1])


def good_and_sure(trials, heard=PlainChannel.symbols, noise_power=1.0, **case):
    """The shares of trials within 3 dB and with a confidence of 0.95. No sure one is far off."""
    outcomes = []
    for seed in range(trials):
        rng, channel, bs, ue = draw(seed, **case)
        found = bahw.align(
            bs,
            ue,
            heard(channel, rng, bs, ue),
            noise_power=noise_power,
            bs_spacing=channel.bs.spacing,
            ue_spacing=channel.ue.spacing,
        )
        outcomes.append((channel.loss_db(found) <= 3, found.confidence >= 0.95))
    good, sure = np.array(outcomes).T
    assert (sure & ~good).sum() <= 1 + sure.sum() // 20
    return good.mean(), sure.mean()


@pytest.mark.parametrize("fading", ["common", "independent", "none"])
def test_one_path_off_the_grid_takes_twenty_slots(fading):
    good, sure = good_and_sure(30, slots=20, fading=fading)
    assert good >= 0.93
    assert sure >= 0.8


def test_the_strongest_of_three_paths_takes_forty_slots():
    assert good_and_sure(40, slots=40, snrs_db=THREE_PATHS_DB)[0] >= 0.85


def test_a_weak_path_is_found_in_the_end():
    assert min(good_and_sure(8, slots=400, snrs_db=[REFERENCE_SNR_DB - 12])) >= 0.75


@pytest.mark.parametrize("fading", ["common", "none"])
@pytest.mark.parametrize("powers_db", [[0], [0, -3, -6]])
def test_flawed_arrays_on_a_bench(fading, powers_db):
    def heard(channel, rng, bs, ue):
        return channel.symbols(rng, flawed(rng, bs), flawed(rng, ue))

    snrs_db = BENCH_DB + np.array(powers_db)
    good, sure = good_and_sure(12, heard, None, slots=40, snrs_db=snrs_db, fading=fading)
    assert good >= 0.9
    assert sure >= 0.5


@pytest.mark.parametrize("noise_power", [None, 0])
@pytest.mark.parametrize("kind", ["paper", "constant-modulus"])
def test_noiseless_input_with_exact_nulls(kind, noise_power):
    def heard(channel, rng, bs, ue):
        sent = bs @ ARRAY.response(channel.aods[0]).conj()
        gathered = ue.conj() @ ARRAY.response(channel.aoas[0])
        return np.einsum("ti,tj,fs->tijfs", sent, gathered, np.ones((3, 14)))

    assert min(good_and_sure(8, heard, noise_power, slots=40, kind=kind, on_grid=True)) == 1


def test_one_symbol_a_slot_needs_no_noise_power():
    def heard(channel, rng, bs, ue):
        return channel.symbols(rng, bs, ue, repeats=1)

    assert min(good_and_sure(10, heard, None, slots=25, snrs_db=[REFERENCE_SNR_DB + 12])) >= 0.9


@pytest.mark.parametrize("turns", [np.arange(14) / 14, np.random.default_rng(1).random(14)])
def test_shorter_sums_take_over_when_the_phase_does_not_hold(turns):
    def heard(channel, rng, bs, ue):
        return channel.symbols(rng, bs, ue) * np.exp(2j * np.pi * turns)

    assert min(good_and_sure(10, heard, None, slots=40, snrs_db=[REFERENCE_SNR_DB + 5])) >= 0.9


@pytest.mark.parametrize("phases", [1, 30])
@pytest.mark.parametrize("snr_db", [REFERENCE_SNR_DB, BENCH_DB])
def test_the_chains_need_not_be_in_phase(phases, snr_db):
    def heard(channel, rng, bs, ue):
        return channel.symbols(rng, bs, ue) * np.exp(2j * np.pi * rng.random((phases, 1, 2, 1, 1)))

    assert min(good_and_sure(30, heard, slots=30, snrs_db=[snr_db])) >= 0.8


@pytest.mark.parametrize("noise", [0, 1])
def test_a_chain_with_a_loose_cable_is_left_out_and_named(noise, caplog):
    def heard(channel, rng, bs, ue):
        symbols = channel.symbols(rng, bs, ue)
        symbols[:, :, 1] = noise * gaussian(rng, *symbols[:, :, 1].shape)
        return symbols

    assert min(good_and_sure(200, heard, None, slots=40, snrs_db=[REFERENCE_SNR_DB + 13])) >= 0.95
    assert "receive chain 1 (from 0) hears no beacon" in caplog.text


def test_an_unlucky_chain_is_not_called_dead(caplog):
    for seed in range(60):
        rng, channel, bs, ue = draw(seed, 40, [30], kind="paper", on_grid=True)
        bahw.align(bs, ue, channel.symbols(rng, bs, ue))
    assert "hears no beacon" not in caplog.text


def test_a_chain_that_looks_elsewhere_is_not_taken_for_a_dead_one(caplog):
    rng, channel, bs, _ = draw(4, 40, [40])
    channel.aoas[0] = 0
    ue = np.tile(ARRAY.pencil([0, 30]), (40, 1, 1))
    bahw.align(bs, ue, channel.symbols(rng, bs, ue))
    assert "hears no beacon" not in caplog.text


@pytest.mark.parametrize(("spacing", "chains"), [(0.25, 1), (0.4, 3), (0.7, 4), (2.0, 2)])
def test_other_spacings_and_numbers_of_chains(spacing, chains):
    ends = [bahw.Beamformer(bahw.LinearArray(size, spacing), chains) for size in (16, 13)]
    assert min(good_and_sure(8, slots=60, snrs_db=[30], ends=ends)) >= 0.85


@pytest.mark.parametrize("sine", [-1, -0.99, 0.99, 1])
def test_endfire(sine):
    rng, channel, bs, ue = draw(1, 30)
    channel.aods[0] = channel.aoas[0] = sine
    found = bahw.align(bs, ue, channel.symbols(rng, bs, ue))
    assert channel.loss_db(found) < 0.5
    assert found.confidence > 0.95


def test_paths_snr_and_map_describe_the_channel():
    rng, channel, bs, ue = draw(2, 200, [30, 24], fading="independent")
    found = bahw.align(bs, ue, channel.symbols(rng, bs, ue))
    sines = np.sin(np.radians([(path.aod_deg, path.aoa_deg) for path in found.paths]))
    np.testing.assert_allclose(sines, np.transpose([channel.aods, channel.aoas]), atol=0.005)
    assert [path.snr_db for path in found.paths] == pytest.approx([30, 24], abs=1)
    assert found.snr_db == found.paths[0].snr_db
    truth = channel.power(ARRAY.grid_deg(2), ARRAY.grid_deg(2))
    np.testing.assert_allclose(found.power_map, truth, atol=0.25 * truth.max())


def test_either_of_two_equal_paths_will_do():
    assert min(good_and_sure(10, slots=60, snrs_db=[30, 30])) >= 0.9


def test_two_paths_in_one_beam_beat_a_stronger_one():
    rng, channel, bs, ue = draw(3, 200, [30, 30, 31])
    channel.aods[:], channel.aoas[:] = [0.3, 0.32, -0.5], [0.1, 0.11, 0.7]
    assert channel.loss_db(bahw.align(bs, ue, channel.symbols(rng, bs, ue))) < 0.5


def test_directions_never_listened_to_keep_the_confidence_down():
    rng, channel, bs, _ = draw(4, 60)
    channel.aoas[0] = 0.02
    ue = ARRAY.pencil(rng.uniform(-5, 5, (60, 2)))
    found = bahw.align(bs, ue, channel.symbols(rng, bs, ue), noise_power=1)
    assert channel.loss_db(found) < 1
    assert found.confidence < 0.8


@pytest.mark.parametrize("glitch", [0, 1e6])
def test_one_wild_slot_does_no_harm(glitch):
    def heard(channel, rng, bs, ue):
        symbols = channel.symbols(rng, bs, ue)
        symbols[7] = glitch * gaussian(rng, *symbols[7].shape)
        return symbols

    assert good_and_sure(10, heard, None, slots=30)[0] >= 0.9


@pytest.mark.parametrize("adaptive", [False, True])
def test_noise_is_never_a_link(adaptive):
    for seed in range(3):
        rng, channel, *_ = draw(seed, 1, [-200])
        found = list(listen(bahw.Aligner(32, 32), channel, rng, 120, seed, adaptive=adaptive))
        assert max(each.confidence for each in found) < 0.8
        assert not found[-1].paths


def stops(trials, snrs_db, ends=(BS, UE), adaptive=True, **how):
    """Each trial's first slot with a confidence of 0.95, and its loss then."""
    outcomes = []
    for seed in range(trials):
        rng, channel, *_ = draw(seed, 1, snrs_db, ends, **how)
        aligner = bahw.Aligner(channel.bs.elements, channel.ue.elements, noise_power=1)
        found = enumerate(listen(aligner, channel, rng, 150, seed, ends, adaptive), 1)
        slot, sure = next((slot, each) for slot, each in found if each.confidence >= 0.95)
        outcomes.append((slot, channel.loss_db(sure)))
    return np.array(outcomes).T


def test_adaptive_patterns_stop_sooner_and_rightly():
    slots, losses_db = stops(20, [REFERENCE_SNR_DB])
    assert (losses_db <= 3).mean() >= 0.95
    assert slots.mean() < 0.9 * stops(20, [REFERENCE_SNR_DB], adaptive=False)[0].mean()


def test_stopping_is_honest_in_multipath():
    assert (stops(25, THREE_PATHS_DB)[1] <= 3).mean() >= 0.92


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("bs_elements", [1, 8])
def test_small_subarrays_on_a_bench_are_sure_within_a_few_slots(bs_elements, adaptive):
    ends = [
        bahw.Beamformer(bahw.LinearArray(size), min(size, 2), "subarrays", phase_bits=7)
        for size in (bs_elements, 8)
    ]
    slots, losses_db = stops(8, [45], ends, adaptive, fading="none")
    assert slots.max() <= 12
    assert losses_db.max() < 1.5


@pytest.mark.parametrize(("amplitude", "sure"), [(30, True), (0, False)])
def test_a_cable_between_two_single_antennas_is_told_from_noise(amplitude, sure):
    weights = np.ones((20, 1, 1))
    symbols = amplitude + gaussian(np.random.default_rng(3), 20, 1, 1, 3, 14)
    assert (bahw.align(weights, weights, symbols).confidence >= 0.95) == sure


def test_one_antenna_is_at_broadside():
    rng, channel, bs, ue = draw(5, 10, [30], (bahw.Beamformer(bahw.LinearArray(1)), UE))
    assert bahw.align(bs, ue, channel.symbols(rng, bs, ue)).aod_deg == 0


@pytest.mark.parametrize("wiring", ["full", "subarrays"])
@pytest.mark.parametrize("spacing", [0.1, 0.5, 1.5])
def test_proposals_lose_nothing_on_the_hardware(wiring, spacing):
    ue = bahw.Beamformer(bahw.LinearArray(8, spacing), 4, wiring, 3, "per-element")
    estimator = bahw.Aligner(32, 8, ue_spacing=spacing).estimator
    wanted = estimator.propose(streams(BS, 1, 0)[0], ue, 2, np.random.default_rng(0))
    np.testing.assert_allclose(ue.realise(wanted), wanted, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(wanted, axis=1), 1)


def test_a_memory_follows_a_moving_path():
    rng, channel, *_ = draw(6, 1)
    channel.aods[0] = channel.aoas[0] = 0.95  # and on through endfire
    losses_db = []
    for found in listen(bahw.Aligner(32, 32, memory_slots=60), channel, rng, 200, 6):
        losses_db.append(channel.loss_db(found, 4))
        channel.aods += 2 / 32 / 100
        channel.aoas += 2 / 32 / 100
    assert np.quantile(losses_db[30:], 0.95) < 3


def test_after_a_blockage_the_next_best_path_takes_over():
    rng, channel, *_ = draw(7, 1, [25, 18])
    aligner = bahw.Aligner(32, 32, memory_slots=300)
    before = list(listen(aligner, channel, rng, 80, 7))[-1]
    aligner.estimator.memory_slots = 60
    channel.snr[0] /= 1000
    assert channel.loss_db(before) > 10
    assert channel.loss_db(before.paths[1]) < 1
    after = list(listen(aligner, channel, rng, 70, 8))
    assert max(channel.loss_db(found, 4) for found in after[20:]) < 3
    assert after[-1].confidence > 0.95


def test_the_state_stops_growing_with_a_memory():
    rng, channel, *_ = draw(8, 1)
    aligner = bahw.Aligner(32, 32, memory_slots=20)
    sizes = []
    for seed in range(2):
        list(listen(aligner, channel, rng, 130, seed))
        sizes.append(len(pickle.dumps(aligner)))
    assert sizes[1] < 1.1 * sizes[0]
