"""What every antenna array can tell. Nothing above this layer knows which kind it has."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.directions import ahead, to_angles, to_sines
from bahw.antenna.grid import Grid, make_grid
from bahw.antenna.resolution import find_beamwidths, find_grating_shifts
from bahw.arrays import Complex, Mask, Real

MAX_ELEMENTS = 1024


class Array(ABC):
    """An immutable, hashable array. Azimuth counts from broadside, elevation from the horizon.

    Weights w have the power gain |a^H w|^2 toward a direction whose response is a.

    >>> from bahw import PlanarArray
    >>> panel = PlanarArray(8, 4)
    >>> round(float(panel.gain(panel.pencil(20, -10), 20, -10)))
    32
    """

    elements: int

    @abstractmethod
    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        """The response a to a plane wave, element pattern included: [..., element]."""

    def pencil(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        """Unit-norm weights with the most gain toward each direction: [..., element]."""
        response = self.steering(azimuth_deg, elevation_deg)
        norm = np.linalg.norm(response, axis=-1, keepdims=True)
        return np.asarray(response / np.maximum(norm, 1e-300))

    def gain(
        self, weights: Complex, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> Real:
        """Power gain |a^H w|^2 of weights [..., element]: [..., direction]."""
        response = self.steering(azimuth_deg, elevation_deg)
        return np.asarray(np.abs(np.inner(weights, response.conj())) ** 2)

    def grid(self, oversampling: int = 1) -> Grid:
        """The directions to search, with `oversampling` cells to a beamwidth on each axis."""
        return make_grid(self, oversampling)

    @cached_property
    def beamwidths(self) -> tuple[float, float]:
        """From a pencil beam's peak to its first null, in the direction sines u and v.

        It is infinite along an axis on which the array cannot tell directions apart.
        """
        return find_beamwidths(self)

    @property
    def steers_elevation(self) -> bool:
        """Whether the array can tell elevations apart."""
        return bool(np.isfinite(self.beamwidths[1]))

    @cached_property
    def grating_shifts(self) -> Real:
        """The steps in (u, v) between directions that the array takes for one: [shift, 2]."""
        return find_grating_shifts(self)

    @property
    def centre(self) -> tuple[float, float]:
        """(u, v) of the known direction that is nearest to broadside."""
        return 0.0, 0.0

    @property
    def element_positions(self) -> Real | None:
        """Across, up and forward, in wavelengths: [element, 3]. None if they are not known."""
        return None

    def centre_phase(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        """The phasor that `steering` would give an element in the middle of the array."""
        positions = self.element_positions
        middle = np.zeros(3) if positions is None else positions.mean(axis=0)
        turns = to_sines(azimuth_deg, elevation_deg) @ middle[:2]
        turns = turns + ahead(azimuth_deg, elevation_deg) * middle[2]
        return np.asarray(np.exp(2j * np.pi * turns))

    def covers(self, sines: Real) -> Mask:
        """Which of the points [..., 2] are directions in which the response is known."""
        return np.asarray(np.sum(sines**2, axis=-1) <= 1 + 1e-9)

    def aliases(
        self, azimuth_deg: float, elevation_deg: float = 0.0
    ) -> tuple[tuple[float, float], ...]:
        """The other directions that grating lobes make alike, nearest to broadside first."""
        others = to_sines(azimuth_deg, elevation_deg) + self.grating_shifts
        others = others[self.covers(others)]
        azimuths, elevations = to_angles(others[np.argsort(np.sum(others**2, axis=1))])
        return tuple(zip(azimuths.tolist(), elevations.tolist(), strict=True))
