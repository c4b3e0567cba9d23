"""The figures that most papers want, from a table of trials."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bahw.errors import InputError
from bahw.files.text import PathLike
from sim_backend.experiments import intervals
from sim_backend.experiments.intervals import Interval
from sim_backend.experiments.plots import SECONDS_LABEL, Curve, Panel, check_image, plot
from sim_backend.experiments.sweep import SCHEME
from sim_backend.experiments.tables import curves

ALL_PANELS = ("success", "loss", "confidence", "success-seconds", "loss-seconds")
MAX_CURVES = 32
_NO_LINK_DB = 30.0
_MOST_LOSS_DB = 12.0
_CONFIDENCE_EDGES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])
_LEAST_IN_BIN = 5

_log = logging.getLogger(__name__)


def plot_results(
    table: pd.DataFrame,
    path: PathLike | None = None,
    *,
    panels: str | Sequence[str] = ("success", "loss", "confidence"),
) -> Figure:
    """Draw a table from `simulate` or `compare`, and save it if given a .png, .pdf or .svg file.

    Each point and scheme is a curve, with 95 % intervals. The `panels` are:
    "success", the share within 3 dB against the slots; "loss", the CDF of the loss at the most
    slots; "confidence", the share within 3 dB against the confidence claimed, over all rows;
    "success-seconds" and "loss-seconds", that share and the median loss against the mean seconds.

    >>> import sim_backend
    >>> table = sim_backend.simulate("paper", trials=10, slots=[20, 40])
    >>> [axes.get_xlabel() for axes in sim_backend.plot_results(table).axes]
    ['Beacon slots', 'Loss after 40 slots (dB)', 'Confidence']
    """
    names = [panels] if isinstance(panels, str) else list(panels)
    if not names or not set(names) <= set(_PANELS):
        raise InputError(f"panels is {panels!r}; choose from {', '.join(_PANELS)}")
    paths = [] if path is None else [check_image(Path(path))]
    groups = {_label(settings): rows for settings, rows in curves(table)}
    if "seconds" not in table and any(name.endswith("seconds") for name in names):
        raise InputError("this table has no seconds; run it again, or choose other panels")
    if len(groups) > MAX_CURVES:
        _log.warning("the plot has room for the first %d curves only", MAX_CURVES)
        groups = dict(list(groups.items())[:MAX_CURVES])
    columns = 2 if len(names) == 4 else 3
    return plot(paths, [_PANELS[name](groups) for name in names], columns, page_width=True)


def _label(settings: dict[str, object]) -> str:
    parts = [f"{value}" if key == SCHEME else f"{key} = {value}" for key, value in settings.items()]
    return ", ".join(parts).replace("$", r"\$")


def _success(groups: dict[str, pd.DataFrame]) -> Panel:
    drawn = []
    for label, rows in groups.items():
        counts = sorted(set(rows.slots.tolist()))
        shares = [_right(rows[rows.slots == count]) for count in counts]
        drawn.append(Curve(label, counts, intervals.stack(shares)))
    return Panel("", drawn, "within_3db")


def _against_seconds(
    score: Callable[[pd.DataFrame], Interval], y_label: str, groups: dict[str, pd.DataFrame]
) -> Panel:
    """A point for each number of slots."""
    drawn = []
    for label, rows in groups.items():
        parts = [part for _, part in rows.groupby("slots")]
        seconds = [float(part.seconds.mean()) for part in parts]
        drawn.append(Curve(label, seconds, intervals.stack([score(part) for part in parts])))
    return Panel("", drawn, y_label, SECONDS_LABEL)


def _median_loss(rows: pd.DataFrame) -> Interval:
    """A trial with no answer has an infinite loss, which is drawn as 30 dB."""
    return intervals.median(np.minimum(rows.loss_db.to_numpy()[:, None], _NO_LINK_DB))


def _loss(groups: dict[str, pd.DataFrame]) -> Panel:
    slots = max(rows.slots.max() for rows in groups.values())
    losses_db, drawn = np.linspace(0, _MOST_LOSS_DB, 241), []
    for label, rows in groups.items():
        last = rows.loss_db[rows.slots == slots].to_numpy()
        share = intervals.share(last[:, None] <= losses_db + 1e-3) if len(last) else _NOTHING
        drawn.append(Curve(label, losses_db[: len(share.value)].tolist(), share))
    return Panel("", drawn, "loss_cdf", f"Loss after {slots} slots (dB)")


def _confidence(groups: dict[str, pd.DataFrame]) -> Panel:
    """A scheme that claims nothing has no curve here."""
    drawn = []
    for label, rows in groups.items():
        claims = rows[rows.confidence.notna()]
        bins = claims.groupby(_CONFIDENCE_EDGES.searchsorted(claims.confidence, side="right"))
        full = [each for _, each in bins if len(each) >= _LEAST_IN_BIN]
        shares = intervals.stack([_right(each) for each in full]) if full else _NOTHING
        drawn.append(Curve(label, [float(each.confidence.mean()) for each in full], shares))
    return Panel("", drawn, "within_3db", "Confidence", diagonal=True)


def _right(rows: pd.DataFrame) -> Interval:
    return intervals.share(rows.loss_db.to_numpy()[:, None] <= 3)


_NOTHING = Interval(np.empty(0), np.empty(0), np.empty(0))
_PANELS: dict[str, Callable[[dict[str, pd.DataFrame]], Panel]] = {
    "success": _success,
    "loss": _loss,
    "confidence": _confidence,
    "success-seconds": partial(_against_seconds, _right, "within_3db"),
    "loss-seconds": partial(_against_seconds, _median_loss, "Median loss (dB)"),
}
