import numpy as np

from benchmarks.nnls_reference import ReferenceRow, read_rows, report
from benchmarks.simulate_speed import plain_trial

FIRST_ROW = ReferenceRow({}, 1000, (10, 20, 30, 40), np.array([0.161, 0.467, 0.815, 0.954]))


def drawn(detection, trials, rng):
    return rng.random((trials, 1)) < detection


def test_paper_meets_the_first_row():
    assert report([FIRST_ROW], [FIRST_ROW.experiment(seed=1).run(range(1000)).detected])


def test_the_plain_loop_that_is_timed_simulates_the_same_thing():
    rng = np.random.default_rng(1)
    detected = np.array([plain_trial(rng, FIRST_ROW.slots) for _ in range(20)])
    assert report([FIRST_ROW], [detected])


def test_the_comparison_passes_chance_and_catches_one_miss_or_a_small_bias():
    rng, truth = np.random.default_rng(1), FIRST_ROW.detection
    rows = [
        ReferenceRow({}, 500, FIRST_ROW.slots, drawn(truth, 500, rng).mean(axis=0))
        for _ in range(28)
    ]
    faithful = [drawn(truth, 500, rng) for _ in rows]
    assert report(rows, faithful)
    assert not report(rows, [drawn(truth + np.array([0, 0.2, 0, 0]), 500, rng), *faithful[1:]])
    assert not report(rows, [drawn(truth - 0.02, 500, rng) for _ in rows])


def test_every_row_of_the_reference_is_a_scenario(outside_data):
    rows = read_rows(outside_data / "nnls-reference.csv")
    np.testing.assert_array_equal(rows[0].detection[:4], FIRST_ROW.detection)
    assert len({row.experiment(seed=1).scenario.model_dump_json() for row in rows}) == len(rows)
