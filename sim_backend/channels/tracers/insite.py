"""The .paths.p2m file of Remcom's Wireless InSite."""

import re
from pathlib import Path

import numpy as np

from bahw.errors import InputError
from bahw.files.numbers import parse_number
from bahw.files.text import read_text
from sim_backend.channels.tracers.layouts import Columns

# After its number and its count of interactions, a path's line holds these.
_NAMES = ("power_dbm", "phase_deg", "delay_s", "zoa_deg", "aoa_deg", "zod_deg", "aod_deg")
_NO_PATH = (-np.inf, *[0.0] * (len(_NAMES) - 1))


def insite_columns(path: Path) -> tuple[Columns, list[int]] | None:
    """One path a row, with its receiver point as `ue`, and each row's line in the file."""
    if not re.search(r"\.p2m(\.gz)?$", path.name, re.IGNORECASE):
        return None
    rows, lines, receiver, expected = [], [], 0.0, 0.0
    for line, text in enumerate(read_text(path).split("\n"), 1):
        numbers = [number for cell in text.split() if (number := parse_number(cell)) is not None]
        if text.lstrip().startswith("#"):
            continue
        if len(numbers) == 2:  # a receiver point and how many paths reach it
            receiver, expected = numbers[0], expected + numbers[1]
            rows.append((receiver, *_NO_PATH))
            lines.append(line)
        elif len(numbers) == 2 + len(_NAMES):
            expected -= 1
            rows.append((receiver, *numbers[2:]))
            lines.append(line)
    if re.search(r"\.(doa|dod|cir|toa|pl|pg|power)\.", path.name) or not rows:
        raise InputError(
            f"{path} is a file of Wireless InSite that does not hold both ends' angles; ask for "
            "the output Propagation Paths, and name the .paths. file of that run"
        )
    if expected:
        raise InputError(
            f"{path} does not list the paths that it announces; name a whole .paths. file of "
            "Wireless InSite"
        )
    return dict(zip(("ue", *_NAMES), np.array(rows).T, strict=True)), lines
