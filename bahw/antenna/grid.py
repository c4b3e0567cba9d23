"""The directions that an estimator searches."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from bahw.antenna.directions import to_angles, to_sines
from bahw.arrays import Complex, Integers, Mask, Real

_CHUNK = 512  # directions whose responses are held in double precision at once


class Steerable(Protocol):
    """What a grid needs of an `Array`, which describes each of these."""

    elements: int

    @property
    def centre(self) -> tuple[float, float]: ...
    @property
    def beamwidths(self) -> tuple[float, float]: ...
    @property
    def grating_shifts(self) -> Real: ...
    def covers(self, sines: Real) -> Mask: ...
    def steering(self, azimuth_deg: Real, elevation_deg: Real) -> Complex: ...
    def __hash__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Grid:
    """Directions evenly spaced in the direction sines. All its arrays are read-only.

    Only visible directions are in it, and of those that grating lobes make alike only the one
    nearest to broadside. A cell whose middle is just out of sight is moved in, by under half a
    step. Cells run along u first, then along v.
    """

    azimuth_deg: Real  # [cell]
    elevation_deg: Real  # [cell]
    responses: Complex  # [cell, element], complex64
    neighbours: Integers  # [cell, k], symmetric, diagonals included, padded with -1
    coordinates: Real  # [cell, axis]: the position in beamwidths, on one or two axes
    places: Integers  # [cell, 2]: column and row, from 0, in a picture of the grid

    def __len__(self) -> int:
        return len(self.azimuth_deg)

    @cached_property
    def sines(self) -> Real:
        """(u, v) of each cell: [cell, 2]."""
        return to_sines(self.azimuth_deg, self.elevation_deg)


def lattice(array: Steerable, steps: Real) -> tuple[Integers, Real]:
    """The cells of size `steps` [2] that the array covers: whole steps from its centre, and sines.

    An infinite step gives one cell on that axis. Both results are [cell, 2].
    """
    centre = np.array(array.centre)
    reach = np.floor((1 + np.abs(centre)) / steps + 0.5).astype(int)
    rows, columns = np.mgrid[-reach[1] : reach[1] + 1, -reach[0] : reach[0] + 1]
    index = np.stack([columns.ravel(), rows.ravel()], axis=1)
    steps = np.where(np.isfinite(steps), steps, 0)
    sines, found = np.zeros(index.shape), np.zeros(len(index), dtype=bool)
    for inward in (0.0, 0.125, 0.25, 0.375, 0.49):
        moved = centre + (index - inward * np.sign(index)) * steps
        fresh = array.covers(moved) & ~found
        sines[fresh] = moved[fresh]
        found |= fresh
    return index[found], sines[found]


def responses_at(array: Steerable, sines: Real) -> Complex:
    """The responses toward sines [direction, 2], in single precision: [direction, element]."""
    responses = np.empty((len(sines), array.elements), dtype=np.complex64)
    for first in range(0, len(sines), _CHUNK):
        responses[first : first + _CHUNK] = array.steering(
            *to_angles(sines[first : first + _CHUNK])
        )
    return responses


@lru_cache(maxsize=32)
def make_grid(array: Steerable, oversampling: int) -> Grid:
    beamwidths = np.array(array.beamwidths)
    steps = beamwidths / oversampling
    index, sines = lattice(array, steps)
    shifts = array.grating_shifts / steps
    kept = _nearest_to_broadside(index, shifts, np.where(np.isfinite(steps), steps, 0))
    index, sines = index[kept], sines[kept]
    axes = np.isfinite(beamwidths) if np.isfinite(beamwidths).any() else [True, False]
    fields = (
        *to_angles(sines),
        responses_at(array, sines),
        _neighbours(index, shifts, np.isfinite(steps)),
        (sines / beamwidths)[:, axes],
        index - index.min(axis=0),
    )
    for field in fields:
        field.flags.writeable = False
    return Grid(*fields)


class _Cells:
    """Finds cells by their whole steps from the centre."""

    def __init__(self, index: Integers) -> None:
        self._corner = index.min(axis=0) - 1
        self._cells = np.full(index.max(axis=0) - self._corner + 2, -1, dtype=np.int32)
        self._cells[tuple((index - self._corner).T)] = np.arange(len(index))

    def nearest(self, points: Real | Integers) -> Integers:
        """The cell in which each of points [point, 2] lies, or -1."""
        place = np.clip(np.rint(points - self._corner), 0, np.array(self._cells.shape) - 1)
        return np.asarray(self._cells[tuple(place.astype(int).T)])


def _nearest_to_broadside(index: Integers, shifts: Real, steps: Real) -> Mask:
    """The cells with no alias nearer to the centre. Of two as near, the negative one stays."""
    cells, kept = _Cells(index), np.ones(len(index), dtype=bool)
    nudged = index + np.array([1e-4, 1e-5])
    distance = np.sum((nudged * steps) ** 2, axis=1)
    for shift in shifts:
        alias = cells.nearest(index + shift)
        kept &= (alias < 0) | (distance[alias] >= distance)
    return kept


def _neighbours(index: Integers, shifts: Real, resolved: Mask) -> Integers:
    """Beyond the grid's edge, a cell's neighbour is the alias of the cell that would be there."""
    cells, count = _Cells(index), len(index)
    links = []
    for move in itertools.product(*((-1, 0, 1) if axis else (0,) for axis in resolved)):
        other = cells.nearest(index + move)
        for shift in shifts:
            missing = np.flatnonzero(other < 0)
            other[missing] = cells.nearest(index[missing] + move + shift)
        own = np.flatnonzero((other >= 0) & (other != np.arange(count)))
        links += [own * count + other[own], other[own].astype(int) * count + own]
    own, other = np.divmod(np.unique(np.concatenate(links)), count)
    place = np.arange(len(own)) - np.searchsorted(own, own)
    neighbours = np.full((count, place.max(initial=0) + 1), -1, dtype=np.int32)
    neighbours[own, place] = other
    return neighbours
