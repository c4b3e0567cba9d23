"""One end's directions as the diffuse sampler sees them: about two patches to a beamwidth."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.parameters import FieldPriors
from bahw.jit.lanes import padded

_MOST_FINE_PATCHES = 256  # beyond that, one patch to a beamwidth
_LEAST_VARIANCE = 0.003  # that a column of the basis adds to the mean patch
_NO_PATCH = -50.0


class Patches(NamedTuple):
    """Padded with patches that never hold power."""

    atoms: Integers  # [patch]
    log_prior: Real  # [patch]: the mean of ln P
    basis: Real  # [patch, k]: U
    beams: Integers  # [beam] of the dictionary: those that serve some patch best, or every row
    gains: Real  # [beam, patch]


@lru_cache(maxsize=8)
def patches_of(end: Dictionary, spread_deg: float, priors: FieldPriors) -> Patches:
    lattice = end.lattice
    cells = lattice.image[:: lattice.stride, :: lattice.stride]
    coarse = np.count_nonzero(cells >= 0) > _MOST_FINE_PATCHES
    cells = cells[::2, ::2] if coarse else cells
    cells = cells[cells >= 0] if cells.max() >= 0 else np.arange(end.cells)
    atoms = lattice.atoms[int(coarse), cells]
    beams = np.arange(len(end.table)) if end.table else np.unique(end.beams.best[atoms])
    spare, log_prior = padded(len(cells)) - len(cells), lattice.log_prior[1, cells]
    return Patches(
        np.pad(atoms, (0, spare)),
        np.pad(log_prior, (0, spare), constant_values=_NO_PATCH).astype(np.float32),
        np.pad(_basis(end.grid.sines[cells], spread_deg, priors), ((0, spare), (0, 0))),
        beams,
        np.pad(end.beams.gains[atoms[None], beams[:, None]] + 1e-6, ((0, 0), (0, spare))),
    )


def _basis(sines: Real, spread_deg: float, priors: FieldPriors) -> Real:
    """The leading part of the root of a covariance: a constant plus a Gaussian in the sine."""
    squares = np.square(sines[:, None] - sines).sum(axis=2) / np.radians(spread_deg) ** 2
    covariance = priors.trend_variance + priors.cluster_variance * np.exp(-0.5 * squares)
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > _LEAST_VARIANCE * len(sines)
    return np.asarray(vectors[:, kept] * np.sqrt(variances[kept]), np.float32)
