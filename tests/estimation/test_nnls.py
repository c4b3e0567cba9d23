import tracemalloc

import numpy as np
import pytest
from scipy.optimize import nnls

from bahw.antenna.uniform import LinearArray
from bahw.beams.codebook import make_codebook
from bahw.estimation.aligner import Aligner, align
from bahw.estimation.nnls import refinement
from bahw.estimation.nnls.estimator import NnlsEstimator
from tests.support.plain_channel import REFERENCE_SNR_DB, PlainChannel

ARRAY = LinearArray(32)
REFERENCE = ((32, 3, 8), (32, 2, 8))  # elements, chains and fingers of the BS and of the UE


def beacons(seed, slots, kind="paper", sizes=REFERENCE, spacing=0.5, **channel):
    rng = np.random.default_rng(seed)
    bs, ue = (
        make_codebook(kind, elements=e, chains=c, fingers=f, slots=slots, seed=rng.integers(2**60))
        for e, c, f in sizes
    )
    truth = PlainChannel.draw(rng, *(LinearArray(size[0], spacing) for size in sizes), **channel)
    return truth, (bs, ue, truth.symbols(rng, bs, ue))


def dense_problem(bs, ue, symbols, array=ARRAY):
    gains = [array.gain(weights, array.grid_deg()) for weights in (bs, ue)]
    matrix = np.einsum("tid,tja->tijad", *gains).reshape(-1, array.elements**2)
    return matrix, (np.abs(symbols) ** 2).mean(axis=(3, 4)).ravel() - 1


def along_the_way(truth, slots, step):
    """The estimate after every `step` slots."""
    estimator = NnlsEstimator(truth.bs, truth.ue)
    for first in range(0, len(slots[0]), step):
        estimator.add_many(*(part[first : first + step] for part in slots), 1.0)
        yield estimator.estimate()


def right_on_stopping(**case):
    """For each of 60 trials that reaches 0.95, whether it was then within 3 dB."""
    right = []
    for seed in range(7000, 7060):
        truth, slots = beacons(seed, 160, **case)
        sure = next((f for f in along_the_way(truth, slots, 8) if f.confidence >= 0.95), None)
        if sure is not None:
            right.append(truth.loss_db(sure) <= 3)
    return right


@pytest.mark.parametrize(("kind", "spacing"), [("paper", 0.5), ("constant-modulus", 0.4)])
def test_the_power_map_is_the_least_squares_solution(kind, spacing):
    truth, slots = beacons(1, 50, kind, spacing=spacing)
    matrix, wanted = dense_problem(*slots, truth.bs)
    cold = align(*slots, noise_power=1, method="nnls", bs_spacing=spacing, ue_spacing=spacing)
    *_, warm = along_the_way(truth, slots, 1)
    best = nnls(matrix, wanted)[1]
    for found in (cold, warm):
        assert np.linalg.norm(matrix @ found.power_map.ravel() - wanted) == pytest.approx(
            best, 1e-9
        )


def test_an_ordinary_run_never_needs_the_slow_refinement(monkeypatch):
    monkeypatch.setattr(refinement, "refined", lambda *problem: pytest.fail("refined"))
    for kind in ("paper", "constant-modulus"):
        assert len(list(along_the_way(*beacons(0, 300, kind), 1))) == 300


@pytest.mark.parametrize("sizes", [((5, 2, 2), (7, 1, 3)), ((2, 1, 1), (1, 1, 1))])
def test_odd_and_tiny_arrays_find_an_on_grid_path(sizes):
    truth, slots = beacons(9, 60, sizes=sizes, on_grid=True, snrs_db=[25])
    assert truth.loss_db(align(*slots, noise_power=1, method="nnls")) < 1e-6


def test_an_on_grid_path_gets_its_cell_and_its_snr():
    truth, slots = beacons(2, 60, on_grid=True, fading="none", snrs_db=[25])
    found = align(*slots, noise_power=1, method="nnls")
    assert truth.loss_db(found) == pytest.approx(0, abs=1e-9)
    assert found.snr_db == pytest.approx(25, abs=0.3)
    assert 10 * np.log10(found.power_map.max() * 32 * 32) == pytest.approx(25, abs=0.5)
    assert found.confidence > 0.99
    assert len(found.paths) == 1


def test_paths_are_listed_strongest_first():
    truth, slots = beacons(3, 400, on_grid=True, fading="none", snrs_db=[35, 30, 26])
    paths = align(*slots, noise_power=1, method="nnls").paths
    assert np.sin(np.radians([path.aod_deg for path in paths])) == pytest.approx(truth.aods)
    assert np.sin(np.radians([path.aoa_deg for path in paths])) == pytest.approx(truth.aoas)
    assert [path.snr_db for path in paths] == pytest.approx([35, 30, 26], abs=0.7)


@pytest.mark.parametrize("scale", [1e-90, 1e-12, 1e12, 1e90])
def test_the_scale_of_the_symbols_changes_only_the_map(scale):
    _, (bs, ue, symbols) = beacons(4, 40)
    plain = align(bs, ue, symbols, noise_power=1, method="nnls")
    scaled = align(bs, ue, symbols * scale, noise_power=scale**2, method="nnls")
    assert np.allclose(scaled.power_map / scale**2, plain.power_map)
    assert (scaled.confidence, scaled.snr_db) == pytest.approx((plain.confidence, plain.snr_db))


@pytest.mark.parametrize("silent", range(3))
def test_zero_weights_or_symbols_give_no_confidence(silent):
    slots = [part * (index != silent) for index, part in enumerate(beacons(5, 10)[1])]
    found = align(*slots, method="nnls")
    assert (found.confidence, found.power_map.any()) == (0, False)
    assert np.isfinite([found.aod_deg, found.aoa_deg, found.snr_db]).all()


def test_only_the_last_slots_count_and_memory_stays_flat():
    (_, before), (truth, after) = beacons(6, 200), beacons(7, 200, on_grid=True, snrs_db=[25])
    aligner, used = Aligner(32, 32, noise_power=1, method="nnls", memory_slots=45), []
    tracemalloc.start()
    for slots in (before, after):
        for slot in zip(*slots, strict=True):
            found = aligner.update(*slot)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    fresh = align(*(part[-45:] for part in after), noise_power=1, method="nnls")
    assert np.allclose(found.power_map, fresh.power_map)
    assert found.confidence == pytest.approx(fresh.confidence)
    assert truth.loss_db(found) < 0.01
    assert used[1] < used[0] + 400_000  # keeping 200 more slots would take 800 kB


@pytest.mark.parametrize("sizes", [REFERENCE, ((1, 1, 1), (8, 2, 2)), ((1, 1, 1), (1, 1, 1))])
def test_noise_alone_earns_no_confidence_in_500_slots(sizes):
    for seed in range(4):
        truth, slots = beacons(seed, 500, sizes=sizes, snrs_db=[])
        assert max(found.confidence for found in along_the_way(truth, slots, 10)) < 0.1


@pytest.mark.parametrize(
    "case",
    [
        {"on_grid": True},
        {},
        {"kind": "constant-modulus", "snrs_db": REFERENCE_SNR_DB - np.array([0, 3, 6])},
        {"kind": "constant-modulus", "snrs_db": [80], "fading": "none"},
        {"kind": "constant-modulus", "snrs_db": [30], "spacing": 1.0},
        {"kind": "constant-modulus", "snrs_db": [30], "sizes": ((1, 1, 1), (8, 2, 2))},
        {"kind": "constant-modulus", "snrs_db": [20], "sizes": ((4, 1, 2), (4, 1, 2))},
    ],
    ids=str,
)
def test_a_ue_that_stops_at_95_percent_does_stop_and_is_right(case):
    right = right_on_stopping(**case)
    assert len(right) >= 51
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize("spacing", [1.0, 2.3])
def test_a_sparse_array_finds_a_path_between_its_cells(spacing):
    truth, (bs, ue, _) = beacons(8, 60, "constant-modulus", spacing=spacing, snrs_db=[30])
    truth.aods, truth.aoas = np.array([3 / 32]), np.array([-5 / 32])  # each midway between two
    symbols = truth.symbols(np.random.default_rng(8), bs, ue)
    found = align(bs, ue, symbols, method="nnls", bs_spacing=spacing, ue_spacing=spacing)
    assert truth.loss_db(found) < 1
    assert found.confidence > 0.95
    aoa, aod = np.unravel_index(found.power_map.argmax(), (32, 32))
    assert (aoa, aod) == pytest.approx((13.5, 17.5), abs=0.5)


def test_a_path_between_cells_is_aimed_at_directly():
    truth, (bs, ue, _) = beacons(8, 60, "constant-modulus", snrs_db=[40])
    truth.aods, truth.aoas = np.array([0.98]), np.array([1 / 32])  # past the last cell; midway
    found = align(bs, ue, truth.symbols(np.random.default_rng(8), bs, ue), method="nnls")
    assert truth.loss_db(found) < 0.5
    assert found.confidence > 0.95
