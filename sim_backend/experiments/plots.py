"""Curves with confidence bands, in one style that survives print and colour blindness."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bahw.errors import InputError
from bahw.files.figure_style import COLOURS, PANEL_INCHES, STYLE
from bahw.files.text import check_writable, write_bytes
from sim_backend.experiments.intervals import Interval

LABELS = {
    "detection": "Detection probability",
    "within_3db": "Share within 3 dB",
    "loss_cdf": "Share with at most this loss",
    "trained": "Fraction of users trained",
}
SLOTS_LABEL = "Beacon slots"
SECONDS_LABEL = "Time (s)"

_MARKERS = "osD^vP*X<"
_DASHES: tuple[Literal["-", "--", ":", "-."], ...] = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[float] | Sequence[str]
    y: Interval


@dataclass(frozen=True)
class Panel:
    """`y_label` is a metric's name, which fixes the axis to 0..1, or else any text."""

    title: str
    curves: Sequence[Curve]
    y_label: str = "detection"
    x_label: str = SLOTS_LABEL
    diagonal: bool = False


def check_image(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot draw into {path}; name a file that ends in .png, .pdf or .svg")
    check_writable(path)
    return path


def plot(
    paths: Sequence[Path], panels: Sequence[Panel], columns: int = 2, *, page_width: bool = False
) -> Figure:
    """Draw panels in rows. They share one legend if their curves have the same labels.

    With `page_width` the figure is at most two columns of a page wide.
    """
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    wide = min(columns, 2) if page_width else columns
    labels = {tuple(curve.label for curve in panel.curves) for panel in panels}
    shared = next(iter(labels)) if len(labels) == 1 else ()
    per_row = max(1, min(len(shared), 62 * wide // (12 + max(map(_printed, shared), default=0))))
    legend_rows = math.ceil(len(shared) / per_row)
    size = (wide * PANEL_INCHES[0], rows * PANEL_INCHES[1] + 0.2 * legend_rows)
    with figure_in(paths, size) as figure:
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw(axes, panel)
            if not shared:
                axes.legend(framealpha=0.9, edgecolor="none")
        if any(shared):
            figure.legend(
                *figure.axes[0].get_legend_handles_labels(),
                loc="outside upper center",
                ncols=math.ceil(len(shared) / legend_rows),
                frameon=False,
            )
    return figure


@contextmanager
def figure_in(paths: Sequence[Path], size_inches: tuple[float, float]) -> Iterator[Figure]:
    """A figure in the house style, saved afterwards in the format of each path's suffix."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=size_inches, layout="constrained")
        yield figure
        for path in paths:
            image = io.BytesIO()
            figure.savefig(image, format=path.suffix[1:].lower(), dpi=200)
            write_bytes(path, image.getvalue())


def _printed(label: str) -> int:
    """Roughly how many characters wide a label is once its mathematics is set."""
    return len(re.sub(r"\\[a-z]+", "x", re.sub(r"[$_{}]", "", label)))


def _draw(axes: Axes, panel: Panel) -> None:
    for index, curve in enumerate(panel.curves):
        lap, place = divmod(index, len(COLOURS))
        colour = COLOURS[place]
        joined = len(curve.x) > 1 and not isinstance(curve.x[0], str)
        axes.plot(
            curve.x,
            curve.y.value,
            label=curve.label,
            color=colour,
            marker=_MARKERS[index % len(_MARKERS)],
            markersize=3.2,
            markevery=math.ceil(len(curve.x) / 16) if joined else 1,
            linewidth=1.1,
            linestyle=_DASHES[lap % len(_DASHES)] if joined else "none",
        )
        if joined:
            axes.fill_between(curve.x, curve.y.low, curve.y.high, color=colour, alpha=0.16, lw=0)
        else:
            axes.vlines(curve.x, curve.y.low, curve.y.high, color=colour, linewidth=1)
    if panel.diagonal:
        axes.plot([0, 1], [0, 1], color="0.5", linewidth=0.6, linestyle="--", zorder=1)
    y_label = LABELS.get(panel.y_label, panel.y_label)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=y_label)
    # The margin keeps a curve of zeros from hiding behind the axis.
    top = 1.0 if panel.y_label in LABELS else axes.get_ylim()[1]
    axes.set_ylim(-0.02 * top, 1.02 * top)
    if not panel.diagonal and all(isinstance(x, int) for curve in panel.curves for x in curve.x):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=(1, 2, 5, 10)))
    if panel.x_label in (SLOTS_LABEL, SECONDS_LABEL):
        axes.set_xlim(left=0)
    axes.grid(linewidth=0.4, color="0.88")
