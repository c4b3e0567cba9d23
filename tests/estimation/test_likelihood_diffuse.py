"""The estimator on clusters of rays, which no few point paths describe.

Another processor rounds differently, which sends the chains elsewhere in spite of their seed. So
each bound leaves room for other walks. docs/results.md has the rates.
"""

import pickle

import numpy as np
import pytest

import bahw
from tests.support.listening import ARRAY, BS, UE, listen, streams
from tests.support.plain_channel import REFERENCE_SNR_DB, PlainChannel

pytestmark = pytest.mark.filterwarnings("error")

RAYS = 60


def clusters(seed, snr_db=REFERENCE_SNR_DB, ends=(BS, UE)):
    """Two clusters 3 dB apart, each some beams wide. `snr_db` is that of all rays together."""
    rng = np.random.default_rng(seed)
    aods, aoas = (
        (rng.uniform(-0.7, 0.7, (2, 1)) + spread * rng.standard_normal((2, RAYS))).ravel()
        for spread in np.array([0.03, 0.07]) / ends[0].array.spacing
    )
    snr = 10 ** (snr_db / 10) * np.repeat([2 / 3, 1 / 3], RAYS) / RAYS
    return rng, PlainChannel(ends[0].array, ends[1].array, aods.clip(-1, 1), aoas.clip(-1, 1), snr)


def test_adaptive_patterns_find_a_cluster_and_know_it():
    losses_db, confidences = [], []
    for seed in range(24):
        rng, channel = clusters(seed)
        *_, found = listen(bahw.Aligner(32, 32, noise_power=1), channel, rng, 50, seed)
        losses_db.append(channel.loss_db(found, 4))
        confidences.append(found.confidence)
    good = np.mean(np.array(losses_db) <= 3)
    assert np.median(losses_db) < 2.5
    assert 0.6 < np.mean(confidences) < 0.92
    assert good >= 0.75
    assert np.mean(confidences) <= good + 0.1


def test_on_a_bench_it_gets_sure_of_a_good_pair():
    """At high SNR a few point paths can be bent to fit a cluster, and be sure of a phantom."""
    losses_db, slots = [], []
    for seed in range(30, 42):
        rng, channel = clusters(seed, REFERENCE_SNR_DB + 60)
        channel.snr[RAYS:] = 0
        found = listen(bahw.Aligner(32, 32, noise_power=1), channel, rng, 150, seed)
        if sure := next(((k, each) for k, each in enumerate(found) if each.confidence >= 0.95), 0):
            slots.append(sure[0] + 1)
            losses_db.append(channel.loss_db(sure[1], 4))
    assert sum(used <= 80 for used in slots) >= 5
    assert len(losses_db) >= 8
    assert sorted(losses_db)[-2] <= 3
    assert max(losses_db) < 6


def test_snr_paths_and_map_describe_the_clusters():
    rng, channel = clusters(20, REFERENCE_SNR_DB + 10)
    bs, ue = streams(BS, 300, 1), streams(UE, 300, 2)
    found = bahw.align(bs, ue, channel.symbols(rng, bs, ue))
    truth = channel.power(ARRAY.grid_deg(2), ARRAY.grid_deg(2))
    assert found.snr_db == pytest.approx(10 * np.log10(truth.max()), abs=3)
    assert found.power_map.sum() == pytest.approx(truth.sum(), rel=0.2)
    assert np.corrcoef(found.power_map.ravel(), truth.ravel())[0, 1] > 0.8
    snrs_db = [path.snr_db for path in found.paths]
    assert len(snrs_db) > 1
    assert snrs_db == sorted(snrs_db, reverse=True)
    assert max(channel.loss_db(path, 4) for path in found.paths) < 10


@pytest.mark.parametrize(
    ("sizes", "spacing", "chains", "wiring", "snr_db"),
    [
        ((32, 24), 0.25, 1, "full", 30),
        ((24, 16), 1.5, 3, "full", 90),
        ((16, 32), 0.5, 4, "subarrays", 30),
    ],
)
def test_other_arrays(sizes, spacing, chains, wiring, snr_db):
    bs_array, ue_array = (bahw.LinearArray(size, spacing) for size in sizes)
    ends = bahw.Beamformer(bs_array, 3), bahw.Beamformer(ue_array, chains, wiring, phase_bits=3)
    losses_db = []
    for seed in range(21, 24):
        rng, channel = clusters(seed, snr_db, ends)
        aligner = bahw.Aligner(*sizes, bs_spacing=spacing, ue_spacing=spacing, memory_slots=60)
        found = list(listen(aligner, channel, rng, 80, seed, ends))
        losses_db += [channel.loss_db(each, 4) for each in found[50::3]]
    assert np.median(losses_db) < 3


@pytest.mark.parametrize(("snr_db", "sure"), [(-200, False), (REFERENCE_SNR_DB, True)])
def test_more_noise_than_stated_is_not_taken_for_a_cluster(snr_db, sure):
    rng = np.random.default_rng(22)
    channel = PlainChannel.draw(rng, ARRAY, ARRAY, [snr_db])
    found = list(listen(bahw.Aligner(32, 32, noise_power=0.25), channel, rng, 100, 22))
    assert (max(each.confidence for each in found) >= 0.95) == sure
    assert not sure or channel.loss_db(found[-1]) < 1


def test_a_few_still_paths_are_not_taken_for_clusters_in_the_first_slots():
    taken = 0
    for seed in range(30):
        rng, snrs_db = np.random.default_rng(seed), REFERENCE_SNR_DB + 8 - np.array([0, 3, 5, 9])
        channel = PlainChannel.draw(rng, ARRAY, ARRAY, snrs_db, fading="none")
        aligner = bahw.Aligner(32, 32, noise_power=1)
        taken += any(
            aligner.estimator._state[1].spectrum for _ in listen(aligner, channel, rng, 10, seed)
        )
    assert taken <= 5


def test_a_copy_made_midway_gives_the_same_answers():
    rng, channel = clusters(23, REFERENCE_SNR_DB + 10)
    bs, ue = streams(BS, 40, 1), streams(UE, 40, 2)
    slots = list(zip(bs, ue, channel.symbols(rng, bs, ue), strict=True))
    aligner = bahw.Aligner(32, 32)
    for slot in slots[:37]:
        aligner.update(*slot)
    copy = pickle.loads(pickle.dumps(aligner))
    for slot in slots[37:]:
        np.testing.assert_array_equal(copy.update(*slot).power_map, aligner.update(*slot).power_map)
