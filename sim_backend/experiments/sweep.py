"""Sweeps: a scenario with some settings changed, once for each combination of values."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import yaml

from bahw.arrays import Real
from bahw.config.loading import change_scenario, load_scenario
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.files.tables import format_table
from bahw.files.text import PathLike, write_text
from sim_backend.experiments import intervals
from sim_backend.experiments.intervals import Interval
from sim_backend.experiments.outcomes import Outcomes
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.schemes.named import OWN_SCHEME, SchemeSource
from sim_backend.experiments.trials import Experiment

MAX_POINTS = 2000
SCHEME = "scheme"
"""The one axis that is not a key of the scenario."""
METRICS = ("detection", "within_3db")
TOP_K = (1, 3, 5)

Changes: TypeAlias = Mapping[str, object]
Axes: TypeAlias = dict[str, list[str]]


@dataclass(frozen=True)
class Point:
    """An experiment, and the changes that set it apart from the rest of its sweep."""

    changes: Changes
    experiment: Experiment


@dataclass(frozen=True)
class PointResult:
    """A point's results. The intervals have one value for each of `slots`."""

    changes: Changes
    slots: tuple[int, ...]
    outcomes: Outcomes

    @property
    def trials(self) -> int:
        return len(self.outcomes.records)

    def share(self, metric: str) -> Interval:
        """One of METRICS."""
        outcomes = self.outcomes
        return intervals.share(outcomes.detected if metric == "detection" else outcomes.within_3db)

    def further_scores(self) -> dict[str, Real]:
        """Of a detailed experiment. The means leave out trials with no path or no estimate."""
        outcomes = self.outcomes
        answered = np.isfinite(outcomes.loss_db)
        count = np.where(answered.any(axis=0), answered.sum(axis=0), np.nan)

        def mean(values: Real) -> Real:
            return np.asarray(np.where(answered, values, 0).sum(axis=0) / count)

        return {
            "within_1db": (outcomes.loss_db <= 1).mean(axis=0),
            **{f"top_{k}": (outcomes["beam_rank"] <= k).mean(axis=0) for k in TOP_K},
            "answered": answered.mean(axis=0),
            "mean_loss_db": mean(outcomes.loss_db),
            "aod_error_deg": mean(outcomes.angle_error_deg("aod")),
            "aoa_error_deg": mean(outcomes.angle_error_deg("aoa")),
            "slots_used": mean(outcomes["slots_used"]),
        }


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


def changed_scenario(
    source: Scenario | PathLike, changes: Changes | Iterable[str], seed: int | None
) -> Scenario:
    """The scenario that the arguments of a Python call describe."""
    if not isinstance(source, Scenario | str | os.PathLike):
        raise InputError(
            f"the scenario is {repr(source)[:80]}; give a ready one's name, a YAML file or what "
            "bahw.load_scenario returned"
        )
    if isinstance(changes, Mapping):
        changes = as_settings(changes)
    settings = [changes] if isinstance(changes, str) else list(changes)
    settings += [] if seed is None else [f"seed={seed}"]
    if isinstance(source, Scenario):
        return change_scenario(source, settings) if settings else source
    return load_scenario(source, settings)


def as_settings(changes: Changes) -> list[str]:
    """Changes in the form of `--set`. Text is taken as written there, and other values as JSON."""
    return [f"{key}={as_text(value)}" for key, value in changes.items()]


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, default=lambda other: getattr(other, "tolist", other.__str__)())


def make_point(
    scenario: Scenario,
    changes: Changes,
    slots: Iterable[int],
    schemes: Mapping[str, SchemeSource] | None = None,
    *,
    detailed: bool = False,
    stop_within: int | None = None,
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
        experiment = Experiment(changed, slots, scheme, detailed=detailed, stop_within=stop_within)
        return Point(changes, experiment)
    except InputError as error:
        if not settings:
            raise
        raise InputError(f"at the point {' '.join(settings)}: {error}") from None


def measure(runner: Runner, points: Sequence[Point], trials: int, title: str) -> list[PointResult]:
    outcomes = runner.run([point.experiment for point in points], range(trials), title)
    return [
        PointResult(point.changes, point.experiment.slots, each)
        for point, each in zip(points, outcomes, strict=True)
    ]


def write_results(path: Path, results: Sequence[PointResult]) -> None:
    write_text(path, format_results(results))


def format_results(results: Sequence[PointResult], *, all_scores: bool = False) -> str:
    """A tidy table: a row for each point and number of slots, with 95 % intervals."""
    keys = list(dict.fromkeys(key for result in results for key in result.changes))
    figures = [f"{metric}{end}" for metric in METRICS for end in ("", "_low", "_high")]
    rows = []
    further: dict[str, Real] = {}
    for result in results:
        further = result.further_scores() if all_scores else {}
        settings = [result.changes.get(key) for key in keys]
        shares = [result.share(metric) for metric in METRICS]
        for index, slots in enumerate(result.slots):
            values = [value for share in shares for value in share.at(index)]
            values += [round(float(score[index]), 6) for score in further.values()]
            rows.append([*settings, slots, result.trials, *values])
    return format_table([*keys, "slots", "trials", *figures, *further], rows)
