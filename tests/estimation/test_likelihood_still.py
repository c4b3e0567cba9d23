"""The estimator with one chain at each end in a still room, written straight from the equation."""

import numpy as np
import pytest

import bahw
from tests.support.listening import streams
from tests.support.plain_channel import gaussian

LINE = bahw.LinearArray(16)
END = bahw.Beamformer(LINE)


class Room:
    """Paths that add in amplitude, flawed arrays, and a new phase in every slot."""

    def __init__(self, seed, powers_db=(0, -6, -10), turns_per_tone=0.0, jitter=False):
        self.rng = rng = np.random.default_rng(seed)
        count, self.jitter = len(powers_db), jitter
        errors = np.exp(np.tensordot([0.115, 0.175j], rng.standard_normal((2, 2, 1, 16)), 1))
        self.sent, self.heard = LINE.response(rng.uniform(-0.85, 0.85, (2, count))) * errors
        turns = rng.random(count) + turns_per_tone * np.outer(np.arange(3), rng.random(count))
        self.gains = 10 ** (1 + np.array(powers_db) / 20) * np.exp(2j * np.pi * turns)

    def field(self, bs_weights, ue_weights):
        """[BS pattern, UE pattern, tone]"""
        sent, heard = bs_weights @ self.sent.conj().T, ue_weights.conj() @ self.heard.T
        return np.einsum("ip,jp,fp->ijf", sent, heard, self.gains)

    def listen(self, aligner, slots, seed, holds=False, leakage=0):
        for sent in streams(END, slots, seed):
            weights = aligner.estimator.propose(sent, END, 4, self.rng)
            turns = self.rng.random() + self.jitter * self.rng.random() * np.arange(3)
            clean = (self.field(sent, weights) + leakage) * np.exp(2j * np.pi * turns * (not holds))
            yield aligner.update(sent, weights, clean[..., None] + gaussian(self.rng, 1, 1, 3, 14))

    def loss_db(self, found):
        pencils = LINE.pencil(LINE.grid_deg(4))
        chosen = self.field(LINE.pencil([found.aod_deg]), LINE.pencil([found.aoa_deg]))
        best = np.mean(np.abs(self.field(pencils, pencils)) ** 2, axis=2).max()
        return 10 * np.log10(best / np.mean(np.abs(chosen) ** 2))


def stop(room, aligner, slots, seed, **how):
    found = room.listen(aligner, slots, seed, **how)
    return next(((k, each) for k, each in enumerate(found, 1) if each.confidence >= 0.95), None)


@pytest.mark.parametrize(
    "band", [{}, {"turns_per_tone": 1, "jitter": True}], ids=["narrow", "wide with no timing"]
)
def test_it_is_right_when_it_stops(band):
    slots, losses_db = [], []
    for seed in range(20):
        room = Room(seed, **band)
        used, found = stop(room, bahw.Aligner(16, 16, noise_power=1), 120, seed)
        slots.append(used)
        losses_db.append(room.loss_db(found))
    assert np.count_nonzero(np.array(losses_db) > 3) <= 2
    assert np.median(losses_db) < 0.5
    assert np.median(slots) <= 40


def stops(rooms, powers_db=(0, -6, -10), **how):
    """The median slots until it is sure, and how many of those answers are wrong."""
    slots, wrong = [], 0
    for seed in range(rooms):
        room = Room(seed, powers_db)
        used, found = stop(room, bahw.Aligner(16, 16, noise_power=1), 120, seed, **how)
        slots.append(used)
        wrong += room.loss_db(found) > 3
    return np.median(slots), wrong


@pytest.mark.parametrize(
    ("case", "most_slots"),
    [({"holds": True}, 24), ({"powers_db": (0,)}, 21), ({"leakage": 160 * 10**-0.75}, 40)],
    ids=["a phase that holds", "a line of sight", "leakage 15 dB down"],
)
def test_it_is_soon_sure_and_right(case, most_slots):
    slots, wrong = stops(9, **case)
    assert slots <= most_slots
    assert wrong <= 1


def test_a_phase_that_holds_only_for_a_while_does_no_harm():
    right = 0
    for seed in range(40):
        room, aligner = Room(seed), bahw.Aligner(16, 16, noise_power=1)
        list(room.listen(aligner, 14, seed, holds=True))
        right += room.loss_db(stop(room, aligner, 60, seed + 50)[1]) < 3
    assert right >= 39


def test_two_paths_that_cancel_lose_to_a_weaker_one():
    room = Room(1, (0, 0, -4))
    room.sent[1], room.heard[1] = room.sent[0], room.heard[0]
    room.gains[:, 1] = -0.8 * room.gains[:, 0]
    assert room.loss_db(stop(room, bahw.Aligner(16, 16, noise_power=1), 120, 1)[1]) < 1


def test_a_search_forgets_a_room_that_has_changed():
    losses_db = []
    for seed in range(5):
        aligner, before, after = bahw.Aligner(16, 16, noise_power=1), Room(seed), Room(seed + 50)
        list(before.listen(aligner, 50, seed))
        *_, found = after.listen(aligner, 50, seed + 50)
        losses_db.append(after.loss_db(found))
    assert sorted(losses_db)[-2] < 3


def test_a_path_that_was_blocked_through_the_search_is_found_once_it_clears():
    right = 0
    for seed in range(10):
        room, aligner = Room(seed), bahw.Aligner(16, 16, noise_power=1)
        room.gains[:, 0] /= 10
        list(room.listen(aligner, 24, seed))
        room.gains[:, 0] *= 10
        *_, found = room.listen(aligner, 48, seed + 100)
        right += room.loss_db(found) <= 3
    assert right >= 8


def test_the_weaker_paths_are_listed_with_their_powers():
    room = Room(3, (0, -7))
    *_, found = room.listen(bahw.Aligner(16, 16, noise_power=1), 90, 3)
    best, second = found.paths[:2]
    assert best.snr_db == pytest.approx(20 + 10 * np.log10(256), abs=1.5)
    assert room.loss_db(second) == pytest.approx(7, abs=2)
    assert best.probability > 0.95 > 0.05 > second.probability


def test_the_weaker_paths_are_listed_in_most_rooms():
    """Once the answer is sure, a room in ten takes longer than this to show its second path."""
    listed = 0
    for seed in range(3, 13):
        room = Room(seed, (0, -7))
        *_, found = room.listen(bahw.Aligner(16, 16, noise_power=1), 150, seed)
        best, *others = found.paths
        assert best.snr_db == pytest.approx(20 + 10 * np.log10(256), abs=1.5)
        assert best.probability > 0.95
        for second in others[:1]:
            assert room.loss_db(second) == pytest.approx(7, abs=2)
            assert second.probability < 0.05
            listed += 1
    assert listed >= 8
