"""Options of the commands that run trials."""

from pathlib import Path
from typing import Annotated

import typer

from bahw.errors import InputError

SlotsOption = Annotated[
    str, typer.Option(metavar="T,T", help="Score after these numbers of beacon slots.")
]
FigureOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Draw the scores against slots and seconds into a .png, .pdf or .svg."
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local processes. Default: every core, if the job is long."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on a Dask cluster, as in tcp://HOST:8786."),
]


def parse_slots(text: str) -> list[int]:
    try:
        return [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--slots is {text[:80]!r}; give whole numbers, as in 10,20,40") from None
