"""The pencil beams that a codebook is built from and that a sweep steps through."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.beams.table import BeamTable

_LEAST_POWER = 10**-1.5  # of the strongest cell's; the element pattern rules out weaker cells


class Beamspace(NamedTuple):
    pencils: Complex  # [cell, element]
    azimuth_deg: Real  # [cell]
    elevation_deg: Real  # [cell]


@lru_cache(maxsize=16)
def beamspace(array: Array, table: BeamTable | None = None) -> Beamspace:
    """A table's rows; for a line the paper's cells; otherwise cells one beamwidth apart."""
    if table is not None:
        return Beamspace(table.weights, table.azimuth_deg, table.elevation_deg)
    if isinstance(array, LinearArray):
        azimuth_deg, elevation_deg = array.grid_deg(), np.zeros(array.elements)
    else:
        grid = array.grid()
        power = np.sum(np.abs(grid.responses) ** 2, axis=1)
        heard = power >= _LEAST_POWER * power.max()
        azimuth_deg, elevation_deg = grid.azimuth_deg[heard], grid.elevation_deg[heard]
    return Beamspace(array.pencil(azimuth_deg, elevation_deg), azimuth_deg, elevation_deg)
