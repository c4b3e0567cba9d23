"""The scoreboard's figures as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from benchmarks.scoreboard_cells import OURS, REPORTED, RIVALS, Cell

Figures: TypeAlias = Mapping[str, Mapping[str, Any]]  # by "cell scheme"

LEAST_RIGHT_AT_STOP = 0.92


_COLUMNS = "Case", "UE", "Trials", "Slots", "Within 3 dB", "Within 1 dB", "Worst", "Sure", "Stop"


def page(figures: Figures) -> str:
    tables = {title: full_table(cells, OURS, figures) for title, cells in REPORTED.items()}
    tables["Beside the rivals"] = _rivals_table(
        [cell for cells in REPORTED.values() for cell in cells], figures
    )
    return "\n".join(f"### {title}\n\n{table}" for title, table in tables.items() if table)


def full_table(cells: Iterable[Cell], schemes: Sequence[str], figures: Figures) -> str:
    """Empty if none of these was measured."""
    rows = [
        _row(cell, scheme, figures[f"{cell.name} {scheme}"])
        for cell in cells
        for scheme in schemes
        if f"{cell.name} {scheme}" in figures
    ]
    return _table([*_COLUMNS, "Right at stop"], rows) if rows else ""


def _row(cell: Cell, scheme: str, found: Mapping[str, Any]) -> list[str]:
    targets = dict(cell.targets) if scheme == cell.schemes[0] else {}
    shares = [
        _marked(f"{share:.2f}", share < targets[count]) + f" ({targets[count]})"
        if count in targets
        else f"{share:.2f}"
        for count, share in zip(found["slots"], found["within_3db"], strict=True)
    ]
    right, stopped = found["right_at_stop"], found["stopped"]
    at_stop = _marked(f"{right} of {stopped}", right < LEAST_RIGHT_AT_STOP * stopped)
    worst_at_stop = f"; {_decibels(found['worst_at_stop_db'])}" if stopped else ""
    return [
        cell.about,
        scheme,
        str(found["trials"]),
        _listed(found["slots"], "d"),
        " / ".join(shares),
        _listed(found["within_1db"], ".2f"),
        _decibels(found["worst_db"]),
        f"{found['right_when_sure']} of {found['sure']}",
        f"over {found['stop_within']}" if found["stop"] is None else f"{found['stop']:g}",
        f"{at_stop} ({found['stop_within']}){worst_at_stop}",
    ]


def _rivals_table(cells: Iterable[Cell], figures: Figures) -> str:
    rows = []
    for cell in cells:
        found = [figures.get(f"{cell.name} {scheme}") for scheme in (cell.schemes[0], *RIVALS)]
        if not any(found[1:]):
            continue
        shares = [_listed(each["within_3db"], ".2f") if each else "" for each in found]
        sweep = figures.get(f"{cell.name} sector-sweep")
        one_round = ""
        if sweep and sweep["stopped"]:
            one_round = f"{sweep['stop']:g}: {sweep['right_at_stop'] / sweep['stopped']:.2f}"
        trials = min(each["trials"] for each in found if each)
        rows.append([cell.about, str(trials), _listed(cell.slots, "d"), *shares, one_round])
    return _table(["Case", "Fewest trials", "Slots", "bahw", *RIVALS, "One round"], rows)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _listed(values: Iterable[float], form: str) -> str:
    return " / ".join(format(value, form) for value in values)


def _decibels(loss_db: float | None) -> str:
    return "no answer" if loss_db is None else f"{loss_db:.1f}"


def _marked(text: str, missed: bool) -> str:
    return f"**{text}**" if missed else text
