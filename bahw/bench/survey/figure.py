"""A survey at a glance: the map of pairs, and the impulse response of the best ones."""

import io
import math
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bahw.arrays import Integers, Real
from bahw.beams.table import BeamTable
from bahw.bench.survey.stored import Survey
from bahw.files.figure_style import COLOURS, PANEL_INCHES, STYLE
from bahw.files.text import PathLike, write_bytes

_RANGE_DB, _WEAKEST_DB = 40, 25
_BEST_PAIRS = 3
_MARGIN = 10**0.8  # by which a pair must beat what a stronger one's path would leak into it
_LEAST_OVERLAP = 0.005  # of two beams, since real nulls are shallow


def draw_survey(survey: Survey, path: PathLike) -> None:
    """A PNG. Of several positions it shows the strongest, beside the best SNR at each."""
    position = int(np.unravel_index(np.nanargmax(survey.snr_db), survey.snr_db.shape)[0])
    pairs = _distinct_pairs(survey, position)
    has_band, has_positions = len(survey.frequencies_hz) > 1, len(survey.positions) > 1
    count = 1 + has_band + has_positions
    with matplotlib.rc_context(STYLE):
        figure = Figure((count * PANEL_INCHES[0], PANEL_INCHES[1] + 0.3), layout="constrained")
        panels = iter(figure.subplots(1, count, squeeze=False)[0])
        _draw_map(next(panels), survey, position, pairs)
        if has_band:
            _draw_impulses(next(panels), survey, position, pairs)
        if has_positions:
            axes = next(panels)
            best = sorted((each["position"], each["snr_db"]) for each in survey.best)
            axes.plot(*zip(*best, strict=True), ".-", color=COLOURS[0])
            axes.set(title="Best pair", xlabel="Position", ylabel="SNR (dB)")
            axes.set_ylim(axes.get_ylim()[0] - 1, axes.get_ylim()[1] + 1)
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=200)
    write_bytes(path, content.getvalue())


def _distinct_pairs(survey: Survey, position: int) -> list[tuple[int, int]]:
    """The strongest pairs that are more than the main or side lobes of a stronger one."""
    snr = np.nan_to_num(10 ** (survey.snr_db[position] / 10))
    units = [t.weights / np.linalg.norm(t.weights, axis=1, keepdims=True) for t in survey.tables]
    pairs: list[tuple[int, int]] = []
    least = max(survey.response_noise, snr.max() * 10 ** (-_WEAKEST_DB / 10))
    while not pairs or (len(pairs) < _BEST_PAIRS and snr.max() > least):
        pairs.append(divmod(int(snr.argmax()), snr.shape[1]))
        overlaps = (np.abs(u @ u[k].conj()) ** 2 for u, k in zip(units, pairs[-1], strict=True))
        leaked = snr.max() * np.outer(*(each + _LEAST_OVERLAP for each in overlaps))
        snr[snr < _MARGIN * leaked] = 0
    return pairs


def _axis(table: BeamTable, numbers: Sequence[int], end: str) -> tuple[Integers, Real, str]:
    """The beams' order and places: by azimuth if that tells them apart, else by number."""
    if len(np.unique(table.azimuth_deg.round(2))) < len(table) or np.ptp(table.elevation_deg):
        return np.argsort(numbers), np.array(numbers, float), f"{end} beam, by number"
    angle = "AoD" if end == "BS" else "AoA"
    return np.argsort(table.azimuth_deg), table.azimuth_deg, f"{end} beam, {angle} (degrees)"


def _draw_map(axes: Axes, survey: Survey, position: int, pairs: list[tuple[int, int]]) -> None:
    rows, ys, y_label = _axis(survey.tables[0], survey.plan.bs_beams, "BS")
    columns, xs, x_label = _axis(survey.tables[1], survey.plan.ue_beams, "UE")
    snr_db, at = survey.snr_db[position][np.ix_(rows, columns)], survey.positions[position]
    axes.set_title("Beam pairs" + ("" if math.isnan(at) else f" at position {at:g}"))
    if 1 in snr_db.shape:
        places, label = (xs[columns], x_label) if len(rows) == 1 else (ys[rows], y_label)
        axes.plot(places, snr_db.ravel(), ".-", color=COLOURS[0])
        axes.set(xlabel=label, ylabel="SNR (dB)")
        return
    top_db = np.nanmax(snr_db)
    mesh = axes.pcolormesh(xs[columns], ys[rows], snr_db, vmin=top_db - _RANGE_DB, vmax=top_db)
    axes.figure.colorbar(mesh, label="SNR (dB)")
    for (row, column), colour in zip(pairs, COLOURS, strict=False):
        axes.plot(xs[column], ys[row], "o", color=colour, markeredgecolor="white", markersize=4)
    axes.set(xlabel=x_label, ylabel=y_label)


def _draw_impulses(axes: Axes, survey: Survey, position: int, pairs: list[tuple[int, int]]) -> None:
    for (row, column), colour in zip(pairs, COLOURS, strict=False):
        delays_s, snr_db = survey.impulse_response(position, row, column)
        label = f"beams {survey.plan.bs_beams[row]}, {survey.plan.ue_beams[column]}"
        axes.plot(1e9 * delays_s, snr_db, color=colour, linewidth=1.1, label=label)
    top_db = np.nanmax(survey.snr_db[position])
    axes.set(title="Impulse response", xlabel="Delay after the peak (ns)", ylabel="SNR (dB)")
    axes.set_ylim(top_db - _RANGE_DB, top_db + 3)
    axes.legend(frameon=False, loc="upper right")
