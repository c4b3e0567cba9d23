"""Every point of a sweep under every scheme: what the command and `simulate` share."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bahw.bench.survey.folder import is_survey
from bahw.config.arguments import Changes, changed_scenario
from bahw.config.scenario import Scenario
from bahw.config.unread import refuse_unread
from bahw.files.text import PathLike
from bahw.schemes.named import SchemeSource
from sim_backend.experiments.journal import Journal
from sim_backend.experiments.results import PointResult
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.sweep import SCHEME, Point, combinations, make_point, measure
from sim_backend.experiments.trials import Experiment, Trials


@dataclass(frozen=True)
class Execution:
    """Where trials run, and where the finished ones are kept."""

    workers: int | None = None
    scheduler: str | None = None
    journal: Path | None = None
    progress: bool = True


def channel_source(
    source: Scenario | PathLike, changes: Changes | Iterable[str], seed: int | None
) -> tuple[Scenario, Callable[..., Trials]]:
    """The scenario, and the kind of trials that run on it: emulated, or on a survey's folder."""
    if not (isinstance(source, str | os.PathLike) and is_survey(source)):
        return changed_scenario(source, changes, seed), Experiment
    from bahw.bench.survey.stored import load_survey
    from sim_backend.experiments.surveyed import SurveyTrials

    survey = load_survey(source)
    return changed_scenario(survey.scenario, changes, seed), partial(SurveyTrials, survey)


def make_points(
    scenario: Scenario,
    axes: Mapping[str, Sequence[object]],
    schemes: Mapping[str, SchemeSource],
    slots: Iterable[int],
    *,
    detailed: bool,
    stop_within: int | None = None,
    kind: Callable[..., Trials] = Experiment,
) -> list[Point]:
    """All checked before any trial runs. Several `schemes`, by label, are the last axis."""
    if len(schemes) > 1:
        axes = {**axes, SCHEME: list(schemes)}
    counts = list(slots)
    points = [
        make_point(
            scenario,
            changes,
            counts,
            schemes,
            detailed=detailed,
            stop_within=stop_within,
            kind=kind,
        )
        for changes in combinations(axes)
    ]
    refuse_unread([point.experiment.scenario for point in points])
    return points


@contextmanager
def results_of(
    points: Sequence[Point], trials: int, execution: Execution
) -> Iterator[list[PointResult]]:
    """Run the points. The journal lets go of their trials once the block ends without an error."""
    with ExitStack() as stack:
        path = execution.journal
        journal = stack.enter_context(closing(Journal(path))) if path else None
        runner = Runner(
            execution.workers, execution.scheduler, journal, progress=execution.progress
        )
        yield measure(stack.enter_context(runner), points, trials, "simulate")
