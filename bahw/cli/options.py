"""Arguments, options and output that several commands share."""

import functools
import json
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from bahw.errors import InputError

if TYPE_CHECKING:
    from bahw.config.scenario import Scenario

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A YAML file, or a ready scenario: default, bench, planar, beam-table and others.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting, as in bs.fingers=4."),
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Replace the scenario's seed.")]
BasePortOption = Annotated[
    int | None, typer.Option("--base-port", help="The first of the TCP ports to use.")
]
FramesOption = Annotated[
    int | None,
    typer.Option("--frames", min=1, help="Track the path, and leave after so many frames."),
]
SecondsOption = Annotated[
    float | None,
    typer.Option(
        "--seconds",
        callback=lambda seconds: _positive(seconds),
        help="Track the path, and leave after so many seconds on the radio's clock.",
    ),
]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Listen beyond loopback without network.keys.")
]
RecordOption = Annotated[
    Path | None, typer.Option("--record", metavar="DIR", help="Record the run into this folder.")
]
SymbolsOnlyOption = Annotated[
    bool, typer.Option("--symbols-only", help="Record the comb symbols but no IQ, for long runs.")
]
RecordingArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="A folder that --record wrote, or one daemon's in it.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document, and nothing else, on stdout.")
]


def load(
    source: str, changes: list[str] | None, seed: int | None = None, base_port: int | None = None
) -> "Scenario":
    """The scenario that a command's arguments describe."""
    from bahw.config.loading import load_scenario

    flags = {"seed": seed, "network.base_port": base_port}
    from_flags = [f"{key}={value}" for key, value in flags.items() if value is not None]
    return load_scenario(source, [*(changes or []), *from_flags])


def check_recording(record: Path | None, symbols_only: bool) -> None:
    if symbols_only and record is None:
        raise InputError("--symbols-only says how to record; add --record DIR")


def keeping_json_clean(command: Callable[..., None]) -> Callable[..., None]:
    """With --json, whatever a lab's own code prints during `command` goes to stderr."""

    @functools.wraps(command)
    def run(**given: object) -> None:
        before = _json_stream.set(sys.stdout)
        try:
            with redirect_stdout(sys.stderr) if given.get("as_json") else nullcontext():
                command(**given)
        finally:
            _json_stream.reset(before)

    return run


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), file=_json_stream.get(), flush=True)


def _positive(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < float("inf"):
        raise typer.BadParameter("give a time above 0")
    return seconds


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Print a header and rows, aligned, with no cell ever cut or wrapped."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        print("  ".join(cells).rstrip())
