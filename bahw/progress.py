"""Progress on standard error: a bar on a terminal, else a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LINE_INTERVAL_S = 5.0


@contextmanager
def show_progress(
    title: str, done: int, total: int, wanted: bool = True, unit: str = "trials"
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of newly finished trials, or other `unit`s."""
    if not wanted:
        yield lambda trials: None
        return
    if not sys.stderr.isatty():
        yield _Lines(title, done, total, unit).advance
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, unit, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, completed=done, total=total)
        yield lambda trials: bar.advance(task, trials)


class _Lines:
    """The pace counts from the first report, since the trials before it waited for compiling."""

    def __init__(self, title: str, done: int, total: int, unit: str) -> None:
        self._title, self._done, self._total, self._unit = title, done, total, unit
        self._first: tuple[float, int] | None = None  # its time, and the trials done by then
        self._last_line_s = 0.0

    def advance(self, trials: int) -> None:
        self._done += trials
        now_s = time.monotonic()
        if self._first is None:
            self._first, self._last_line_s = (now_s, self._done), now_s
        elif now_s - self._last_line_s >= LINE_INTERVAL_S and self._done < self._total:
            self._last_line_s = now_s
            first_s, first_done = self._first
            left_s = (now_s - first_s) / (self._done - first_done) * (self._total - self._done)
            done = f"{self._done} of {self._total} {self._unit}"
            line = f"{self._title}: {done}, about {left_s:.0f} s left"
            print(line, file=sys.stderr, flush=True)  # a notebook shows no log
