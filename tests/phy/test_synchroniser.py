from dataclasses import replace

import numpy as np
import pytest

from bahw.errors import InputError
from bahw.phy.sync import Offsets
from bahw.phy.synchroniser import MAX_HELD_SLOTS, Synchroniser
from tests.support.phy_link import (
    NOISE_POWER,
    REFERENCE,
    SMALL,
    BeaconLink,
    displaced,
    noise,
    worst_error_subcarriers,
)

BIN = 1 / 17.5  # subcarriers: an error this large cancels the sum over a slot
ALL = np.ones((2, 3))


def random_offsets(frame, rng):
    return displaced(frame, rng.uniform(-6, 6), rng.uniform(-50, 50), rng.random() < 0.5)


def slots_to_lock(receiver, capture, most):
    """Also checks that every slot comes out, in order, when the lock is found."""
    followed_a_lead = False
    for slot in range(most):
        batch = receiver.push(capture(), slot)
        if receiver.offsets is not None:
            assert [label for label, _ in batch.beacons] == list(range(slot + 1))[-MAX_HELD_SLOTS:]
            assert (batch.restart, batch.probability) == (followed_a_lead, 1)
            return slot + 1
        followed_a_lead = bool(batch.beacons)
    raise AssertionError(f"no lock in {most} slots")


def locked(frame, offsets, rng):
    receiver, link = Synchroniser(frame), BeaconLink(frame, offsets, rng)
    slots_to_lock(receiver, lambda: link.capture(3 * ALL), 2)
    return receiver


@pytest.mark.parametrize(
    ("frame", "snr_db", "trials", "median_slots", "error"),
    [
        (REFERENCE, -33, 16, 8, BIN / 2),
        (SMALL, -33, 30, 8, BIN / 3),
        (SMALL, -45, 3, 300, BIN / 3),
        (SMALL, 0, 10, 8, BIN / 20),
        (SMALL, 30, 20, 8, BIN / 20),
        (REFERENCE, 30, 4, 8, BIN / 20),
    ],
)
def test_it_locks_although_most_slots_are_empty(frame, snr_db, trials, median_slots, error):
    rng = np.random.default_rng(1)
    slots = []
    for _ in range(trials):
        offsets, receiver = random_offsets(frame, rng), Synchroniser(frame)
        link = BeaconLink(frame, offsets, rng)
        slots.append(slots_to_lock(receiver, lambda link=link: link.slot(snr_db), 800))
        assert worst_error_subcarriers(frame, receiver.offsets, offsets) < error
    assert np.median(slots) <= median_slots


@pytest.mark.parametrize(
    "frame",
    [
        replace(REFERENCE, streams=6, comb_size=30),
        replace(SMALL, streams=1, comb_size=1),
        replace(SMALL, streams=4, comb_size=14),
        replace(SMALL, subcarriers=255, prefix_samples=17, comb_size=2),
        replace(SMALL, beacon_symbols=1),
        replace(SMALL, beacon_symbols=200),
        replace(
            SMALL,
            subcarriers=64,
            prefix_samples=16,
            streams=1,
            access_resources=2,
            link_subcarriers=8,
        ),
        replace(REFERENCE, subcarriers=8192, beacon_symbols=32, max_offset_subcarriers=64),
    ],
)
@pytest.mark.parametrize("snr_db", [10, 70])
def test_it_locks_on_any_frame_when_one_stream_is_heard(frame, snr_db):
    rng = np.random.default_rng(2)
    offsets, receiver = random_offsets(frame, rng), Synchroniser(frame)
    link = BeaconLink(frame, offsets, rng)
    gains = 10 ** (snr_db / 20) * np.eye(1, frame.streams)
    slots_to_lock(receiver, lambda: link.capture(gains), 6)
    assert not any(receiver.push(link.capture(gains), slot).restart for slot in range(3))
    assert worst_error_subcarriers(frame, receiver.offsets, offsets) < 0.3 / frame.beacon_symbols


@pytest.mark.parametrize("snr_db", [-33, 20])
def test_it_locks_and_stays_when_phase_noise_breaks_the_slot(snr_db):
    rng = np.random.default_rng(3)
    for _ in range(6):
        offsets, receiver = random_offsets(SMALL, rng), Synchroniser(SMALL)
        link = BeaconLink(SMALL, offsets, rng, linewidth_subcarriers=0.15)  # 4 rad rms in a slot
        slots_to_lock(receiver, lambda link=link: link.slot(snr_db), 60)
        assert not any(receiver.push(link.slot(snr_db), slot).restart for slot in range(30))
        assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < 0.2


def test_before_the_lock_slots_are_read_at_a_lead_that_is_as_probable_as_it_says():
    rng = np.random.default_rng(12)
    claimed, right = [], []
    for _ in range(60):
        offsets, receiver = random_offsets(SMALL, rng), Synchroniser(SMALL)
        link = BeaconLink(SMALL, offsets, rng)
        read = []
        for slot in range(12):
            batch = receiver.push(link.slot(-39), slot)
            read = ([] if batch.restart else read) + [label for label, _ in batch.beacons]
            assert read in ([], list(range(slot + 1)))
        if read and receiver.offsets is None:
            claimed.append(batch.probability)
            right.append(worst_error_subcarriers(SMALL, receiver._lead.offsets, offsets) < BIN)
    assert len(claimed) > 10
    assert np.mean(right) > np.mean(claimed) - 0.1 > 0.3


def test_noise_gives_no_lock_and_no_more_than_the_limit_is_held():
    rng = np.random.default_rng(4)
    receiver = Synchroniser(SMALL)
    for slot in range(500):
        white = noise(rng, 2, SMALL.beacon_samples)
        receiver.push(white + 0.3 * np.roll(white, 1, axis=1) + 0.1, slot)
    assert receiver.offsets is None
    batch = receiver.push(BeaconLink(SMALL, displaced(SMALL, 1), rng).capture(2 * ALL), 500)
    assert [label for label, _ in batch.beacons] == list(range(501 - MAX_HELD_SLOTS, 501))


@pytest.mark.parametrize("spur_db", [5, 20, 35])
def test_a_spur_beside_a_tooth_is_not_taken_for_the_beacon(spur_db):
    rng = np.random.default_rng(5)
    offsets, receiver = displaced(SMALL, 3.4), Synchroniser(SMALL)
    link = BeaconLink(SMALL, offsets, rng)
    spur = np.exp(2j * np.pi * (SMALL.combs[0, 2] - 2.2) / 256 * np.arange(SMALL.beacon_samples))
    spur *= np.sqrt(10 ** (spur_db / 10) * NOISE_POWER / SMALL.beacon_samples)
    for slot in range(60):
        receiver.push(link.capture(0 * ALL) + spur, slot)
    assert receiver.offsets is None
    for slot in range(40):
        receiver.push(link.slot(-33) + spur, slot)
    assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < BIN / 3


def test_it_refines_and_follows_a_drift_of_several_bins():
    rng = np.random.default_rng(6)
    receiver = locked(SMALL, displaced(SMALL, 1.0, 20), rng)
    for slot in range(200):
        offsets = displaced(SMALL, 1.0 + 1e-3 * slot, 20)
        batch = receiver.push(BeaconLink(SMALL, offsets, rng).slot(-25), slot)
        assert not batch.restart
        assert [label for label, _ in batch.beacons] == [slot]
    assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < BIN / 4


def test_it_measures_the_clock_offset():
    rng = np.random.default_rng(7)
    link, errors_ppm = BeaconLink(REFERENCE, displaced(REFERENCE, 0.3, -43), rng), []
    for _ in range(5):
        receiver = Synchroniser(REFERENCE)
        for slot in range(60):
            receiver.push(link.slot(-33), slot)
        errors_ppm.append(receiver.offsets.clock_ppm + 43)
    assert np.sqrt(np.mean(np.square(errors_ppm))) < 4  # 0.04 dB lost on the outermost tooth


@pytest.mark.parametrize("amplitude", [1, 3000])
@pytest.mark.parametrize(
    ("moved", "mirrored", "restarts"),
    [(0.1, False, 0), (0.8, False, 1), (2.0, False, 1), (-4.02, False, 1), (0, True, 1)],
)
def test_it_finds_a_bs_that_returns_elsewhere(amplitude, moved, mirrored, restarts):
    rng = np.random.default_rng(8)
    receiver = locked(SMALL, displaced(SMALL, 1.3), rng)
    offsets = displaced(SMALL, 1.3 + moved, 0, mirrored)
    link = BeaconLink(SMALL, offsets, rng)
    batches = [receiver.push(link.capture(amplitude * ALL), slot) for slot in range(30)]
    assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < BIN / 4
    assert sum(batch.restart for batch in batches) == restarts
    for batch in batches:
        if batch.restart:
            assert len(batch.beacons) >= 12
            sums = [np.abs(beacon.symbols.mean(axis=3)) for _, beacon in batch.beacons]
            assert np.mean(sums) == pytest.approx(amplitude * NOISE_POWER**0.5, rel=0.1)


def test_a_long_silence_changes_nothing():
    rng = np.random.default_rng(9)
    offsets = displaced(SMALL, -2.7, 10, True)
    receiver = locked(SMALL, offsets, rng)
    for slot in range(200):
        batch = receiver.push(noise(rng, 2, SMALL.beacon_samples), slot)
        assert not batch.restart
        assert len(batch.beacons) == 1
    assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < BIN / 10


def test_zeros_and_a_noiseless_beacon_in_a_reused_buffer():
    offsets, receiver = displaced(SMALL, 3.4), Synchroniser(SMALL)
    buffer = np.zeros((2, SMALL.beacon_samples), np.complex64)
    assert not receiver.push(buffer, "zeros").beacons
    buffer[:] = BeaconLink(SMALL, offsets, np.random.default_rng(10)).signal(100 * ALL)
    released = dict(receiver.push(buffer, "beacon").beacons)
    assert not released["zeros"].symbols.any()
    assert worst_error_subcarriers(SMALL, receiver.offsets, offsets) < BIN / 20


def test_a_shared_reference_needs_no_search():
    receiver = Synchroniser(replace(SMALL, max_offset_subcarriers=0))
    assert receiver.offsets == Offsets()
    assert len(receiver.push(np.zeros((1, SMALL.beacon_samples), complex), 0).beacons) == 1


def test_a_refused_capture_does_no_harm():
    rng = np.random.default_rng(11)
    link, receiver = BeaconLink(SMALL, displaced(SMALL, 1), rng), Synchroniser(SMALL)
    receiver.push(link.capture(0 * ALL), 0)
    with pytest.raises(InputError, match="NaN"):
        receiver.push(link.capture(ALL) * np.nan, 1)
    with pytest.raises(InputError, match="1 chains"):
        receiver.push(link.capture(ALL[:1]), 2)
    assert [label for label, _ in receiver.push(link.capture(ALL), 3).beacons] == [0, 3]
