import numpy as np
import pytest

from bahw.config.loading import load_scenario
from bahw.errors import InputError
from bahw.schemes.outcomes import Outcomes
from sim_backend.experiments import sweep_plot
from sim_backend.experiments.results import PointResult
from sim_backend.experiments.sweep import combinations, make_point, parse_axes


def test_values_may_hold_units_and_commas():
    assert parse_axes(
        ["carrier_hz = 28 GHz, 70 GHz,28 GHz", "channel.paths=[],[{a: 1, b: 2}]"]
    ) == {
        "carrier_hz": ["28 GHz", "70 GHz"],
        "channel.paths": ["[]", "[{a: 1, b: 2}]"],
    }


@pytest.mark.parametrize(
    "texts", [["seed"], ["seed="], ["=1,2"], ["seed=[1,2"], ["seed=1,,2"], ["seed=1", "seed=2"]]
)
def test_unreadable_axes_are_refused(texts):
    with pytest.raises(InputError):
        parse_axes(texts)


def test_an_absurd_grid_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="points"):
        combinations(dict.fromkeys("abcdefgh", range(100)))


def test_an_impossible_point_is_named():
    with pytest.raises(InputError, match=r"at the point ue\.fingers=64: .*elements"):
        make_point(load_scenario("paper"), {"ue.fingers": "64"}, (10,))


@pytest.mark.parametrize(
    ("axes", "slots", "rows", "curves", "x"),
    [
        ({}, (5, 9), 1, 1, [5, 9]),
        ({"a": "12", "b": "123"}, (5, 9), 1, 6, [5, 9]),
        ({"a": "123", "b": "1234"}, (5, 9), 3, 4, [5, 9]),
        ({"a": "312", "b": "12"}, (5,), 1, 2, [1, 2, 3]),
        ({"a": "yx"}, (5,), 1, 1, ["y", "x"]),
    ],
)
def test_the_plot_suits_the_sweep(monkeypatch, axes, slots, rows, curves, x):
    panels = []
    monkeypatch.setattr(sweep_plot, "plot", lambda paths, drawn: panels.extend(drawn))
    outcomes = Outcomes(np.ones((4, len(slots), 3)))
    sweep_plot.plot_sweep(None, [PointResult(each, slots, outcomes) for each in combinations(axes)])
    assert [len(panel.curves) for panel in panels] == [curves] * 2 * rows
    assert list(panels[0].curves[0].x) == x
