"""Sweeps: a scenario with some settings changed, once for each combination of values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import yaml

from bahw.config.arguments import Changes, as_settings
from bahw.config.loading import change_scenario
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.schemes.named import OWN_SCHEME, SchemeSource
from sim_backend.experiments.results import PointResult
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.trials import Experiment, Trials

MAX_POINTS = 2000
SCHEME = "scheme"
"""The one axis that is not a key of the scenario."""

Axes: TypeAlias = dict[str, list[str]]


@dataclass(frozen=True)
class Point:
    """An experiment, and the changes that set it apart from the rest of its sweep."""

    changes: Changes
    experiment: Trials


def parse_axes(texts: Iterable[str]) -> Axes:
    """Axes from ``dotted.key=value,value``. A value may hold commas inside brackets."""
    axes: Axes = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = _split_values(listed)
        if not key or not values:
            raise InputError(f"cannot read --sweep {text[:80]!r}; write it as in ue.fingers=4,8,16")
        if key in axes:
            raise InputError(f"{key} is swept twice; give all its values at once")
        axes[key] = list(dict.fromkeys(values))
    return axes


def _split_values(listed: str) -> list[str]:
    """The items of a YAML list as they were written, or none if it is not one."""
    try:
        parsed = yaml.compose(f"[{listed}]", yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        return []
    items = parsed.value if isinstance(parsed, yaml.SequenceNode) else []
    return [listed[item.start_mark.index - 1 : item.end_mark.index - 1] for item in items]


def combinations(axes: Mapping[str, Sequence[object]]) -> list[Changes]:
    """Every combination of values. The last axis changes fastest."""
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count} points; split it into sweeps of {MAX_POINTS}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def make_point(
    scenario: Scenario,
    changes: Changes,
    slots: Iterable[int],
    schemes: Mapping[str, SchemeSource] | None = None,
    *,
    detailed: bool = False,
    stop_within: int | None = None,
    kind: Callable[..., Trials] = Experiment,
) -> Point:
    """A checked point. An error says which point is at fault.

    Its scheme is the one that `changes` names, or else the first of `schemes`.
    """
    schemes = schemes or {OWN_SCHEME: OWN_SCHEME}
    label = str(changes.get(SCHEME, next(iter(schemes))))
    settings = as_settings({key: value for key, value in changes.items() if key != SCHEME})
    try:
        changed = change_scenario(scenario, settings) if settings else scenario
        scheme = schemes.get(label, label)
        experiment = kind(changed, slots, scheme, detailed=detailed, stop_within=stop_within)
        return Point(changes, experiment)
    except InputError as error:
        if not settings:
            raise
        raise InputError(f"at the point {' '.join(settings)}: {error}") from None


def measure(runner: Runner, points: Sequence[Point], trials: int, title: str) -> list[PointResult]:
    outcomes = runner.run([point.experiment for point in points], range(trials), title)
    return [
        PointResult(point.changes, point.experiment.slots, each, point.experiment.positions)
        for point, each in zip(points, outcomes, strict=True)
    ]
