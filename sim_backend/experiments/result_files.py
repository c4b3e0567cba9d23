"""The files that `bahw simulate` writes. Matplotlib and pandas load only if they are needed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from bahw.errors import InputError
from bahw.files.tables import write_table
from bahw.files.text import check_writable, read_text, write_text
from sim_backend.experiments.results import PointResult, format_results


@dataclass(frozen=True)
class ResultFiles:
    """Checked when made, before any trial. Without `replace_summary`, other results are spared."""

    summary: Path | None
    per_trial: Path | None
    figure: Path | None
    replace_summary: bool

    def __post_init__(self) -> None:
        for option, table in (("--out", self.summary), ("--per-trial", self.per_trial)):
            if table and table.suffix.lower() != ".csv":
                raise InputError(f"{option} is {table}; name a file that ends in .csv")
        summary = [self.summary, plot_path(self.summary)] if self.summary else []
        paths = [*summary, *filter(None, (self.per_trial, self.figure))]
        for path in paths:
            if [other.resolve() for other in paths].count(path.resolve()) > 1:
                raise InputError(f"two results would be written to {path}; give each its own name")
            check_writable(path)
        if self.figure:
            from sim_backend.experiments.plots import check_image

            check_image(self.figure)

    @property
    def journal(self) -> Path | None:
        table = self.summary or self.per_trial
        return table and table.with_suffix(".journal")

    def write(self, results: Sequence[PointResult], scheme: str, *, all_scores: bool) -> list[Path]:
        """Returns what it wrote. `scheme` labels results that have no axis of schemes."""
        written = []
        if table := self.summary:
            from sim_backend.experiments.sweep_plot import plot_sweep

            text = format_results(results, all_scores=all_scores)
            table = table if self.replace_summary else _sparing_others(table, text)
            write_text(table, text)
            plot_sweep(plot_path(table), results)
            written += [table, plot_path(table)]
        if self.per_trial or self.figure:
            from sim_backend.experiments.ready_plots import ALL_PANELS, plot_results
            from sim_backend.experiments.tables import trial_table

            trials = trial_table(results, scheme)
            if self.per_trial:
                write_table(self.per_trial, list(trials.columns), trials.itertuples(index=False))
            if self.figure:
                plot_results(trials, self.figure, panels=ALL_PANELS)
        return [*written, *filter(None, (self.per_trial, self.figure))]


def plot_path(table: Path) -> Path:
    return table.with_suffix(".png")


def _sparing_others(table: Path, text: str) -> Path:
    """The first of NAME.csv, NAME-2.csv and so on that is free or already holds `text`."""
    path, numbers = table, count(2)
    while path.exists() or plot_path(path).exists():
        with suppress(InputError):
            if path.is_file() and read_text(path).splitlines() == text.splitlines():
                break
        path = table.with_stem(f"{table.stem}-{next(numbers)}")
    return path
