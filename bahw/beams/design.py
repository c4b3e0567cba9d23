"""Designing a beam table: pencil beams for the link, and multi-finger probes for the search."""

import math

import numpy as np

from bahw.antenna.array import Array, peak_directions
from bahw.antenna.directions import to_angles
from bahw.arrays import Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.beamspace import beamspace
from bahw.beams.row_order import LEAST_PROBE_SHARE
from bahw.beams.table import BeamTable

_PENCILS_PER_BEAMWIDTH = 1.5  # the worst direction is then 1.7 dB down on each axis


def design_table(
    beamformer: Beamformer,
    pencils: int,
    probes: int,
    spans_deg: tuple[float, float],
    fingers: int,
    seed: int = 0,
) -> BeamTable:
    """`pencils` rows and then `probes` rows, on the phase steps of a free `beamformer`.

    Both cover the azimuths and elevations within +-`spans_deg`, or as much of them as is free of
    grating lobes. The pencil beams are evenly spaced in the direction sines. Each probe has
    `fingers` lobes, and successive probes cover the directions evenly.
    """
    array = beamformer.array
    table = pencil_table(beamformer, *_pencil_directions(array, pencils, spans_deg))
    if not probes:
        return table
    from bahw.beams.codebook import multi_finger_beams  # numba is slow to load

    cells = beamspace(array)
    beyond = np.maximum(
        np.abs(cells.azimuth_deg) - spans_deg[0], np.abs(cells.elevation_deg) - spans_deg[1]
    )
    nearest = np.abs(table.weights.conj() @ cells.pencils.T).argmax(axis=1)
    in_view = np.union1d(np.flatnonzero(beyond <= 0), nearest)
    fingers = max(min(fingers, len(in_view) // 2), 1)
    wide = multi_finger_beams(cells.pencils[in_view], fingers, probes, beamformer.phase_bits, seed)
    wide = beamformer.one_chain.realise(wide[:, None])[:, 0]
    azimuth_deg, elevation_deg = peak_directions(array, wide)
    return BeamTable(
        np.concatenate([table.weights, wide]),
        np.concatenate([table.azimuth_deg, azimuth_deg]),
        np.concatenate([table.elevation_deg, elevation_deg]),
    )


def pencil_table(beamformer: Beamformer, azimuth_deg: Real, elevation_deg: Real) -> BeamTable:
    """A pencil beam toward each direction."""
    weights = beamformer.pencils(azimuth_deg, elevation_deg)
    return BeamTable(weights, azimuth_deg, elevation_deg)


def pencils_needed(array: Array, rows: int, spans_deg: tuple[float, float]) -> int:
    """How many of `rows` to spend on pencil beams. If too few would be left, all of them."""
    beams = np.ptp(_limits(array, spans_deg), axis=0) / array.beamwidths
    for density in (_PENCILS_PER_BEAMWIDTH, 1.25):
        pencils = math.prod(math.ceil(density * count) + 1 for count in beams)
        if pencils <= (1 - LEAST_PROBE_SHARE) * rows:
            return pencils
    return rows


def worst_loss_db(
    beamformer: Beamformer, table: BeamTable, spans_deg: tuple[float, float]
) -> float:
    """How far the best row falls short of a free pencil beam, at worst within the spans."""
    array, worst = beamformer.array, 1.0
    low, high = _limits(array, spans_deg)
    counts = np.minimum(8 * (high - low) / array.beamwidths, 256).astype(int) + 1
    for v in np.linspace(low[1], high[1], counts[1]):
        across = np.linspace(low[0], high[0], counts[0]) * math.sqrt(1 - v**2)
        angles = to_angles(np.column_stack([across, np.full(len(across), v)]))
        responses = array.steering(*angles).conj()
        free = np.abs(np.sum(responses * beamformer.pencils(*angles), axis=1))
        stored = np.abs(responses @ table.weights.T).max(axis=1)
        worst = max(worst, float(np.max(free / np.maximum(stored, 1e-15))))
    return 20 * math.log10(worst)


def _limits(array: Array, spans_deg: tuple[float, float]) -> Real:
    """The lowest and highest u and v to cover: [2, 2]. Beams need not cover a mirror image."""
    sines, reach = array.grid(2).sines, np.sin(np.radians(spans_deg))
    mirrored = [image in array.aliases(10, 10) for image in ((-10, 10), (10, -10))]
    lowest = np.where(mirrored, 0, sines.min(axis=0))
    return np.asarray(np.clip([-reach, reach], lowest, sines.max(axis=0)))


def _pencil_directions(
    array: Array, count: int, spans_deg: tuple[float, float]
) -> tuple[Real, Real]:
    """Level rows of beams, about as many beamwidths apart as the beams in a row are."""
    low, high = _limits(array, spans_deg)
    across, up = (high - low) / array.beamwidths
    rows = count if not across else round(math.sqrt(count * up / across))
    rows = min(max(rows, 1), count) if up else 1
    sines = []
    for row, v in enumerate(_spread(low[1], high[1], rows)):
        columns = (count + row) // rows
        reach = math.sin(math.radians(spans_deg[0])) * math.sqrt(1 - v**2)
        left, right = np.clip([-reach, reach], low[0], high[0])
        sines += [(u, v) for u in _spread(left, right, columns)]
    return to_angles(np.array(sines))


def _spread(low: float, high: float, count: int) -> Real:
    return np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
