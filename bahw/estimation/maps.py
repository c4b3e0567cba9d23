"""Where the directions of any array lie in `Alignment.power_map`."""

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Integers, Real


def map_columns(array: Array, sines: Real) -> tuple[Integers, int]:
    """The place of each direction [..., 2] along one axis of the map, and that axis's length.

    Place k of K lies at sin az cos el = 2 k / K - 1, so the elevations of a panel share a place.
    """
    size = max(round(2 / array.beamwidths[0]), 1)
    places = np.rint((sines[..., 0] + 1) * size / 2).astype(int)
    return np.clip(places, 0, size - 1), size
