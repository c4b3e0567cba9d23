"""What one end can send or receive: its atoms, and the beams that it can point at them.

An atom is a cell of the array's grid, a cluster of cells with a Gaussian profile, or all cells
alike. The samplers see a pattern only as its response to each atom.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.grid import Grid
from bahw.arrays import Complex, Integers, Real
from bahw.beams.table import BeamTable
from bahw.jit.lanes import LANES, padded

CLUSTER_WIDTHS = (0.6, 1.5, 3.75)
"""RMS, in beamwidths. Width 0 is a single cell, these are 1 to 3, and `EVERYWHERE` is the last."""
EVERYWHERE = len(CLUSTER_WIDTHS) + 1
EVERY = slice(None)

_MAIN_LOBE = 0.5
_SCAN_OVERSAMPLING = 2
_OVERSAMPLINGS = ((16, 256), (8, 256), (4, 1024))  # each with the most cells that it may give


class Lattice(NamedTuple):
    """Where the cells lie. Scans visit every `stride`-th column and row of `image`."""

    image: Integers  # [column, row]: the cell there, or -1
    places: Integers  # [cell, (column, row)]
    stride: int
    log_prior: Real  # [(of a point, of a cluster), cell]: 0 where all are as likely
    atoms: Integers  # [width, cell]: the atom of that width centred nearest to the cell
    densities: Real  # [wide atom, cell]: its profile, with a mean of 1

    @classmethod
    def of(
        cls,
        places: Integers,
        stride: int,
        log_prior: Real,
        atoms: Integers,
        profiles: Real | None = None,
    ) -> "Lattice":
        image = np.full(places.max(axis=0) + 1, -1, np.int64)
        image[tuple(places.T)] = np.arange(len(places))
        places, atoms = (np.array(each, np.int64, order="C") for each in (places, atoms))
        priors = np.array(np.broadcast_to(log_prior, (2, len(places))), float, order="C")
        densities = (
            np.ones((1, 1), np.float32) if profiles is None else profiles * np.float32(len(places))
        )
        return cls(image, places, stride, priors, atoms, densities)


class Beams(NamedTuple):
    """The beams to choose from: a pencil on each cell, or the rows of a table."""

    waves: Real  # [cell, (re, im), beam]: a^H w
    gains: Real  # [atom, beam]
    best: Integers  # [atom]: the beam with the most gain
    aims: Integers  # [beam]: the cell in which it has the most gain
    nearby: Integers  # [beam, k]: where lanes of beams begin that reach into its main lobe; then -1

    @classmethod
    def of(cls, waves: Real, gains: Real, count: int) -> "Beams":
        """The first `count` beams are real, and the rest are padding."""
        aims = gains[: len(waves), :count].argmax(axis=0)
        lobes = gains[aims].reshape(count, -1, LANES).max(axis=2)
        near = lobes >= _MAIN_LOBE * gains[aims, np.arange(count)][:, None]
        blocks = np.argsort(~near, axis=1, kind="stable")[:, : near.sum(axis=1).max()]
        nearby = np.where(np.take_along_axis(near, blocks, axis=1), blocks * LANES, -1)
        return cls(waves, gains, gains.argmax(axis=1), aims, nearby)


class Dictionary:
    """Get one from `dictionary_of`, which keeps them."""

    def __init__(self, array: Array, table: BeamTable | None) -> None:
        self.array, self.table = array, table
        self.grid, oversampling = _finest_grid(array)
        self.cells = len(self.grid)
        self._conjugates = np.ascontiguousarray(self.grid.responses.conj())
        atoms = [np.arange(self.cells)]
        profiles: list[Real] = []
        for width in (*CLUSTER_WIDTHS, np.inf):
            centres = array.grid(2 if width < 1 else 1).coordinates[: None if width < np.inf else 1]
            squares = _squared_distances(centres, self.grid.coordinates)
            atoms.append(self.cells + sum(len(each) for each in profiles) + squares.argmin(axis=0))
            profile = np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)) / width**2)
            profile[profile < 1e-4] = 0  # subnormal products are slow
            profiles.append(profile / profile.sum(axis=1, keepdims=True))
        self._profiles = np.concatenate(profiles, dtype=np.float32)  # [wide atom, cell]
        self.atoms = self.cells + len(self._profiles)
        stride = oversampling // _SCAN_OVERSAMPLING
        # Scatterers lie all round, and toward endfire a cell spans more angle.
        angles = 1 / np.sqrt(1.01 - np.square(self.grid.sines).sum(axis=1))
        log_prior = np.outer([0, 1], np.log(angles / angles.mean()))
        self.lattice = Lattice.of(
            self.grid.places, stride, log_prior, np.array(atoms), self._profiles
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return dictionary_of, (self.array, self.table)

    def waves(self, weights: Complex) -> Complex:
        """a^H w of weights [pattern, element]: [cell, pattern]."""
        return self._conjugates @ weights.T.astype(np.complex64)

    def spread(self, values: Real) -> Real:
        """Values [cell, k], and below them their mean over each wide atom: [atom, k]."""
        return np.concatenate([values, self._profiles @ values])

    def responses(self, weights: Complex) -> tuple[Real, Real]:
        """`Beams.waves` and `Beams.gains` of any weights, with the patterns padded."""
        return self.laid_out(self.waves(weights))

    def laid_out(self, waves: Complex, wide: Integers | slice = EVERY) -> tuple[Real, Real]:
        """The same from their `waves`. Of the wide atoms, only those in `wide` get their gain."""
        planes = as_planes(waves)
        gains = np.zeros((self.atoms, planes.shape[2]), np.float32)
        gains[: self.cells, : waves.shape[1]] = np.square(np.abs(waves))
        gains[self.cells :][wide] = self._profiles[wide] @ gains[: self.cells]
        return planes, gains

    @cached_property
    def beams(self) -> Beams:
        if self.table is None:
            weights = self.array.pencil(self.grid.azimuth_deg, self.grid.elevation_deg)
        else:
            weights = self.table.weights / np.linalg.norm(self.table.weights, axis=1).max()
        return Beams.of(*self.responses(weights), len(weights))

    def one_cell_a_beam(self, rng: np.random.Generator) -> Integers:
        """Cells a beamwidth apart, from a random start."""
        step = self.lattice.stride * _SCAN_OVERSAMPLING
        column, row = self.lattice.places[int(rng.random() * self.cells)] % step
        cells = self.lattice.image[column::step, row::step]
        return np.asarray(cells[cells >= 0])

    def shifted(self, cells: Integers, beamwidths: Real) -> Integers:
        """The cells so far from `cells` along every axis, where there are any."""
        image, step = self.lattice.image, self.lattice.stride * _SCAN_OVERSAMPLING
        places = self.lattice.places[cells] + np.rint(beamwidths * step).astype(int)[..., None]
        moved = image[places[..., 0] % image.shape[0], places[..., 1] % image.shape[1]]
        return np.where(moved >= 0, moved, cells)

    def direction(self, beam: int) -> tuple[float, float]:
        """A beam's azimuth and elevation, in degrees."""
        source = self.table or self.grid
        return float(source.azimuth_deg[beam]), float(source.elevation_deg[beam])


@lru_cache(maxsize=8)
def dictionary_of(array: Array, table: BeamTable | None) -> Dictionary:
    return Dictionary(array, table)


def as_planes(values: Complex) -> Real:
    """Values [cell, k] as the kernels load them: [cell, (re, im), k], with k padded."""
    cells, count = values.shape
    planes = np.zeros((cells, 2, padded(count)), np.float32)
    planes[:, 0, :count], planes[:, 1, :count] = values.real, values.imag
    return planes


def unit_rows(weights: Complex) -> tuple[Complex, Real]:
    """Patterns [pattern, element] at unit norm, and the factors that took. A zero row's is 0."""
    energies = np.vecdot(weights, weights).real
    scales = (energies > 0) / np.sqrt(energies + 1e-300)
    return weights * scales[:, None], scales


def _finest_grid(array: Array) -> tuple[Grid, int]:
    coarse = array.grid(1)
    for oversampling, most_cells in _OVERSAMPLINGS:
        if len(coarse) * oversampling ** coarse.coordinates.shape[1] <= 1.1 * most_cells:
            return array.grid(oversampling), oversampling
    return array.grid(_SCAN_OVERSAMPLING), _SCAN_OVERSAMPLING


def _squared_distances(first: Real, second: Real) -> Real:
    """Between points [point, axis]: [first, second]."""
    squares = np.zeros((len(first), len(second)), np.float32)
    for one, other in zip(first.T.astype(np.float32), second.T.astype(np.float32), strict=True):
        squares += np.square(one[:, None] - other)
    return squares
