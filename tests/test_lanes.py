import functools

import numpy as np
import pytest

from bahw.errors import RunError
from bahw.jit import fast_kernel, lanes
from bahw.jit.lanes import LANES, exceeds, exp, load, log, maximum, sqrt, store, total


@fast_kernel
def apply_all(values, results):
    summed = 0.0
    for k in range(0, values.shape[1], LANES):
        x, y = load(values, (0, k)), load(values, (1, k))
        store(results, (0, k), log(x))
        store(results, (1, k), exp(y))
        store(results, (2, k), (2 - sqrt(x)) / x * 3)
        store(results, (3, k), maximum(y, 1) + exceeds(x, y))
        summed += total(y)
    return summed


def test_lanes_compute_what_numpy_does():
    rng = np.random.default_rng(0)
    x, y = values = np.array([10 ** rng.uniform(-20, 20, 512), rng.uniform(-59, 80, 512)], "f4")
    results = np.empty((4, 512), np.float32)
    np.testing.assert_allclose(apply_all(values, results), y.sum(dtype=float), rtol=1e-5)
    np.testing.assert_allclose(results[0], np.log(x), atol=1e-4)
    np.testing.assert_allclose(results[1], np.exp(y), rtol=3e-5)
    np.testing.assert_allclose(results[2], (2 - np.sqrt(x)) / x * 3, rtol=1e-5)
    np.testing.assert_allclose(results[3], np.maximum(y, 1) + (x > y), rtol=1e-6)


def test_exp_stays_clear_of_subnormal_numbers():
    values, results = np.ones((2, LANES), np.float32), np.empty((4, LANES), np.float32)
    values[1] = -1e30
    apply_all(values, results)
    np.testing.assert_allclose(results[1], np.exp(-60), rtol=1e-4)


def test_padding_is_to_whole_lanes():
    assert [lanes.padded(count) for count in (0, 1, 16, 17)] == [0, 16, 16, 32]


def test_no_kernel_runs_while_the_vector_code_gives_wrong_numbers(monkeypatch):
    right = lanes._every_operation

    @functools.wraps(right)
    def miscompiled(values, results):
        right(values, results)
        results[0, 5] *= 1.01

    monkeypatch.setattr(lanes, "_every_operation", miscompiled)
    lanes.check.cache_clear()
    with pytest.raises(RunError, match="vector code gives wrong numbers with numba"):
        fast_kernel(lambda: 1)()
