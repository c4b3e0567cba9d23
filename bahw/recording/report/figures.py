"""A UE's figures, each one column of a two-column page wide."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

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
from bahw.recording.views import PowerMap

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
_ANGLE_TICKS_DEG = [-60, -30, -15, 0, 15, 30, 60]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


def pictures(ue: UeRecording, spectrum: Real | None) -> Iterator[Picture]:
    """Those that the recording has the data for."""
    if np.isfinite(ue.confidence).any():
        caption = "Probability that the estimate is within 3 dB of the best pair."
        yield _picture("confidence", caption, partial(_confidence, ue))
        yield _picture("angles", "The estimate after each beacon.", partial(_angles, ue))
    if ue.power_map:
        caption = "The estimator's last power map, on axes that are even in sine."
        yield _picture("power-map", caption, partial(_power_map, ue, ue.power_map))
    if spectrum is not None:
        caption = "Mean spectrum of the beacons. Marks show where each BS stream's comb is due."
        yield _picture("spectrum", caption, partial(_spectrum, ue, spectrum))
    if len(ue.frames) and not ue.demodulated.any():
        yield _picture("levels", "The level of each beacon capture.", partial(_levels, ue))
    packets = [slot.packet for slot in ue.captures if slot.packet]
    if ue.demodulated.any():
        caption = "SNR on a subcarrier in use: each beacon's best stream pair, packets and pilots."
        yield _picture("snr", caption, partial(_snr, ue))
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
            figure.legend(handles, labels, loc="outside upper center", ncols=len(handles))
        figure.savefig(png, format="png")
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue())


def _by_slot(axes: Axes, values: Real, style: str, **more: str) -> None:
    """Slots count from 1 across all runs of the BS, whose frames would start again."""
    step = -(-len(values) // _MOST_POINTS)
    axes.plot(np.arange(1, len(values) + 1)[::step], values[::step], style, **more)  # type: ignore[arg-type]
    axes.set(xlabel="Beacon slots heard", xlim=(0, len(values) + 1))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))


def _confidence(ue: UeRecording, axes: Axes) -> None:
    _by_slot(axes, ue.confidence, "-", color=_BLUE)
    wanted = ue.scenario.ue_settings(ue.name).confidence
    axes.axhline(wanted, color="0.3", linestyle="--", linewidth=0.7, label="threshold")
    for state, colour in (("awaiting ACK", _RED), ("connected", _GREEN)):
        edges = np.flatnonzero(np.diff(np.r_[False, ue.state == state, False])).reshape(-1, 2)
        if spans := [(start, stop - start + (stop == len(ue.state))) for start, stop in edges]:
            axes.broken_barh(spans, (-0.02, 1.04), color=colour, alpha=0.15, lw=0, label=state)
    axes.set(ylabel="Confidence", ylim=(-0.02, 1.02))


def _angles(ue: UeRecording, axes: Axes) -> None:
    if ue.scenario.bs.elements > 1:
        _by_slot(axes, ue.aod_deg, "s", color=_RED, label="AoD")
    _by_slot(axes, ue.aoa_deg, "o", color=_BLUE, label="AoA")
    for elevations, style, colour in (
        (ue.aod_elevation_deg, "x", _RED),
        (ue.aoa_elevation_deg, "+", _BLUE),
    ):
        if np.nan_to_num(elevations).any():
            _by_slot(axes, elevations, style, color=colour, label="el.")
    if ue.truth and ue.truth.aod_deg is not None and ue.truth.aoa_deg is not None:
        angles = [ue.truth.aoa_deg, ue.truth.aod_deg][: 1 + (ue.scenario.bs.elements > 1)]
        label = "truth at the end"
        axes.hlines(angles, 0, len(ue.frames) + 1, "0.2", "dashed", label=label, linewidth=0.7)
    axes.set(ylabel="Angle (degrees)", ylim=(-93, 93), yticks=range(-90, 91, 30))


def _power_map(ue: UeRecording, power: PowerMap, axes: Axes) -> None:
    last = np.flatnonzero(np.isfinite(ue.aoa_deg))[-1:]
    estimate = (
        _sine(ue.aod_deg[last], ue.aod_elevation_deg[last]),
        _sine(ue.aoa_deg[last], ue.aoa_elevation_deg[last]),
    )
    truth = None
    if ue.truth and ue.truth.aod_deg is not None and ue.truth.aoa_deg is not None:
        elevations_deg = ue.truth.aod_elevation_deg, ue.truth.aoa_elevation_deg
        truth = _sine((ue.truth.aod_deg, ue.truth.aoa_deg), elevations_deg)
    ticks = _sine(np.array(_ANGLE_TICKS_DEG)), [f"${angle}$" for angle in _ANGLE_TICKS_DEG]
    power_label = "Power against the peak (dB)"
    if power.columns == 1:
        axes.plot(np.arange(power.rows) * 2 / power.rows - 1, power.relative_db[:, 0], color=_BLUE)
        axes.vlines(estimate[1], -views.MAP_RANGE_DB, 0, _RED, label="estimate")
        if truth is not None:
            axes.axvline(truth[1], color="0.2", linestyle="--", label="truth")
        axes.set(xlabel="AoA (degrees)", ylabel=power_label, xlim=(-1, 1))
        axes.set_xticks(*ticks)
        return
    left, bottom = -1 - 1 / power.columns, -1 - 1 / power.rows
    extent = (left, left + 2, bottom, bottom + 2)
    image = axes.imshow(power.relative_db, "viridis", origin="lower", extent=extent, aspect="auto")
    image.set_clim(-views.MAP_RANGE_DB, 0)
    axes.figure.colorbar(image, label=power_label, ticks=MaxNLocator(3))
    axes.plot(*estimate, "o", ms=10, mfc="none", mec="#ff4d3d", mew=1.2, label="estimate")
    if truth is not None:
        axes.plot(*truth, "P", ms=4.5, mfc="white", mec="black", mew=0.4, label="truth")
    axes.set_xticks(ticks[0][[0, 1, 3, 5, 6]], [ticks[1][at] for at in (0, 1, 3, 5, 6)])
    axes.set_yticks(*ticks)
    axes.set(xlabel="AoD (degrees)", ylabel="AoA (degrees)")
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


def _levels(ue: UeRecording, axes: Axes) -> None:
    _by_slot(axes, views.decibels(ue.peak**2), "s", color=_RED, label="peak")
    _by_slot(axes, ue.level_dbfs, "o", color=_BLUE, label="mean")
    axes.axhline(0, color="0.3", linestyle="--", linewidth=0.7, label="full scale")
    axes.set(ylabel="Level (dBFS)")


def _snr(ue: UeRecording, axes: Axes) -> None:
    power = np.mean(np.abs(ue.symbols) ** 2, axis=(3, 4)).max(axis=(1, 2))
    snr_db = views.decibels(np.maximum(power / ue.noise_power - 1, 0.01))
    _by_slot(axes, snr_db, "o", color=_BLUE, label="beacon")
    measured = [
        (slot, capture.packet.snr_db)
        for slot, capture in zip(ue.capture_slots, ue.captures, strict=True)
        if capture.packet
    ]
    if measured:
        shown = np.array(measured[:: -(-len(measured) // _MOST_POINTS)])
        axes.plot(*shown.T, "s", color=_GREEN, label="downlink packet")
    if pilots := list(zip(ue.pilot_slots, ue.pilots, strict=True))[-_MOST_POINTS:]:
        axes.plot(
            [slot for slot, _ in pilots],
            [each.snr_db for _, each in pilots],
            "^",
            color=_RED,
            label="pilot",
        )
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
