import pickle
from dataclasses import FrozenInstanceError
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest

import bahw
from bahw.estimation import methods
from bahw.estimation.checks import checked_slots
from bahw.estimation.noise import slot_noise_powers, usual_noise_power
from tests.support.plain_channel import PlainChannel, gaussian

ARRAY = bahw.LinearArray(16)


@pytest.fixture(scope="module")
def link():
    rng = np.random.default_rng(1)
    channel = PlainChannel.draw(rng, ARRAY, ARRAY, [25], on_grid=True)
    bs, ue = (
        bahw.make_codebook("constant-modulus", elements=16, chains=c, fingers=4, slots=24, seed=c)
        for c in (3, 2)
    )
    return channel, (bs, ue, channel.symbols(rng, bs, ue))


class NoiseSpy(bahw.Estimator):
    def add(self, bs_weights, ue_weights, symbols, noise_power):
        self.noise_powers = [*getattr(self, "noise_powers", []), noise_power]

    def estimate(self):
        return bahw.Alignment(len(self.noise_powers), 0.0, 0.5, np.ones((1, 1)))


@pytest.mark.parametrize("method", ["likelihood", "nnls"])
def test_a_batch_and_slot_by_slot_agree(link, method):
    channel, (bs, ue, _) = link
    bs, ue = bs.repeat(4, axis=0), np.tile(ue, (4, 1, 1))  # enough to tell neighbouring cells apart
    slots = bs, ue, channel.symbols(np.random.default_rng(1), bs, ue)
    aligner = bahw.Aligner(16, 16, method=method)
    last = [aligner.update(*slot) for slot in zip(*slots, strict=True)][-1]
    batch = bahw.align(*slots, method=method)
    assert channel.loss_db(batch) < 1
    assert (last.aod_deg, last.aoa_deg) == pytest.approx((batch.aod_deg, batch.aoa_deg), abs=0.3)


@pytest.mark.parametrize(("weights", "symbols"), [(1, 1e-90), (1, 1e90), (32767, 1), (1e-9, 1e-3)])
def test_no_scale_matters(link, weights, symbols):
    bs, ue, heard = link[1]
    plain, scaled = (
        bahw.align(bs, ue, heard),
        bahw.align(bs * weights, ue * weights, heard * symbols),
    )
    assert (scaled.aod_deg, scaled.aoa_deg, scaled.confidence) == pytest.approx(
        (plain.aod_deg, plain.aoa_deg, plain.confidence), abs=0.01
    )


def test_lists_single_precision_and_strided_arrays_are_taken(link):
    channel, (bs, ue, heard) = link
    found = bahw.align(bs.tolist(), np.asfortranarray(ue), heard.astype(np.complex64)[..., ::-1])
    assert channel.loss_db(found) < 1


@pytest.mark.parametrize("silent", range(3))
def test_all_zeros_give_a_finite_answer_and_no_confidence(link, silent):
    found = bahw.align(*(values * (index != silent) for index, values in enumerate(link[1])))
    assert np.isfinite([found.aod_deg, found.aoa_deg, found.snr_db, found.power_map.sum()]).all()
    assert found.confidence < 0.1


def spoiled(values, bad):
    values = values.copy()
    values.flat[7] = bad
    return values


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda bs, ue, y: (bs[:5], ue, y), "shapes do not agree"),
        (lambda bs, ue, y: (bs, ue[:5], y), "shapes do not agree"),
        (lambda bs, ue, y: (ue, bs, y), "shapes do not agree"),
        (lambda bs, ue, y: (bs, ue, y[..., 0]), r"symbols has shape .* give \[T, m, n, F', S\]"),
        (lambda bs, ue, y: (bs[:0], ue[:0], y[:0]), "no empty axis"),
        (lambda bs, ue, y: (bs, ue, spoiled(y, np.nan)), r"symbols holds NaN .* \[0, 0, 0, 0, 7\]"),
        (lambda bs, ue, y: (bs, spoiled(ue, np.inf), y), "ue_weights holds NaN or infinity"),
        (lambda bs, ue, y: (bs, ue, y * 1e200), "scale it down"),
        (lambda bs, ue, y: (bs * 1e30, ue, y), "unit norm"),
        (lambda bs, ue, y: ("beams", ue, y), "not an array of numbers"),
        (lambda bs, ue, y: ([[1], [1, 2]], ue, y), "not an array of numbers"),
        (lambda bs, ue, y: (np.broadcast_to(1.0, (24, 3, 10**6)), ue, y), "give fewer"),
        (lambda bs, ue, y: (np.ones((24, 3, 2000)), ue, y), "1 to 1024"),
        (lambda *_: (*np.ones((2, 1, 64, 1024)), np.ones((1, 64, 64, 1, 1))), "fewer patterns"),
    ],
)
def test_bad_arrays_are_refused(link, spoil, message):
    with pytest.raises(bahw.InputError, match=message):
        bahw.align(*spoil(*link[1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bs_elements": 10**6}, "1 to 1024"),
        ({"ue_elements": 2.5}, "whole number"),
        ({"noise_power": -1}, "noise_power"),
        ({"noise_power": np.nan}, "noise_power"),
        ({"noise_power": [1, 2]}, "noise_power"),
        ({"ue_spacing": 0}, "ue_spacing"),
        ({"memory_slots": 0}, "memory_slots"),
        ({"method": "music"}, "choose one of likelihood, nnls"),
        ({"method": dict}, "not a subclass"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(bahw.InputError, match=message):
        bahw.Aligner(**{"bs_elements": 16, "ue_elements": 16, **change})


@pytest.mark.parametrize("method", ["likelihood", "exhaustive"])
@pytest.mark.parametrize(
    ("sent", "receiver", "message"),
    [
        (np.ones(16), bahw.Beamformer(ARRAY), r"give \[m, M\]"),
        (np.ones((1, 8)), bahw.Beamformer(ARRAY), "for 8 BS and 16 UE elements"),
        (np.full((1, 16), np.nan), bahw.Beamformer(ARRAY), "NaN"),
        (np.ones((1, 16)), bahw.Beamformer(bahw.LinearArray(8)), "for 16 BS and 8 UE elements"),
        (np.ones((1, 16)), ARRAY, "not a bahw.Beamformer"),
    ],
)
def test_a_bad_request_for_patterns_is_refused(method, sent, receiver, message):
    estimator = bahw.Aligner(16, 16, method=method).estimator
    with pytest.raises(bahw.InputError, match=message):
        estimator.propose(sent, receiver, 4, np.random.default_rng(1))


def test_a_seed_is_not_taken_for_a_generator():
    with pytest.raises(bahw.InputError, match="default_rng"):
        bahw.Aligner(16, 16).estimator.propose(np.ones((1, 16)), bahw.Beamformer(ARRAY), 4, 1)


def test_a_refused_slot_changes_nothing(link):
    bs, ue, heard = (values[0] for values in link[1])
    aligner = bahw.Aligner(16, 16, method=NoiseSpy)
    aligner.update(bs, ue, heard)
    for slot, message in [
        ((bs[:, :8], ue, heard), "made for 16 and 16"),
        ((bs, ue, heard[..., :3]), "in earlier slots"),
        ((bs, ue, spoiled(heard, np.nan)), "NaN"),
    ]:
        with pytest.raises(bahw.InputError, match=message):
            aligner.update(*slot)
    assert aligner.update(bs, ue, heard).aod_deg == 2
    assert len(set(aligner.estimator.noise_powers)) == 1


def test_an_estimator_comes_from_an_entry_point(link, monkeypatch):
    plugins = EntryPoints(
        EntryPoint(name, value, "bahw.estimators")
        for name, value in [
            ("mine", "bahw.estimation.nnls.estimator:NnlsEstimator"),
            ("gone", "no_lab:Mine"),
        ]
    )
    monkeypatch.setattr(methods, "entry_points", plugins.select)
    assert bahw.align(*link[1], method="mine").power_map.shape == (16, 16)
    with pytest.raises(bahw.InputError, match="cannot be loaded from no_lab:Mine"):
        bahw.align(*link[1], method="gone")


def test_an_alignment_is_a_value_that_later_slots_leave_alone(link):
    aligner, slots = bahw.Aligner(16, 16), list(zip(*link[1], strict=True))
    first = aligner.update(*slots[0])
    copy = pickle.loads(pickle.dumps(first))
    for slot in slots[1:4]:
        aligner.update(*slot)
    np.testing.assert_array_equal(first.power_map, copy.power_map)
    with pytest.raises(FrozenInstanceError):
        first.confidence = 1.0


@pytest.mark.parametrize(("repeats", "signal"), [(14, 0), (14, 1000), (2, 30), (1, 0)])
def test_the_noise_power_is_found(repeats, signal):
    rng = np.random.default_rng(2)
    symbols = signal * gaussian(rng, 200, 3, 2, 3, 1) + 3 * gaussian(rng, 200, 3, 2, 3, repeats)
    assert usual_noise_power(slot_noise_powers(symbols)) == pytest.approx(9, rel=0.1)


def test_a_strong_signal_with_a_wandering_phase_is_not_taken_for_noise():
    rng = np.random.default_rng(3)
    symbols = gaussian(rng, 50, 3, 2, 3, 14)
    symbols[:, 0] += 100 * np.exp(2j * np.pi * rng.random((50, 2, 3, 14)))
    assert 0.9 < usual_noise_power(slot_noise_powers(symbols)) < 2


@pytest.mark.parametrize("method", ["likelihood", "nnls", "exhaustive"])
def test_any_finite_input_gets_a_finite_answer(method):
    for seed in range(60):
        check_odd_input(method, np.random.default_rng(seed))


def check_odd_input(method, rng):
    elements, shape = rng.choice([1, 2, 3, 8], 2).tolist(), tuple(rng.integers(1, 5, 4).tolist())
    spacing = rng.choice([0.05, 0.3, 0.5, 4])
    noise_power = [None, 0, 1e-200, 1, 1e200][rng.integers(5)]
    memory_slots = [None, 1, 4][rng.integers(3)]
    aligner = bahw.Aligner(
        *elements,
        method=method,
        noise_power=noise_power,
        bs_spacing=spacing,
        ue_spacing=spacing,
        memory_slots=memory_slots,
    )
    receiver = bahw.Beamformer(bahw.LinearArray(elements[1], spacing), shape[1])
    for _ in range(7):
        bs, ue, heard = (
            gaussian(rng, *size) * rng.choice([0, 1e-12, 1, 1, 1, 1e12])
            for size in ((shape[0], elements[0]), (shape[1], elements[1]), shape)
        )
        proposal = aligner.estimator.propose(bs, receiver, 1, rng)
        found = aligner.update(bs, ue, heard)
        assert proposal is None or np.isfinite(proposal).all()
        assert max(abs(found.aod_deg), abs(found.aoa_deg)) <= 90
        assert 0 <= found.confidence <= 1
        assert np.isfinite([found.snr_db, found.power_map.sum()]).all()


def test_read_only_arrays_are_copied_so_that_no_kernel_is_compiled_anew(link):
    frozen = [np.broadcast_to(each.astype(complex), each.shape) for each in link[1]]
    *arrays, _ = checked_slots(*frozen, batch=True)
    assert all(each.flags.writeable and each.flags.c_contiguous for each in arrays)
