"""A UE's figures, each one column of a two-column page wide."""

import io
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bahw.antenna.directions import to_sines
from bahw.arrays import Complex, Real
from bahw.files.figure_style import COLOURS, PANEL_INCHES, STYLE
from bahw.recording import views
from bahw.recording.loading import UeRecording
from bahw.recording.report.course import Course
from bahw.recording.timeline import PairAngles, angles_of
from bahw.recording.views import PowerMap

Place: TypeAlias = tuple[float, ...] | Real
"""On a map: across, then up."""

_BLUE, _RED, _GREEN = COLOURS[:3]
_STYLE: dict[Any, object] = STYLE | {
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.0,
    "lines.linewidth": 1.1,
    "lines.markersize": 2.5,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.linewidth": 0.4,
    "grid.color": "0.88",
    "savefig.dpi": 300,
}
_MOST_POINTS = 2000
_POWER_LABEL = "Power against the peak (dB)"
_ANGLE_LINES = ((COLOURS[3], "AoD"), (_BLUE, "AoA"), (_GREEN, "AoD el."), (COLOURS[5], "AoA el."))
_TROUBLES = {"weakened": "#F0E442", "blocked": COLOURS[4], "outage": "#D00000"}
_SHADES = {"awaiting ACK": COLOURS[5], "refining": "#8FBC2F", "connected": _GREEN} | _TROUBLES
_ANGLE_TICKS_DEG = [-60, -30, -15, 0, 15, 30, 60]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


def pictures(ue: UeRecording, course: Course, spectrum: Real | None) -> Iterator[Picture]:
    """Those that the recording has the data for."""
    if ue.demodulated.any():
        caption = "SNR on a subcarrier in use: each beacon's best stream pair, packets and pilots."
        yield _picture("snr", caption, partial(_snr, ue, course))
    if np.isfinite(ue.confidence).any():
        caption = "Lines are the link's angles, and dots the estimate after each beacon."
        yield _picture("angles", caption, partial(_angles, ue, course))
        caption = "Probability that the estimate is within 3 dB of the best pair, and the state."
        yield _picture("confidence", caption, partial(_confidence, ue, course))
    yield from _maps(ue, course)
    if spectrum is not None:
        caption = "Mean spectrum of the beacons. Marks show where each BS stream's comb is due."
        yield _picture("spectrum", caption, partial(_spectrum, ue, spectrum))
    if len(ue.frames) and not ue.demodulated.any():
        yield _picture("levels", "The level of each beacon capture.", partial(_levels, ue, course))
    packets = [slot.packet for slot in ue.captures if slot.packet]
    if latest := [packet.constellation.array for packet in packets[-8:] if packet.bits]:
        caption = f"Equalised payload of the last {len(latest)} downlink packets."
        yield _picture("constellation", caption, partial(_constellation, np.concatenate(latest)))


def _picture(name: str, caption: str, draw: Callable[[Axes], None]) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=PANEL_INCHES, layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        if handles:
            figure.legend(
                handles,
                labels,
                loc="outside upper center",
                ncols=3 if len(handles) in (5, 6) else 4,
            )
        figure.savefig(png, format="png")
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue())


def _plot(axes: Axes, times_s: ArrayLike, values: ArrayLike, style: str, **more: Any) -> None:
    """Every point is drawn, as thinning could hide a dip; many go into the PDF as pixels."""
    if count := np.size(values):
        axes.plot(times_s, values, style, rasterized=count > _MOST_POINTS, **more)


def _against_time(axes: Axes, course: Course, shaded: Collection[str]) -> None:
    """The time axis, the `shaded` conditions, and the events, named where there is room."""
    end_s = max(course.timeline.time_s, 1e-3)
    axes.set(xlabel="Time (s)", xlim=(-0.01 * end_s, 1.01 * end_s))
    across = axes.get_xaxis_transform()
    runs = groupby(course.moments, lambda each: "outage" if each.down else each.condition)
    changes = [(condition, next(run).time_s) for condition, run in runs]
    lengths_s = np.diff([*(time_s for _, time_s in changes), end_s]).clip(end_s / 500)
    for condition in shaded:
        pairs = zip(changes, lengths_s, strict=True)
        if spans := [(time_s, length) for (name, time_s), length in pairs if name == condition]:
            look: dict[str, Any] = {"color": _SHADES[condition], "alpha": 0.2, "lw": 0}
            axes.broken_barh(spans, (0, 1), transform=across, label=condition, **look)
    free_s = -np.inf
    for mark in course.timeline.marks:
        axes.axvline(mark.time_s, color="0.3", linestyle=":", linewidth=0.6)
        if mark.time_s >= free_s:
            look = {"size": 7, "rotation": 45, "rotation_mode": "anchor", "transform": across}
            axes.text(mark.time_s, 1.02, mark.label, **look)
            free_s = mark.time_s + end_s / 18


def _confidence(ue: UeRecording, course: Course, axes: Axes) -> None:
    _plot(axes, course.beacons_s, ue.confidence, "-", color=_BLUE)
    wanted = ue.scenario.ue_settings(ue.name).confidence
    axes.axhline(wanted, color="0.3", linestyle="--", linewidth=0.7, label="threshold")
    _against_time(axes, course, _SHADES)
    axes.set(ylabel="Confidence", ylim=(-0.02, 1.02))


def _angles(ue: UeRecording, course: Course, axes: Axes) -> None:
    times_s = [moment.time_s for moment in course.moments]
    linked = np.array([(m.linked and m.angles) or [np.nan] * 4 for m in course.moments])
    estimates = ue.aod_deg, ue.aoa_deg, ue.aod_elevation_deg, ue.aoa_elevation_deg
    truth, bs, own = _true_angles(ue), course.apertures.bs.array, course.apertures.ue.array
    shown = bs.elements > 1, True, bs.steers_elevation, own.steers_elevation
    dots: dict[str, Any] = {"alpha": 0.5, "mew": 0, "ms": 4}
    for index in np.flatnonzero(shown):
        colour, label = _ANGLE_LINES[index]
        _plot(axes, course.beacons_s, estimates[index], ".", color=colour, **dots)
        _plot(axes, times_s, linked[:, index], "-", color=colour, label=label, ds="steps-post")
    axes.plot([], [], ".", color="0.2", label="estimate", **dots)
    if truth:
        marks = np.compress(shown, truth)
        look = {"color": "black", "ms": 4, "clip_on": False, "label": "truth at the end"}
        _plot(axes, np.ones(len(marks)), marks, "<", transform=axes.get_yaxis_transform(), **look)
    _against_time(axes, course, _TROUBLES)
    axes.set(ylabel="Angle (degrees)", ylim=(-93, 93), yticks=range(-90, 91, 30))


def _true_angles(ue: UeRecording) -> PairAngles | None:
    if not (truth := ue.truth) or truth.aod_deg is None or truth.aoa_deg is None:
        return None
    return truth.aod_deg, truth.aoa_deg, truth.aod_elevation_deg, truth.aoa_elevation_deg


def _maps(ue: UeRecording, course: Course) -> Iterator[Picture]:
    """A panel's map over AoD and AoA would hide its elevations, so each end gets its own."""
    estimates = (beacon.estimate for beacon in reversed(ue.beacons))
    if (last := next(filter(None, estimates), None)) is None:
        return
    best, truth = angles_of(last), _true_angles(ue)
    arrays = course.apertures.bs.array, course.apertures.ue.array
    if skies := views.sky_maps(*arrays, ue.power_map, best):
        for end, name in enumerate(("BS", "UE")):
            caption = f"The last estimate's paths through a pencil beam of the {name}."
            draw = partial(_sky, skies[end], name, best[end::2], truth and truth[end::2])
            if arrays[end].elements > 1:
                yield _picture(f"power-map-{name.lower()}", caption, draw)
    elif ue.power_map:
        caption = "The estimator's last power map, on axes that are even in sine."
        yield _picture("power-map", caption, partial(_power_map, ue.power_map, best, truth))


def _sky(power: PowerMap, name: str, best: Place, truth: Place | None, axes: Axes) -> None:
    ticks = range(-90, 91, 30)
    axes.set(xlabel=f"Azimuth at the {name} (degrees)", xticks=ticks)
    if power.rows == 1:
        places = np.linspace(-90, 90, power.columns)
        _profile(axes, places, power.relative_db[0], best[0], None if truth is None else truth[0])
        return
    edge = 90 + 90 / (power.columns - 1)
    _image(axes, power, (-edge, edge, -edge, edge), best, truth)
    axes.set(ylabel="Elevation (degrees)", yticks=ticks)


def _power_map(power: PowerMap, best: PairAngles, truth: PairAngles | None, axes: Axes) -> None:
    estimate, true = _sine(best[:2], best[2:]), _sine(truth[:2], truth[2:]) if truth else None
    ticks = _sine(np.array(_ANGLE_TICKS_DEG)), [f"${angle}$" for angle in _ANGLE_TICKS_DEG]
    if power.columns == 1:
        places = np.arange(power.rows) * 2 / power.rows - 1
        _profile(
            axes, places, power.relative_db[:, 0], estimate[1], None if true is None else true[1]
        )
        axes.set(xlabel="AoA (degrees)", xlim=(-1, 1))
        axes.set_xticks(*ticks)
        return
    left, bottom = -1 - 1 / power.columns, -1 - 1 / power.rows
    _image(axes, power, (left, left + 2, bottom, bottom + 2), estimate, true)
    axes.set_xticks(ticks[0][[0, 1, 3, 5, 6]], [ticks[1][at] for at in (0, 1, 3, 5, 6)])
    axes.set_yticks(*ticks)
    axes.set(xlabel="AoD (degrees)", ylabel="AoA (degrees)")


def _profile(
    axes: Axes, places: Real, power_db: Real, estimate: float, truth: float | None
) -> None:
    axes.plot(places, power_db, color=_BLUE)
    axes.vlines(estimate, -views.MAP_RANGE_DB, 0, _RED, label="estimate")
    if truth is not None:
        axes.axvline(truth, color="0.2", linestyle="--", label="truth")
    axes.set(ylabel=_POWER_LABEL)


def _image(
    axes: Axes,
    power: PowerMap,
    extent: tuple[float, float, float, float],
    estimate: Place,
    truth: Place | None,
) -> None:
    image = axes.imshow(power.relative_db, "viridis", origin="lower", extent=extent, aspect="auto")
    image.set_clim(-views.MAP_RANGE_DB, 0)
    axes.figure.colorbar(image, label=_POWER_LABEL, ticks=MaxNLocator(3))
    axes.plot(*estimate, "o", ms=10, mfc="none", mec="#ff4d3d", mew=1.2, label="estimate")
    if truth is not None:
        axes.plot(*truth, "P", ms=4.5, mfc="white", mec="black", mew=0.4, label="truth")
    axes.grid(False)


def _spectrum(ue: UeRecording, spectrum: Real, axes: Axes) -> None:
    phy = ue.scenario.phy
    frequencies_mhz = (np.arange(len(spectrum)) - len(spectrum) // 2) * phy.spacing_hz / 1e6
    axes.plot(frequencies_mhz, views.decibels(spectrum), color="0.15", linewidth=0.5)
    for stream, comb_hz in enumerate(views.comb_frequencies_hz(phy, ue.beacons[-1].offsets)):
        colour, top = COLOURS[stream % len(COLOURS)], np.full(len(comb_hz), 0.97)
        axes.plot(comb_hz / 1e6, top, "v", ms=4, color=colour, transform=axes.get_xaxis_transform())
    axes.margins(0, 0.12)
    axes.set(xlabel="Frequency from the carrier (MHz)", ylabel="Power per subcarrier (dBFS)")


def _levels(ue: UeRecording, course: Course, axes: Axes) -> None:
    _plot(axes, course.beacons_s, views.decibels(ue.peak**2), "s", color=_RED, label="peak")
    _plot(axes, course.beacons_s, ue.level_dbfs, "o", color=_BLUE, label="mean")
    axes.axhline(0, color="0.3", linestyle="--", linewidth=0.7, label="full scale")
    _against_time(axes, course, ())
    axes.set(ylabel="Level (dBFS)")


def _snr(ue: UeRecording, course: Course, axes: Axes) -> None:
    power = np.mean(np.abs(ue.symbols) ** 2, axis=(3, 4)).max(axis=(1, 2))
    beacons_db = views.decibels(np.maximum(power / ue.noise_power - 1, 0.01))
    _plot(
        axes, course.beacons_s, beacons_db, ".", color=_BLUE, label="beacon", alpha=0.6, mew=0, ms=4
    )
    pilots_db = [pilot.snr_db for pilot in ue.pilots]
    _plot(axes, course.pilots_s, pilots_db, "^", color=COLOURS[3], label="pilot")
    packets_db = np.array([slot.packet.snr_db if slot.packet else np.nan for slot in ue.captures])
    _plot(axes, course.captures_s, packets_db, "s", color=_GREEN, label="packet", ms=2)
    lost_s = [moment.time_s for moment in course.moments if moment.lost]
    look = {
        "color": _RED,
        "label": "lost packet",
        "ms": 3.5,
        "transform": axes.get_xaxis_transform(),
    }
    _plot(axes, lost_s, np.full(len(lost_s), 0.03), "x", **look)
    _against_time(axes, course, _TROUBLES)
    axes.set(ylabel="SNR (dB)")


def _constellation(points: Complex, axes: Axes) -> None:
    points = points[-2 * _MOST_POINTS :]
    axes.plot(points.real, points.imag, ".", color=_BLUE, alpha=0.45, mew=0, ms=3.5)
    ideal = np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
    axes.plot(ideal.real, ideal.imag, "+", color="black", ms=6)
    limits, ticks = (-1.8, 1.8), [-1, 0, 1]
    axes.set(xlabel="In-phase", xlim=limits, xticks=ticks, aspect="equal")
    axes.set(ylabel="Quadrature", ylim=limits, yticks=ticks)


def _sine(azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> Real:
    return to_sines(azimuths_deg, elevations_deg)[..., 0]
