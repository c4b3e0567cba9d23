"""The fine mesh round a pair of cells, on which a path is looked for."""

import math
from functools import lru_cache

import numpy as np

from bahw.arrays import Real
from bahw.estimation.nnls.cells import MESH_STEP, Cells

_NUDGES = MESH_STEP * np.linspace(-0.6, 0.6, 7)  # a point stands for its surroundings


class Mesh:
    """Its points are the `pairs` [point, 2] of a point at the UE and a point at the BS."""

    def __init__(self, bs: Cells, ue: Cells) -> None:
        self._ends = ue, bs
        self.pairs = np.ascontiguousarray(
            np.indices((len(ue.offsets), len(bs.offsets))).reshape(2, -1).T
        )
        self.middle = len(self.pairs) // 2
        self.log_area = math.log(bs.point_area * ue.point_area)  # of a point, in cells
        self._known: dict[int, Real] = {}

    def outcomes(self, aim: int) -> Real:
        """For beams aimed at one point, and a path at each: [3, point].

        The rows are the chance that the beams get over half its power, that chance times their
        share of the power, and that share alone.
        """
        if aim not in self._known:
            self._known[aim] = self._outcomes(aim)
        return self._known[aim]

    def _outcomes(self, aim: int) -> Real:
        ue, bs = map(_shares, self._ends, self.pairs[aim])
        shares = ue[:, None, :, None] * bs[:, None]  # [UE nudge, BS nudge, UE point, BS point]
        close = np.mean(shares >= 0.5, axis=(0, 1)).ravel()
        share = shares[len(_NUDGES) // 2, len(_NUDGES) // 2].ravel()
        return np.stack([close, close * np.maximum(share, 0.5), share]).astype(np.float32)


@lru_cache(maxsize=8)
def make_mesh(bs: Cells, ue: Cells) -> Mesh:
    return Mesh(bs, ue)


def _shares(cells: Cells, aim: int) -> Real:
    """One end's: [nudge, point]. The nudges of a second axis come in another order."""
    nudges = np.stack([_NUDGES, _NUDGES[[4, 0, 5, 3, 1, 6, 2]]], axis=1)
    nudges = nudges[:, None, : cells.offsets.shape[1]] * (len(cells.offsets) > 1)
    return cells.shares(cells.offsets - cells.offsets[aim] + nudges)
