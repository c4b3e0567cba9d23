"""Every point of a sweep under every scheme: what the command and `simulate` share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bahw.config.scenario import Scenario
from bahw.config.unread import refuse_unread
from bahw.schemes.named import SchemeSource
from sim_backend.experiments.journal import Journal
from sim_backend.experiments.results import PointResult
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.sweep import SCHEME, Point, combinations, make_point, measure


@dataclass(frozen=True)
class Execution:
    """Where trials run, and where the finished ones are kept."""

    workers: int | None = None
    scheduler: str | None = None
    journal: Path | None = None
    progress: bool = True


def make_points(
    scenario: Scenario,
    axes: Mapping[str, Sequence[object]],
    schemes: Mapping[str, SchemeSource],
    slots: Iterable[int],
    *,
    detailed: bool,
    stop_within: int | None = None,
) -> list[Point]:
    """All checked before any trial runs. Several `schemes`, by label, are the last axis."""
    if len(schemes) > 1:
        axes = {**axes, SCHEME: list(schemes)}
    counts = list(slots)
    points = [
        make_point(scenario, changes, counts, schemes, detailed=detailed, stop_within=stop_within)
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
