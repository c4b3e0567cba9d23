import numpy as np
import pytest

from bahw.schemes.outcomes import Outcomes
from sim_backend.experiments.paper.comparisons import trained_in_turn
from sim_backend.experiments.paper.sparsity import SIZES, beamspace_power, cells_holding
from sim_backend.experiments.results import PointResult


def test_beamspace_gets_sparser_as_the_arrays_grow():
    shares = [cells_holding(beamspace_power(size), 0.9) / size**2 for size in SIZES]
    assert shares == sorted(shares, reverse=True)
    assert shares[-1] < shares[0] / 10


def test_bisection_serves_users_in_turn_with_the_best_length_of_turn():
    records = np.ones((10, 2, 3))
    records[6:, 0] = 0  # five slots train 6 users in 10, and ten slots train them all
    trained = trained_in_turn(PointResult({}, (5, 10), Outcomes(records)), 4, range(4, 41))
    assert trained.value[[0, 1, 16, 36]] == pytest.approx([0, 0.15, 0.6, 1])
