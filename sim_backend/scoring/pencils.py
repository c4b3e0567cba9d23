"""The pencil beams of one radio, as its hardware applies them and its flawed array bends them.

A direction here is a pair of cosines [..., 2]: sin(azimuth) cos(elevation) and sin(elevation).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.geometry import LinearArray
from bahw.config.impairments import ImpairmentSettings
from bahw.radio.interface import Direction
from sim_backend.impairments.array import FlawedArray

# A beam a quarter of a beamwidth from the next loses at most 0.23 dB along one axis.
_OVERSAMPLING, _LOSS_DB = 4, 0.25


def cosines(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Real:
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack(np.broadcast_arrays(np.sin(azimuth) * np.cos(elevation), np.sin(elevation)), -1)


def angles_deg(directions: Real) -> tuple[Real, Real]:
    """Azimuth and elevation. What lies outside the unit circle moves to its edge."""
    elevation = np.arcsin(np.clip(directions[..., 1], -1, 1))
    azimuth = np.arcsin(np.clip(directions[..., 0] / np.cos(elevation), -1, 1))
    return np.degrees(azimuth), np.degrees(elevation)


def flawed_array(
    flaws: ImpairmentSettings, array: LinearArray, seed: int, name: str, direction: Direction
) -> FlawedArray | None:
    """None for a perfect array, which most trials have and which needs no work."""
    errors = flaws.gain_error_db or flaws.phase_error_deg
    if errors or flaws.dead_elements or flaws.coupling_db is not None:
        return FlawedArray(flaws, array, seed, name, direction)
    return None


@dataclass(frozen=True)
class SearchGrid:
    """Beams so close together that the nearest is at most `loss_db` below any other."""

    directions: Real  # [beam, 2]
    weights: Complex  # [beam, element]
    step: Real  # [2]: 0 along an axis on which the beam cannot move
    period: Real  # [2]: directions this far apart have the same beam
    loss_db: float


class Pencils:
    def __init__(self, beamformer: Beamformer, flawed: FlawedArray | None = None) -> None:
        self.beamformer = beamformer
        self._flawed = flawed

    @property
    def perfect(self) -> bool:
        """Whether no beam gathers more from a plane wave than the one pointed at it."""
        return self._flawed is None and self.beamformer.phase_bits is None

    @property
    def grid(self) -> SearchGrid:
        return _grid(self.beamformer)

    def toward(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        """The weights [..., element] with which a perfect array would do the same."""
        return self.bent(_applied(self.beamformer, azimuth_deg, elevation_deg))

    def bent(self, weights: Complex) -> Complex:
        if self._flawed is None:
            return weights.astype(np.complex64, copy=False)
        return self._flawed.effective(weights)


def _applied(beamformer: Beamformer, azimuth_deg: Real, elevation_deg: Real) -> Complex:
    """The first stream's pattern [..., element] while every chain points one way."""
    wanted = beamformer.array.pencil(azimuth_deg)
    if beamformer.phase_bits is None:
        return wanted
    return _one_chain(beamformer).realise(wanted[..., None, :])[..., 0, :]


@lru_cache(maxsize=16)
def _one_chain(beamformer: Beamformer) -> Beamformer:
    return replace(beamformer, chains=1, wiring="full")


@lru_cache(maxsize=8)
def _grid(beamformer: Beamformer) -> SearchGrid:
    array = beamformer.array
    sines, step = _axis(array.elements, array.spacing, _OVERSAMPLING)
    directions = np.column_stack([sines, 0 * sines])
    weights = _applied(beamformer, *angles_deg(directions)).astype(np.complex64)
    period = np.array([1 / array.spacing, 4.0])
    return SearchGrid(directions, weights, np.array([step, 0]), period, _LOSS_DB)


def _axis(elements: int, spacing: float, oversampling: int) -> tuple[Real, float]:
    """Cosines that cover every distinct beam, and their step."""
    if elements == 1:
        return np.zeros(1), 0.0
    reach = min(1.0, 0.5 / spacing)
    steps = int(np.ceil(oversampling * 2 * reach * spacing * elements))
    return np.linspace(-reach, reach, steps + 1), 2 * reach / steps
