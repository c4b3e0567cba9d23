import numpy as np
import pytest
from scipy.stats import binomtest

from sim_backend.experiments import intervals


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_shares_have_wilsons_interval(successes):
    found = intervals.share((np.arange(40) < successes)[:, None])
    expected = binomtest(successes, 40).proportion_ci(method="wilson")
    assert found.at(0) == pytest.approx((successes / 40, *expected), abs=1e-5)


def test_a_means_interval_holds_the_truth_95_times_in_100():
    found = intervals.mean(np.random.default_rng(1).normal(3, 2, size=(8, 5000)))
    assert np.mean((found.low < 3) & (found.high > 3)) == pytest.approx(0.95, abs=0.01)


def test_time_to_succeed_counts_relapses_and_stops_at_the_last_count():
    successes = np.array([[0, 1, 1, 1], [1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 0, 0]], dtype=bool)
    assert intervals.slots_to_succeed(successes, (10, 20, 30, 40)).tolist() == [15, 5, 15, 40]


def test_the_medians_interval_has_the_tabulated_ranks():
    assert intervals.median(np.arange(1.0, 21)[:, None]).at(0) == (10.5, 6, 15)
    assert intervals.median(np.arange(1.0, 4)[:, None]).at(0) == (2, 1, 3)
