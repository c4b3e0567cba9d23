"""The beams of one radio, with its hardware's phase steps and its array's errors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bahw.antenna.directions import to_sines
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from sim_backend.impairments.array import FlawedArray, effective_weights

# Along one axis, a beam half a step from its target loses up to this over the oversampling squared.
_HALF_STEP_LOSS_DB = 4.0
_LARGE_PANEL = 64  # elements


@dataclass(frozen=True)
class BeamSet:
    """Some of a radio's beams. For any other, one of these is at most `loss_db` weaker."""

    sines: Real  # [beam, 2]
    weights: Complex  # [beam, element], as applied
    step: Real  # [2], in sines: 0 along an axis on which there is nothing between the beams
    loss_db: float


class Pencils:
    """Pencil beams toward any direction or, with a beam table, the table's rows."""

    def __init__(self, beamformer: Beamformer, flawed: FlawedArray | None = None) -> None:
        self.beamformer = beamformer
        self._flawed = flawed

    @property
    def perfect(self) -> bool:
        """Whether no beam gathers more from a plane wave than the one pointed at it."""
        return self._flawed is None and _is_ideal(self.beamformer)

    @property
    def grid(self) -> BeamSet:
        """The beams from which a search starts."""
        array = self.beamformer.array
        if not array.steers_elevation:
            return _beam_set(self.beamformer, 4)
        return _beam_set(self.beamformer, 2 if array.elements > _LARGE_PANEL else 3)

    @property
    def codebook(self) -> BeamSet:
        """Beams a beamwidth apart, which on a half-wavelength line are the DFT codebook."""
        return _beam_set(self.beamformer, 1)

    def toward(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        """The `effective` weights [..., element] of the pencil beams."""
        return self.effective(_applied(self.beamformer, azimuth_deg, elevation_deg))

    def effective(self, weights: Complex) -> Complex:
        """The weights with which a perfect array would do the same."""
        return effective_weights(weights, self._flawed)

    def within_reach(self, sines: Real, fallback: Real) -> Real:
        """Points [..., 2] that the array does not cover move to an alias, or to `fallback`."""
        array = self.beamformer.array
        if (covered := array.covers(sines)).all():
            return sines
        moved = np.where(covered[..., None], sines, fallback)
        for shift in array.grating_shifts:
            fits = ~covered & array.covers(sines + shift)
            moved[fits] = sines[fits] + shift
        return moved


def _is_ideal(beamformer: Beamformer) -> bool:
    uniform = isinstance(beamformer.array, LinearArray | PlanarArray)
    plain = type(beamformer) is Beamformer and beamformer.table is None
    return uniform and plain and beamformer.phase_bits is None


def _applied(beamformer: Beamformer, azimuth_deg: Real, elevation_deg: Real) -> Complex:
    """The first stream's pattern [..., element] while every chain points one way."""
    if _is_ideal(beamformer):
        return beamformer.array.pencil(azimuth_deg, elevation_deg)
    return beamformer.pencils(azimuth_deg, elevation_deg)


@lru_cache(maxsize=16)
def _beam_set(beamformer: Beamformer, oversampling: int) -> BeamSet:
    if (table := beamformer.table) is not None:
        sines = to_sines(table.azimuth_deg, table.elevation_deg)
        return BeamSet(sines, table.weights.astype(np.complex64), np.zeros(2), 0.0)
    grid = beamformer.array.grid(oversampling)
    weights = np.empty(grid.responses.shape, np.complex64)
    for start in range(0, len(grid), 256):  # a large panel's would fill the memory at once
        part = slice(start, start + 256)
        weights[part] = _applied(beamformer, grid.azimuth_deg[part], grid.elevation_deg[part])
    step = np.nan_to_num(np.array(beamformer.array.beamwidths), posinf=0) / oversampling
    loss_db = int(np.count_nonzero(step)) * _HALF_STEP_LOSS_DB / oversampling**2
    return BeamSet(grid.sines, weights, step, loss_db)
