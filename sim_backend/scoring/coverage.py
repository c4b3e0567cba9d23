"""Whether the radios can point at the strongest path at all.

The truth is the best pair that they can form. If a path lies outside a beam table's span or a
measured array's range, that pair is far from the path, and a loss of 0 dB hides a poor link.
"""

from collections.abc import Iterator

import numpy as np

from bahw.antenna.directions import to_sines
from bahw.beams.beamformer import Beamformer
from sim_backend.scoring.truth import GroundTruth

_MAIN_LOBE = 0.5  # of the gain of a beam that points at the path


def uncovered_ends(truth: GroundTruth) -> Iterator[str]:
    """For each end that cannot point at the strongest ray, where that ray lies and why not."""
    paths = truth.paths
    if not paths.power.any():
        return
    ray = int(paths.power.argmax())
    for angle, end, azimuths_deg, elevations_deg in (
        ("AoD", truth.bs, paths.aod_deg, paths.aod_elevation_deg),
        ("AoA", truth.ue, paths.aoa_deg, paths.aoa_elevation_deg),
    ):
        direction = azimuths_deg.item(ray), elevations_deg.item(ray)
        if limit := _limit_passed(end.pencils.beamformer, *direction):
            elevation = f" at an elevation of {direction[1]:z.1f} deg" if direction[1] else ""
            yield f"an {angle} of {direction[0]:z.1f} deg{elevation}, outside {limit}"


def _limit_passed(beamformer: Beamformer, azimuth_deg: float, elevation_deg: float) -> str | None:
    array, table = beamformer.array, beamformer.table
    known = array.covers(to_sines(azimuth_deg, elevation_deg))
    if not (known or array.aliases(azimuth_deg, elevation_deg)):
        return "the range over which the array was measured"
    if table is None:
        return None
    spans = [(azimuth_deg, table.azimuth_deg), (elevation_deg, table.elevation_deg)]
    if all(rows.min() <= angle <= rows.max() for angle, rows in spans):
        return None
    pencils = array.pencil(table.azimuth_deg, table.elevation_deg)
    shares = np.abs(pencils @ array.pencil(azimuth_deg, elevation_deg).conj()) ** 2
    return "the span of the beam table" if shares.max() < _MAIN_LOBE else None
