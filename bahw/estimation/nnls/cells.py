"""One end's cells: the columns of B, and the fine mesh of directions round each."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import to_angles
from bahw.antenna.grid import responses_at
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Mask, Real
from bahw.beams.table import BeamTable
from bahw.estimation.maps import map_columns
from bahw.estimation.nnls.patterns import NULL, steer, store_patterns

MESH_STEP = 0.25  # in beamwidths, which are cells at half-wavelength spacing
_REACH = 3  # steps to each side
_MOST_OVERSAMPLED = 150  # beams
_MESH_EDGE = MESH_STEP * (_REACH + 0.5)


class Cells(ABC):
    """Gains come from real steering vectors and folded weights, as `patterns` describes."""

    keeps_to_centres: bool  # as the paper does, unless the path is clearly elsewhere
    count: int
    elements: int
    offsets: Real  # [point, axis]: the mesh round any cell, in beamwidths; the middle one is 0
    point_area: float  # that a point of the mesh stands for, in cells
    mesh_steering: Real  # [direction, folded element], single precision
    around: Integers  # [cell, point]: rows of `mesh_steering`
    beyond: Mask  # [cell, other cell]: outside the first one's mesh
    blocks: Integers  # [cell, block, member]: the cell and those that a path beside it spills into
    map_columns: tuple[Integers, int]  # each cell's place in a power map, and that map's size

    @abstractmethod
    def store(self, weights: Complex, folded: Real, gains: Real, first: int) -> None:
        """Write weights [slot, chain, element] into `folded` and `gains` from slot `first` on."""

    @abstractmethod
    def direction_deg(self, cell: int, point: int | None = None) -> tuple[float, float]:
        """The azimuth and elevation of a cell, or of a point of its mesh."""

    @abstractmethod
    def shares(self, apart: Real) -> Real:
        """A pencil beam's share of its peak gain, so many beamwidths [..., axis] from its aim."""


@lru_cache(maxsize=8)
def make_cells(array: Array, table: BeamTable | None) -> Cells:
    if isinstance(array, LinearArray) and table is None:
        return _LineCells(array)
    return _GridCells(array, table)


def _mesh_offsets(axes: int) -> Real:
    steps = np.indices((2 * _REACH + 1,) * axes).reshape(axes, -1).T if axes else [[_REACH]]
    return np.asarray(MESH_STEP * (np.asarray(steps) - _REACH))


class _LineCells(Cells):
    """The paper's beamspace.

    A line spaced wider than half a wavelength would have gaps between those cells, which would
    hide paths. So its cells are laid over one period of its pattern instead, round broadside.
    """

    keeps_to_centres = True

    def __init__(self, line: LinearArray) -> None:
        self.count = self.elements = count = line.elements
        self._line, self._spacing = line, min(line.spacing, 0.5)
        self.offsets = _mesh_offsets(int(count > 1))
        self.point_area = MESH_STEP / (2 * self._spacing) if count > 1 else 1.0
        cell = np.arange(count)
        self._steering = _folded_steering(count, self._spacing * line.grid_sines(), np.float64)
        turns = (self._spacing * (2 * cell[:, None] - count) + self.offsets[:, 0]) / count
        self.mesh_steering = _folded_steering(count, turns.ravel(), np.float32)
        self.around = np.arange(turns.size).reshape(turns.shape)
        apart = 2 * self._spacing * (cell - cell[:, None]) / count  # a whole turn: a grating lobe
        self.beyond = np.abs(apart - np.rint(apart)) * count > _MESH_EDGE
        self.blocks = (cell[:, None, None] + np.array([[0, -1], [0, 1]])[:, :count]) % count
        places = count / 2 + (cell - count / 2) / max(2 * line.spacing, 1.0)
        self.map_columns = np.rint(places).astype(int), count

    def store(self, weights: Complex, folded: Real, gains: Real, first: int) -> None:
        store_patterns(weights, self._steering, folded, gains, first)

    def direction_deg(self, cell: int, point: int | None = None) -> tuple[float, float]:
        if self.count == 1:
            return 0.0, 0.0
        offset = 0.0 if point is None else self.offsets.item(point, 0)
        sine = (2 * cell + offset / self._spacing) / self.count - 1
        if abs(sine) > 1:  # past the grid: its nearer grating lobe
            lobe = sine - math.copysign(1 / self._spacing, sine)
            sine = min(max(min(sine, lobe, key=abs), -1.0), 1.0)
        return math.degrees(math.asin(sine * self._spacing / self._line.spacing)), 0.0

    def shares(self, apart: Real) -> Real:
        return np.asarray((np.sinc(apart[..., 0]) / np.sinc(apart[..., 0] / self.count)) ** 2)


def _folded_steering(elements: int, turns: Real, dtype: type) -> Real:
    steering: Real = np.empty((len(turns), elements), dtype)
    for angle, turn in enumerate(turns.tolist()):
        steer(steering, angle, turn)
    return steering


class _GridCells(Cells):
    """The grid of any array, with two cells to a beamwidth unless the array is large.

    With one, a path between the cells of two panels is shared among sixteen of them, and a
    false peak can outgrow them all.

    Each response is scaled so that the best beam that the radio has gains `elements` toward it.
    The solution is then the power that can be had in each cell, and a direction that the element
    pattern or a table hardly hears cannot explain noise with a huge power.
    """

    keeps_to_centres = False

    def __init__(self, array: Array, table: BeamTable | None) -> None:
        oversampling = 2 if len(array.grid()) <= _MOST_OVERSAMPLED else 1
        grid, widths = array.grid(oversampling), np.array(array.beamwidths)
        self._array, self._table = array, table
        self.count, self.elements = len(grid), array.elements
        axes = np.flatnonzero(np.isfinite(widths))
        self.offsets = _mesh_offsets(len(axes))
        self.point_area = (MESH_STEP * oversampling) ** len(axes)
        moves = np.zeros((len(self.offsets), 2))
        moves[:, axes] = self.offsets[:, : len(axes)] * widths[axes]
        points = self._in_sight(grid.sines[:, None] + moves).reshape(-1, 2)
        self._sines, places = np.unique(points.round(9), axis=0, return_inverse=True)
        self.around = places.reshape(self.count, -1)
        mesh = self._scaled(responses_at(array, self._sines))
        self.mesh_steering = mesh.view(np.float32)
        self._responses = mesh[self.around[:, len(moves) // 2]].astype(complex)
        apart = np.abs(grid.coordinates[:, None] - grid.coordinates)
        self.beyond = np.asarray(apart.max(axis=-1) > _MESH_EDGE)
        self.blocks = self._blocks(mesh, (oversampling + 1) ** len(axes))
        self.map_columns = map_columns(array, grid.sines)

    def store(self, weights: Complex, folded: Real, gains: Real, first: int) -> None:
        slots, by_element = slice(first, first + len(weights)), weights.T
        folded[0::2, 0, :, slots], folded[0::2, 1, :, slots] = by_element.real, by_element.imag
        folded[1::2, 0, :, slots], folded[1::2, 1, :, slots] = by_element.imag, -by_element.real
        heard = np.abs(np.tensordot(self._responses.conj(), by_element, 1)) ** 2
        gains[..., slots] = heard * (heard > NULL * np.sum(np.abs(by_element) ** 2, axis=0))

    def direction_deg(self, cell: int, point: int | None = None) -> tuple[float, float]:
        point = len(self.offsets) // 2 if point is None else point
        azimuth, elevation = map(float, to_angles(self._sines[self.around[cell, point]]))
        if (table := self._table) is None:
            return azimuth, elevation
        row = table.row_toward(self._array, azimuth, elevation)
        return table.azimuth_deg.item(row), table.elevation_deg.item(row)

    def shares(self, apart: Real) -> Real:
        return np.asarray(np.prod(np.sinc(apart) ** 2, axis=-1))

    def _in_sight(self, sines: Real) -> Real:
        """A point that the array does not cover gives way to an alias that it does."""
        for shift in self._array.grating_shifts:
            sines[~self._array.covers(sines) & self._array.covers(sines + shift)] += shift
        return sines

    def _scaled(self, responses: Complex) -> Complex:
        if self._table is None:
            best = np.linalg.norm(responses, axis=1)
        else:
            best = np.abs(responses @ self._table.weights.conj().T.astype(np.complex64)).max(axis=1)
        responses *= math.sqrt(self.elements) / np.maximum(best, 1e-15)[:, None]
        return responses

    def _blocks(self, mesh: Complex, members: int) -> Integers:
        """For each corner of a cell, the cells that are most like that direction."""
        corners = np.flatnonzero((np.abs(self.offsets) == min(0.5, self.offsets.max())).all(axis=1))
        cells = (
            self._responses / np.maximum(np.linalg.norm(self._responses, axis=1), 1e-15)[:, None]
        )
        likeness = np.abs(mesh[self.around[:, corners]] @ cells.conj().T.astype(np.complex64))
        likeness[np.arange(self.count), :, np.arange(self.count)] = np.inf
        return np.ascontiguousarray(np.argsort(-likeness, axis=-1)[..., :members])
