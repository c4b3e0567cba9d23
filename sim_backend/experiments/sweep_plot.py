"""Laying out any sweep as a figure."""

import logging
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from sim_backend.experiments.intervals import stack
from sim_backend.experiments.plots import SLOTS_LABEL, Curve, Panel, plot
from sim_backend.experiments.results import METRICS, PointResult

MAX_CURVES = 8  # in a panel, before the other axes move to rows of panels
MAX_ROWS = 8
MAX_LEGEND = 32

_log = logging.getLogger(__name__)


def plot_sweep(path: Path, results: Sequence[PointResult]) -> None:
    """Both metrics against the slots or, given one number of slots, against the first axis."""
    keys = list(results[0].changes)
    across = keys.pop(0) if keys and len(results[0].slots) == 1 else None
    row_keys = keys[:-1] if len(_grouped(results, keys)) > MAX_CURVES else []
    rows = {
        title: _grouped(row, keys[len(row_keys) :])
        for title, row in _grouped(results, row_keys).items()
    }
    if len(rows) > MAX_ROWS or max(map(len, rows.values())) > MAX_LEGEND:
        _log.warning("the plot has room for the first points only; the CSV has them all")
    suffix = f"{results[0].slots[0]} slots" if across else ""
    panels = [
        Panel(
            textwrap.fill(", ".join(filter(None, (title, suffix))), 55),
            [_curve(*curve, across, metric) for curve in list(curves.items())[:MAX_LEGEND]],
            metric,
            across or SLOTS_LABEL,
        )
        for title, curves in list(rows.items())[:MAX_ROWS]
        for metric in METRICS
    ]
    plot([path], panels)


def _grouped(results: Iterable[PointResult], keys: Sequence[str]) -> dict[str, list[PointResult]]:
    groups: dict[str, list[PointResult]] = {}
    for result in results:
        label = ", ".join(f"{key} = {_plain(result.changes[key])}" for key in keys)
        groups.setdefault(label, []).append(result)
    return groups


def _curve(label: str, results: Sequence[PointResult], across: str | None, metric: str) -> Curve:
    if across is None:
        return Curve(label, results[0].slots, results[0].share(metric))
    texts = [_plain(result.changes[across]) for result in results]
    shares = [result.share(metric) for result in results]
    if not all(map(_is_number, texts)):
        short = [
            text if len(text) < 16 else f"{place}: …{text[-10:]}"
            for place, text in enumerate(texts, 1)
        ]
        return Curve(label, short, stack(shares))
    order = sorted(range(len(texts)), key=lambda index: float(texts[index]))
    return Curve(label, [float(texts[i]) for i in order], stack([shares[i] for i in order]))


def _plain(value: object) -> str:
    """A value as text that matplotlib will not take for mathematics."""
    return str(value).replace("$", r"\$")


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
