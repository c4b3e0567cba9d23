"""The figures by name, and a run of some of them."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.files.text import check_writable
from sim_backend.experiments.paper import comparisons, parameters, sparsity
from sim_backend.experiments.paper.figure_run import FigureRun
from sim_backend.experiments.runner import MAX_TRIALS, Runner

FULL_TRIALS = 500
QUICK_TRIALS = 80

FIGURES: dict[str, Callable[[FigureRun], None]] = {
    "sparsity": sparsity.sparsity,
    "codebooks": parameters.codebooks,
    "fingers": parameters.fingers,
    "comb-size": parameters.comb_size,
    "dimensions": parameters.dimensions,
    "chains": parameters.chains,
    "users": comparisons.users,
    "correlation": comparisons.correlation,
    "default": comparisons.default,
}


def make_figures(
    runner: Runner, scenario: Scenario, names: Sequence[str], trials: int, folder: Path
) -> Iterator[FigureRun]:
    """Make the named figures, or all of them, and yield each as soon as its files are written."""
    if unknown := [name for name in names if name not in FIGURES]:
        raise InputError(f"there is no figure {unknown[0]!r}; choose from {', '.join(FIGURES)}")
    if not 2 <= trials <= MAX_TRIALS:
        raise InputError(f"give --trials a number from 2 to {MAX_TRIALS}")
    runs = {name: FigureRun(runner, scenario, trials, folder / name) for name in names or FIGURES}
    for run in runs.values():
        for path in (run.table, *run.images):
            check_writable(path)
    for name, run in runs.items():
        FIGURES[name](run)
        yield run
