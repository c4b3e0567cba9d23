"""Options of the commands that take readings on radios."""

import math
from typing import Annotated

import typer

from bahw.errors import InputError

_MOST_NUMBERS = 10_000

VirtualOption = Annotated[
    bool, typer.Option("--virtual", help="Start the air and virtual radios, as the demo does.")
]
UeOption = Annotated[
    str | None, typer.Option("--ue", metavar="ID", help="Which UE, if not the scenario's first.")
]
RemoteOption = Annotated[
    bool, typer.Option("--remote-bs", help="Wait for a bahw-bs to steer, if none is running yet.")
]
PositionerOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="What moves the radio: virtual, manual or module:Class."),
]
PositionsOption = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="Where to measure: 0,10,25, or -60:60:5 with both ends."),
]


def parse_positions(text: str | None) -> list[float] | None:
    return None if text is None else parse_numbers("--positions", text)


def parse_numbers(flag: str, text: str) -> list[float]:
    """Numbers and ranges FIRST:LAST or FIRST:LAST:STEP, with commas between them."""
    numbers: list[float] = []
    for part in text.split(","):
        try:
            first, *rest = map(float, part.split(":"))
            last, step = [*(rest or [first]), 1.0][:2]
            count = math.floor(abs((last - first) / step) + 1e-9) + 1 if len(rest) < 3 else 0
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _MOST_NUMBERS - len(numbers):
            raise InputError(
                f"{flag} has {part[:40]!r}; give up to {_MOST_NUMBERS} numbers, as in 0,10,25 or "
                "FIRST:LAST:STEP"
            )
        step = math.copysign(step, last - first)
        numbers += [round(first + index * step, 9) + 0.0 for index in range(count)]
    return numbers
