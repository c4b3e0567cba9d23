"""The options that describe a power log, shared by `estimate` and `calibrate`."""

from enum import StrEnum
from typing import Annotated

import typer

from bahw.errors import InputError


class Unit(StrEnum):
    """`PowerUnit`, without the numpy that its module loads."""

    DB = "db"
    LINEAR = "linear"
    AMPLITUDE = "amplitude"


WEIGHTS = typer.Option(
    "--weights",
    metavar="FILE",
    help="The beams: a row for each, of phases in degrees, complex weights or a steering angle.",
)
POWER = typer.Option(
    "--power",
    metavar="FILE",
    help="The log: a row for each position, of each beam's power; or a row for each reading.",
)
ElementsOption = Annotated[
    int | None,
    typer.Option(
        "--elements", metavar="N", min=2, max=1024, help="Of the array, if the beams are angles."
    ),
]
SpacingOption = Annotated[
    float | None,
    typer.Option("--spacing", metavar="D", help="Element spacing in wavelengths, if not 0.5."),
]
MissingOption = Annotated[
    float | None,
    typer.Option("--missing", metavar="V", help="The value that marks a missing reading."),
]
BeamsOption = Annotated[
    int | None, typer.Option("--beams", metavar="B", help="Use only the first B beams.")
]
UnitOption = Annotated[
    Unit | None, typer.Option("--unit", help="Of the log's powers, if the file does not show it.")
]
ColumnOption = Annotated[
    str | None,
    typer.Option("--column", metavar="NAME", help="The powers, in a log of one reading a row."),
]

DEFAULT_SPACING = 0.5


def checked_spacing(spacing: float | None, option: str = "--spacing") -> float:
    if spacing is not None and not 0.05 <= spacing <= 16:
        raise InputError(f"{option} is {spacing:g}; give it in wavelengths, from 0.05 to 16")
    return DEFAULT_SPACING if spacing is None else spacing
