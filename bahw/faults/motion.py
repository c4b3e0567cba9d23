"""Paths that move faster than a search can follow."""

import math

import numpy as np

from bahw.arrays import Real
from bahw.faults.blockage import blocked
from bahw.faults.fit import Fit, grid_of
from bahw.faults.readings import ENDS, Rows

_RUN = 64  # readings, over which a path is taken to turn at a steady rate
_FAST_BEAMWIDTHS = 1.5  # in such a run
_SLOW = np.array([0, 0.75, 1.5, 2.25, 3, 4])
_ANY = np.r_[_SLOW, 5:13]
_NATS, _MISFIT = 6.0, 0.75
_NATS_A_ROW = 0.1  # a track through paths that fade in turn gains about so much


def motion(rows: Rows) -> str | None:
    """Whether paths that turn fit far better than still ones, and the strongest turns fast."""
    runs = [
        _run(Rows(rows.arrays, rows.readings[first : first + _RUN]), rows.sound)
        for first in range(0, len(rows.readings) - _RUN // 3, _RUN)
    ]
    return max(runs)[1] if sum(nats for nats, _ in runs) >= _NATS else None


def _run(rows: Rows, overall: Fit) -> tuple[float, str]:
    """The evidence for fast motion in one run, if any, and what was seen."""
    times_s = np.array([reading.time_s for reading in rows.readings])
    span_s, count = float(np.ptp(times_s)), len(times_s)
    if not span_s > 0 or len(rows.powers) < _RUN // 3:
        return 0.0, ""
    progress = (times_s[rows.index[0]] - times_s.mean()) / span_s * count / _RUN
    still = max(rows.sound, rows.fitter.refit(*rows.tables, overall), key=lambda fit: fit.evidence)
    best, rates = still, np.zeros(2)
    for sweeps in ((_SLOW[:1], _ANY), (_ANY, _SLOW[:1]), (_SLOW, _SLOW)):
        (bs, bs_rates), (ue, ue_rates) = (
            _turning(rows, end, sweeps[end], progress) for end in (0, 1)
        )
        fit = rows.fitter.fit(bs, ue, 3)
        if fit.evidence > best.evidence and len(fit.cells):
            best, rates = fit, np.abs([bs_rates[fit.cells[0, 0]], ue_rates[fit.cells[0, 1]]])
    end = int(rates.argmax())
    if rates[end] < _FAST_BEAMWIDTHS or best.misfit > _MISFIT * still.misfit:
        return 0.0, ""
    with_blockage = blocked(rows, still)[1]  # which a track can mimic
    still = max(still, with_blockage, key=lambda fit: fit.evidence)
    degrees = math.degrees(rows.arrays[end].beamwidths[0]) * rates[end] * count / _RUN
    speed = float(f"{degrees / span_s:.2g}")
    nats = best.evidence - still.evidence - _NATS_A_ROW * len(rows.powers)
    return max(nats, 0.0), (
        f"at the {ENDS[end]} the strongest path turns by about {speed:g} "
        f"degrees a second, a beamwidth in {_RUN / rates[end]:.0f} readings"
    )


def _turning(rows: Rows, end: int, beamwidths: Real, progress: Real) -> tuple[Real, Real]:
    """Gains [row, track] along tracks in azimuth, and each track's beamwidths in a run."""
    array, table = rows.arrays[end], rows.tables[end]
    grid, width = grid_of(array), array.beamwidths[0]
    columns, lines = grid.places.T
    if len(beamwidths) == 1 or not columns.any() or not math.isfinite(width):
        return table, np.zeros(len(grid))
    step = np.ptp(grid.sines[:, 0]) / columns.max()
    middles = np.flatnonzero(columns % max(round(width / step / 2), 1) == 0)
    rates = np.unique([-beamwidths, beamwidths])
    turned = np.radians(grid.azimuth_deg[middles]) + width * np.outer(progress, rates)[..., None]
    sines = np.sin(turned) * np.cos(np.radians(grid.elevation_deg[middles]))
    moved = np.rint(columns[middles] + (sines - grid.sines[middles, 0]) / step).astype(int)
    cells = np.zeros((lines.max() + 1, columns.max() + 1), dtype=int)
    cells[lines, columns] = np.arange(len(grid))
    tracks = cells[lines[middles], np.clip(moved, 0, columns.max())].reshape(len(table), -1)
    return np.take_along_axis(table, tracks, axis=1), np.repeat(rates, len(middles))
