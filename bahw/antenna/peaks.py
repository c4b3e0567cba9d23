"""Where a beam points."""

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import to_angles
from bahw.arrays import Complex, Real

_OVERSAMPLING = 2
_ZOOMS = 9


def peak_directions(array: Array, weights: Complex) -> tuple[Real, Real]:
    """The azimuth and elevation in which each of weights [beam, element] has the most gain."""
    grid = array.grid(_OVERSAMPLING)
    sines = grid.sines[np.abs(weights.conj() @ grid.responses.T).argmax(axis=1)]
    axes = [(0, -1, 1) if np.isfinite(width) else (0,) for width in array.beamwidths]
    moves = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    step = np.nan_to_num(array.beamwidths, posinf=0) / _OVERSAMPLING
    for _ in range(_ZOOMS):
        step /= 2
        near = sines[:, None] + moves * step  # [beam, move, 2]
        gains = np.abs(np.einsum("bme,be->bm", array.steering(*to_angles(near)), weights.conj()))
        sines = near[np.arange(len(near)), (gains * array.covers(near)).argmax(axis=1)]
    return to_angles(sines)
