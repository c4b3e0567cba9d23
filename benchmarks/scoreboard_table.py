"""The scoreboard's figures as CSV, with a row for each cell, scheme and number of slots."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from bahw.files.tables import write_table
from benchmarks.scoreboard_cells import CELLS

Found: TypeAlias = dict[str, Any]
"""One scheme's figures on one cell. Those of `_BY_SLOTS` are lists, and None is infinite."""
Figures: TypeAlias = Mapping[tuple[str, str], Found]  # by cell and scheme

_BY_SLOTS = ("slots", "seconds", "within_3db", "within_1db")
_OF_THE_RUN = (
    *("trials", "worst_db", "sure", "right_when_sure"),
    *("stop_within", "stop", "stop_seconds", "stopped", "right_at_stop", "worst_at_stop_db"),
)
_DIGESTS = ("definition", "source")


def read_figures(path: Path) -> dict[tuple[str, str], Found]:
    figures: dict[tuple[str, str], Found] = {}
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    for row in csv.DictReader(lines):
        found = figures.setdefault((row["case"], row["scheme"]), {key: [] for key in _BY_SLOTS})
        for key in _BY_SLOTS:
            found[key].append(json.loads(row[key] or "null"))
        found |= {key: json.loads(row[key] or "null") for key in _OF_THE_RUN}
        found |= {key: row[key] for key in _DIGESTS}
    return figures


def write_figures(path: Path, figures: Figures) -> None:
    rows = [
        [name, scheme, *by_slots, *map(found.get, _OF_THE_RUN + _DIGESTS), CELLS[name].about]
        for (name, scheme), found in sorted(figures.items())
        for by_slots in zip(*(found[key] for key in _BY_SLOTS), strict=True)
    ]
    write_table(path, ["case", "scheme", *_BY_SLOTS, *_OF_THE_RUN, *_DIGESTS, "about"], rows)
