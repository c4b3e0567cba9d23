"""The paper's scheme beside others: bisection, OMP and bahw's default."""

from dataclasses import replace

import numpy as np

from bahw.config.arguments import Changes
from bahw.config.loading import load_scenario
from bahw.files.tables import write_table
from bahw.files.text import counted
from sim_backend.experiments.intervals import Interval
from sim_backend.experiments.paper.figure_run import SLOTS, FigureRun
from sim_backend.experiments.plots import Curve, Panel, plot
from sim_backend.experiments.results import PointResult, write_results
from sim_backend.experiments.sweep import SCHEME

USERS = (1, 4, 16, 64)
TURN_SLOTS = (5, 6, 7, 8, 10, 12, 15, 20, 30)  # that bisection may give each user
DEFAULT_SLOTS = (2, 4, 6, 8, 10, 15, 20, 30, 40, 60)
CORRELATIONS = (0, 0.5, 0.9, 0.99, 1)
CONDITIONS: dict[str, Changes] = {
    "Path on the grid, total power limit": {
        "channel.on_grid": "true",
        "bs.radio.power_limit": "total",
        "ue.radio.power_limit": "total",
    },
    "Path off the grid, power limit per element": {
        "channel.on_grid": "false",
        "bs.radio.power_limit": "per-element",
        "ue.radio.power_limit": "per-element",
    },
}


def users(run: FigureRun) -> None:
    """Beacons train everyone at once, while bisection takes users in turn."""
    (beacon,) = run.measure([{}])
    (single,) = run.measure([{SCHEME: "bisection"}], TURN_SLOTS, share=0.5)
    every_slot = range(1, SLOTS[-1] + 1)
    curves = [Curve("NNLS, all at once", SLOTS, beacon.share("detection"))]
    settings: list[tuple[str, int | None, int]] = [("nnls", None, beacon.trials)]
    for count in USERS:
        label = f"Bisection, {counted(count, 'user')}"
        curves.append(Curve(label, every_slot, trained_in_turn(single, count, every_slot)))
        settings.append(("bisection", count, single.trials))
    write_table(
        run.table,
        ["scheme", "users", "trials", "slots", "trained", "trained_low", "trained_high"],
        (
            [*setting, slots, *curve.y.at(index)]
            for setting, curve in zip(settings, curves, strict=True)
            for index, slots in enumerate(curve.x)
        ),
    )
    plot(run.images, [Panel("", curves, "trained")])


def trained_in_turn(single: PointResult, users: int, slots: range) -> Interval:
    """The share of users trained in each number of slots, with the best length of turn for it."""
    success = single.share("detection")
    served = np.minimum(1, np.array(slots)[:, None] // np.array(single.slots) / users)
    best = np.argmax(served * success.value, axis=1)
    reached = served[np.arange(len(slots)), best]
    return Interval(*(reached * each[best] for each in (success.value, success.low, success.high)))


def correlation(run: FigureRun) -> None:
    results, panels = [], []
    for scheme, title, share in (
        ("beacon", "NNLS on powers", 1),
        ("omp", "OMP on complex samples", 0.3),
    ):
        points = [{SCHEME: scheme, "channel.correlation": alpha} for alpha in CORRELATIONS]
        measured = run.measure(points, share=share)
        curves = [
            Curve(rf"$\alpha = {alpha}$", each.slots, each.share("detection"))
            for alpha, each in zip(CORRELATIONS, measured, strict=True)
        ]
        results += measured
        panels.append(Panel(title, curves))
    write_results(run.table, results)
    plot(run.images, panels)


def default(run: FigureRun) -> None:
    """Each ready scenario under the paper's idealised conditions, and under a real array's."""
    measured = {}
    for name, share in (("paper", 1), ("default", 0.3)):
        scenario = load_scenario(name, [f"seed={run.scenario.seed}"])
        results = replace(run, scenario=scenario).measure(CONDITIONS.values(), DEFAULT_SLOTS, share)
        measured[name] = [
            replace(each, changes={"scenario": name, **each.changes}) for each in results
        ]
    write_results(run.table, [each for results in measured.values() for each in results])
    panels = [
        Panel(
            title,
            [
                Curve(name, DEFAULT_SLOTS, results[index].share("within_3db"))
                for name, results in measured.items()
            ],
            "within_3db",
        )
        for index, title in enumerate(CONDITIONS)
    ]
    plot(run.images, panels)
