"""The scoreboard's main figures as Markdown, for the manual and the README."""

from collections.abc import Iterable, Sequence

from benchmarks.scoreboard_cells import CELLS, OURS, REPORTED, Cell
from benchmarks.scoreboard_table import Figures, Found

LEAST_RIGHT_AT_STOP = 0.92

_HEADLINE = {"bench": 40, "five-paths": 40, "one-path": 12, "cdl-a": 40, "cdl-b": 40, "cdl-c": 40}
"""The README's cells, each at one number of slots."""
_WITH_RIVALS = (*_HEADLINE, "rough-arrays", "blocked-rooms", "planar", "beam-table")
_ALSO_SHOWN = ("leakage", "noise", "blockage")
_NAMES = {
    "default": "bahw",
    "sector-sweep": "Sector sweep",
    "bisection": "Bisection",
    "nnls": "NNLS",
    "omp": "OMP",
}
_CELLS = [cell for cells in REPORTED.values() for cell in cells]


def sections(figures: Figures) -> dict[str, str]:
    """The text for each marker. What has not been measured is left out."""
    return {
        "rivals": _rivals(figures),
        "sureness": _sureness(figures),
        "headline": _headline(figures),
    }


def _rivals(figures: Figures) -> str:
    rows = []
    for cell in _CELLS:
        found = [figures.get((cell.name, scheme)) for scheme in _NAMES]
        if cell.name in _WITH_RIVALS and any(found):
            shares = [_listed(each["within_3db"], ".2f") if each else "" for each in found]
            trials, slots = min(each["trials"] for each in found if each), _listed(cell.slots, "d")
            rows.append([cell.about, str(trials), slots, *shares, _round(cell, figures)])
    return _table(["Case", "Fewest trials", "Slots", *_NAMES.values(), "A whole sweep"], rows)


def _sureness(figures: Figures) -> str:
    """The main cells, those with a target, and any other that misses the one for its stops."""
    main = {
        (cell.name, cell.schemes[0])
        for cell in _CELLS
        if cell.targets or cell.name in (*_HEADLINE, *_ALSO_SHOWN)
    }
    rows = [
        row(cell, scheme, found)
        for cell in _CELLS
        for scheme in OURS
        if (found := figures.get((cell.name, scheme)))
        and ((cell.name, scheme) in main or _stops_miss(found))
    ]
    heads = "Case", "Trials", "Slots", "Within 3 dB", "Right when sure", "Stop", "Right at stop"
    return _table(heads, rows)


def _headline(figures: Figures) -> str:
    schemes, rows = [scheme for scheme in _NAMES if scheme != "omp"], []
    for name, slots in _HEADLINE.items():
        cell, at = CELLS[name], CELLS[name].slots.index(slots)
        found = [figures.get((name, scheme)) for scheme in schemes]
        shares = [
            f"{each['within_3db'][at]:.2f}{_time(each['seconds'][at])}" if each else ""
            for each in found
        ]
        rows.append([cell.about, str(slots), *shares, _round(cell, figures)])
    text = _table(["Case", "Slots", *map(_NAMES.get, schemes), "A whole sweep"], rows)
    if found := figures.get(("bench", "default")):
        text += (
            f"\nOn `bench`, bahw is 95 % sure after a median of {_stop(found)} slots, "
            f"and is then right in {found['right_at_stop']} of {found['stopped']} trials."
        )
    return text


def row(cell: Cell, scheme: str, found: Found) -> list[str]:
    targets = dict(cell.targets) if scheme == cell.schemes[0] else {}
    shares = [
        _against(share, targets[count]) if count in targets else f"{share:.2f}"
        for count, share in zip(found["slots"], found["within_3db"], strict=True)
    ]
    return [
        cell.about if scheme == "default" else f"{cell.about}; `{scheme}`",
        str(found["trials"]),
        _listed(found["slots"], "d"),
        ", ".join(shares),
        f"{found['right_when_sure']}/{found['sure']}",
        _stop(found),
        _bold(f"{found['right_at_stop']}/{found['stopped']}", _stops_miss(found)),
    ]


def _round(cell: Cell, figures: Figures) -> str:
    """A sector sweep that is left to finish."""
    sweep = figures.get((cell.name, "sector-sweep"))
    if not sweep or not sweep["stopped"]:
        return ""
    share = sweep["right_at_stop"] / sweep["stopped"]
    return f"{share:.2f} after {_stop(sweep)}{_time(sweep['stop_seconds'])}"


def _against(share: float, target: float) -> str:
    """A miss gets a third decimal, so that it cannot round to its target."""
    return f"**{share:.3f}** ({target})" if share < target else f"{share:.2f} ({target})"


def _stops_miss(found: Found) -> bool:
    return found["right_at_stop"] < LEAST_RIGHT_AT_STOP * found["stopped"]


def _stop(found: Found) -> str:
    return f"over {found['stop_within']}" if found["stop"] is None else f"{found['stop']:g}"


def _time(seconds: float | None) -> str:
    return "" if seconds is None else f" ({seconds:.3f} s)"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(line)} |\n" for line in (heads, *rows)]
    return "".join([lines[0], "|---" * len(heads) + "|\n", *lines[1:]])


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def _bold(text: str, missed: bool) -> str:
    return f"**{text}**" if missed else text
