"""The fine grid of directions between a sweep's beams, among which its answer is chosen."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import to_angles, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real

_LARGE_PANEL = 256  # elements
_EDGE_GAIN = 0.4  # of a pencil beam, half a cell off its axis


class Candidates(NamedTuple):
    """The directions among which one end chooses."""

    sines: Real  # [direction, 2]
    responses: Complex  # [direction, element]

    def gains(self, patterns: Complex) -> Real:
        """Of patterns [..., element]: [..., direction]."""
        return np.asarray(np.abs(patterns @ self.responses.conj().T) ** 2)


@lru_cache(maxsize=16)
def candidates(array: Array) -> Candidates:
    """A grid four times finer than the beams (twice, on a large panel)."""
    if isinstance(array, LinearArray):
        sines = to_sines(array.grid_deg(4))
    else:
        sines = array.grid(
            2 if array.steers_elevation and array.elements > _LARGE_PANEL else 4
        ).sines
    return Candidates(sines, array.steering(*to_angles(sines)))


def beam_steps(array: Array) -> Real:
    """A beamwidth in each sine, [2]; 0 along an axis on which the beam cannot move."""
    return np.asarray(np.nan_to_num(array.beamwidths, posinf=0))


def corner_gain(array: Array) -> float:
    """The share of its gain that a pencil beam has in a corner of its sector."""
    return _EDGE_GAIN**2 if beam_steps(array).all() else _EDGE_GAIN
