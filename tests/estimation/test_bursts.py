"""Pairs of patterns that share one phase."""

import numpy as np
import pytest

import bahw
from bahw.estimation.noise import burst_noise_power, with_symbol_count
from tests.estimation.test_likelihood_still import Room
from tests.support.plain_channel import gaussian

LINE = bahw.LinearArray(8)


def readings(rng, pairs, symbols, noise_power=0.01):
    """Of one path at 30 and -14.5 degrees, which is on the grid of NNLS. Three tones."""
    bs, ue = np.exp(2j * np.pi * rng.random((2, pairs, 1, 8))) / 8**0.5
    gains = (bs @ LINE.steering(30).conj()) * (ue.conj() @ LINE.steering(-14.5))
    noise = rng.normal(0, (noise_power / 2) ** 0.5, (pairs, 1, 1, 3, symbols, 2)) @ [1, 1j]
    return bs, ue, gains.reshape(pairs, 1, 1, 1, 1) + noise


@pytest.mark.parametrize("method", ["likelihood", "nnls"])
@pytest.mark.parametrize("burst_first", [True, False])
def test_bursts_and_slots_may_be_mixed(method, burst_first):
    rng, aligner = np.random.default_rng(1), bahw.Aligner(8, 8, noise_power=0.01, method=method)
    for burst in (burst_first, not burst_first):
        if burst:
            found = aligner.update_burst(*readings(rng, 60, 1))
        else:
            found = [aligner.update(*slot) for slot in zip(*readings(rng, 3, 14), strict=True)][-1]
    assert (found.aod_deg, found.aoa_deg) == pytest.approx((30, -14.5), abs=3)


def outcomes(rooms, step_deg, wander_deg=4, tones=3):
    """Whether each answer is within 3 dB, and whether it is sure, after 16 pairs."""
    for seed in range(rooms):
        room = Room(seed, turns_per_tone=0.3)
        room.gains = room.gains[np.arange(tones) * 3 // tones]
        rng, aligner = room.rng, bahw.Aligner(16, 16, noise_power=1)
        bs, ue = np.exp(2j * np.pi * rng.random((2, 16, 1, 16))) / 4
        clean = np.array([room.field(*pair) for pair in zip(bs, ue, strict=True)])
        drift_deg = rng.normal(step_deg, wander_deg, 16).cumsum()[:, None, None, None]
        clean *= np.exp(2j * np.pi * (drift_deg / 360 + rng.random(tones)))
        found = aligner.update_burst(bs, ue, (clean + gaussian(rng, *clean.shape))[..., None])
        yield room.loss_db(found) <= 3, found.confidence >= 0.95


@pytest.mark.parametrize(("step_deg", "tones"), [(0, 3), (-12, 3), (3, 16)])
def test_one_burst_finds_the_pair_whatever_its_timing_and_carrier_offset(step_deg, tones):
    good, sure = np.transpose(list(outcomes(12, step_deg, tones=tones)))
    assert good.sum() >= 11
    assert sure.any()
    assert good[sure].all()


def test_a_burst_whose_phase_does_not_hold_gives_no_sure_wrong_answer():
    good, sure = np.transpose(list(outcomes(12, 0, wander_deg=180)))
    assert good[sure].all()


def test_an_estimator_that_knows_no_bursts_gets_slots_of_one_shape():
    shapes = []

    class Own(bahw.Estimator):
        def add(self, bs_weights, ue_weights, symbols, noise_power):
            shapes.append(symbols.shape)

        def estimate(self):
            return bahw.Alignment(0.0, 0.0, 0.0)

    rng, aligner = np.random.default_rng(1), bahw.Aligner(8, 8, method=Own)
    aligner.update(*(each[0] for each in readings(rng, 1, 14)))
    aligner.update_burst(*readings(rng, 5, 1))
    assert shapes == [(1, 1, 3, 14)] * 6
    bs, ue, symbols = readings(rng, 5, 1)
    with pytest.raises(bahw.InputError, match="in earlier slots"):
        aligner.update_burst(bs, ue, symbols[..., :2, :])


def test_more_symbols_keep_their_mean_and_have_the_noise_stated():
    noise = np.random.default_rng(1).normal(0, 0.5**0.5, (4000, 1, 2)) @ [1, 1j]
    symbols, noise_power = with_symbol_count(noise, 1.0, 14)
    assert symbols.mean(axis=1) == pytest.approx(noise[:, 0])
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(noise_power, rel=0.03)


def test_the_noise_of_a_burst_is_found_from_one_symbol_a_pair():
    symbols = readings(np.random.default_rng(1), 28, 1)[2]
    assert 0.003 < burst_noise_power(symbols) < 0.02


def test_a_burst_of_the_wrong_shape_is_told_the_right_one():
    bs, ue, symbols = readings(np.random.default_rng(1), 5, 1)
    with pytest.raises(bahw.InputError, match=r"give \[pair, m, n, F', S\]"):
        bahw.Aligner(8, 8).update_burst(bs, ue, symbols[..., 0])


def test_a_burst_of_magnitudes_is_warned_of(caplog):
    bs, ue, symbols = readings(np.random.default_rng(1), 14, 1)
    bahw.Aligner(8, 8, noise_power=0.01).update_burst(bs, ue, symbols)
    assert not caplog.text
    bahw.Aligner(8, 8, noise_power=0.01).update_burst(bs, ue, np.abs(symbols))
    assert "have no phase" in caplog.text


@pytest.mark.parametrize(("memory_slots", "warnings"), [(None, 0), (28, 0), (20, 1)])
def test_a_memory_too_short_for_a_burst_says_so_once(memory_slots, warnings, caplog):
    rng = np.random.default_rng(1)
    aligner = bahw.Aligner(8, 8, noise_power=0.01, memory_slots=memory_slots)
    for _ in range(2):
        aligner.update_burst(*readings(rng, 14, 1))
    assert caplog.text.count("only 10 of a burst's 14 pairs; raise it to 28") == warnings
    assert len(caplog.records) == warnings
