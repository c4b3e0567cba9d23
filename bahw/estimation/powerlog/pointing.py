"""The error in a direction that no fit reveals.

A real array's patterns stray from the ideal ones smoothly. To a wide beam, which uses a part of the
aperture for each direction, that looks like a turn of the array, so the fit is good and the angle
wrong. Errors of power e in the magnitudes m(cell) of the readings move the fitted cell by about

    sigma = sqrt(e (1 - a) / 2) / |dm/dcell|

The part of dm/dcell along m is left out, because a row's scale is unknown. The share a is the mean
of |dm/dcell|^2 over that of random beams. Those use the whole aperture, and turn with the pencils.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.powerlog.ends import LoggedEnd

_NULL_DEPTH = 0.05  # of the mean power: what fills the nulls of real patterns
_RANDOM_SLOPE = 1.2  # (dm/dbeamwidth)^2 of a random beam: pi^2 / 6, less what the filled nulls take


class PointingError:
    def __init__(self, end: LoggedEnd, responses: Complex, error: float) -> None:
        """`responses` [cell, reading] have a mean power of 1, and errors of the power `error`."""
        self._end = end
        shapes = np.sqrt(np.abs(responses) ** 2 + _NULL_DEPTH, dtype=np.float32)
        sizes = np.linalg.norm(shapes, axis=1)
        shapes /= sizes[:, None]
        cells = np.arange(len(shapes))
        self._deviations = np.zeros(end.places.shape)  # [cell, axis], in cells
        for axis in np.flatnonzero(np.ptp(end.places, axis=0)):
            step = np.eye(2, dtype=int)[axis]
            after, before = end.moved(cells, step), end.moved(cells, -step)
            apart = np.maximum((end.places[after] - end.places[before])[:, axis], 1)
            slopes = sizes * np.linalg.norm(shapes[after] - shapes[before], axis=1) / apart
            whole = _RANDOM_SLOPE * max(shapes.shape[1] - 1, 1) / end.oversampling**2
            unseen = max(1 - np.mean(slopes[end.in_view] ** 2) / whole, 0)
            deviations = np.sqrt(error * unseen / 2) / (
                self._smoothed(slopes, end.oversampling) + 1e-9
            )
            self._deviations[:, axis] = np.minimum(deviations, end.oversampling)

    def scatter(self, cells: Integers, rng: np.random.Generator) -> Integers:
        """`cells` [draw, path], each moved by its error times a normal number for its draw."""
        if not self._deviations.any():
            return cells
        quantiles = ndtri((np.arange(len(cells)) + 0.5) / len(cells))
        normals = np.stack([rng.permutation(quantiles) for _ in range(2)], axis=1)
        steps = np.rint(self._deviations[cells] * normals[:, None]).astype(int)
        return self._end.moved(cells, steps)

    def _smoothed(self, values: Real, cells: int) -> Real:
        there = self._end.image >= 0
        sums, counts = (
            ndimage.uniform_filter(there * x, cells) for x in (values[self._end.image], 1.0)
        )
        return np.asarray((sums / np.maximum(counts, 1e-9))[tuple(self._end.places.T)])
