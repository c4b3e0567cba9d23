"""What every antenna array can tell, worked out from its response where it has no formula.

Nothing above this layer knows which kind of array it has.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.directions import ahead, to_angles, to_sines
from bahw.antenna.grid import Grid, lattice, make_grid, responses_at
from bahw.arrays import Complex, Mask, Real

MAX_ELEMENTS = 1024
_WIDEST_BEAM = 20.0  # in direction sines; a wider one tells nothing apart
_NARROWEST_BEAM = 1 / 512
_ALIKE = 0.95  # the squared correlation of responses that count as one: a loss of 0.2 dB
_RIM_PROBES = 24
_PEAK_OVERSAMPLING = 2
_PEAK_HALVINGS = 9  # of the step, in the search for a peak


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
        return _find_beamwidths(self)

    @property
    def steers_elevation(self) -> bool:
        """Whether the array can tell elevations apart."""
        return bool(np.isfinite(self.beamwidths[1]))

    @cached_property
    def grating_shifts(self) -> Real:
        """The steps in (u, v) between directions that the array takes for one: [shift, 2]."""
        return _find_grating_shifts(self)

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


def _find_beamwidths(array: Array) -> tuple[float, float]:
    """Those of the uniform line whose responses decorrelate as fast.

    Over a small step h in a direction sine, 1 - |a^H a'|^2 = (2 pi sigma h)^2 for unit-norm
    responses, where sigma is the elements' spread in wavelengths. A line of length L has
    sigma = L / sqrt(12) and the beamwidth 1 / L. Directions count by their power.
    """
    _, sines = lattice(array, np.full(2, 0.061))
    nudge, widths = 1e-4, []
    here = array.steering(*to_angles(sines))
    power = np.sum(np.abs(here) ** 2, axis=1)
    for step in nudge * np.eye(2):
        change = np.maximum(1 - _likeness(array, sines, sines + step), 0)
        order = np.argsort(change)
        usual = order[np.searchsorted(np.cumsum(power[order]), 0.6 * power.sum())]
        length = np.sqrt(12 * change[usual]) / (2 * np.pi * nudge)
        widths.append(max(1 / length, _NARROWEST_BEAM) if length > 1 / _WIDEST_BEAM else np.inf)
    return float(widths[0]), float(widths[1])


def _find_grating_shifts(array: Array) -> Real:
    """Look for aliases of directions on the rim, and keep the shifts that hold everywhere."""
    beamwidths = np.array(array.beamwidths)
    scale = np.where(np.isfinite(beamwidths), beamwidths, 0)
    _, sines = lattice(array, beamwidths / 3)
    responses = _unit(responses_at(array, sines))
    turns = 2 * np.pi * np.arange(_RIM_PROBES) / _RIM_PROBES
    shifts: list[Real] = []
    for probe in np.unique((sines @ [np.cos(turns), np.sin(turns)]).argmax(axis=0)):
        likeness = np.abs(responses @ responses[probe].conj()) ** 2
        for known in (np.zeros(2), *shifts):
            likeness[_within_a_beam(sines - sines[probe] - known, beamwidths)] = 0
        while likeness.max() > 0.7:
            found = sines[likeness.argmax()]
            likeness[_within_a_beam(sines - found, beamwidths)] = 0
            shift = _polished(array, sines[probe], found, scale) - sines[probe]
            fresh = not any(_within_a_beam(shift - s, beamwidths) for s in (np.zeros(2), *shifts))
            if fresh and _holds_everywhere(array, sines, shift):
                shifts += [shift, -shift]
    return np.array(shifts).reshape(-1, 2)


def _polished(array: Array, probe: Real, found: Real, scale: Real) -> Real:
    """The direction near `found` that is most like `probe`."""
    offsets = np.mgrid[-2:3, -2:3].reshape(2, -1).T * scale
    for zoom in (8, 32, 128):
        near = found + offsets / zoom
        found = near[(_likeness(array, probe, near) * array.covers(near)).argmax()]
    return found


def _holds_everywhere(array: Array, sines: Real, shift: Real) -> bool:
    both = sines[array.covers(sines + shift)]
    both = both[:: len(both) // 64 + 1]
    return bool(len(both) and np.quantile(_likeness(array, both, both + shift), 0.2) >= _ALIKE)


def _within_a_beam(offsets: Real, beamwidths: Real) -> Mask:
    return np.asarray(np.sum((offsets / beamwidths) ** 2, axis=-1) < 1)


def _likeness(array: Array, sines: Real, others: Real) -> Real:
    """|a^H a'|^2 of the unit-norm responses."""
    first, second = (array.pencil(*to_angles(points)) for points in (sines, others))
    return np.asarray(np.abs(np.sum(first.conj() * second, axis=-1)) ** 2)


def _unit(responses: Complex) -> Complex:
    responses /= np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-30)
    return responses


def peak_directions(array: Array, weights: Complex) -> tuple[Real, Real]:
    """The azimuth and elevation in which each of weights [beam, element] has the most gain."""
    grid = array.grid(_PEAK_OVERSAMPLING)
    sines = grid.sines[np.abs(weights.conj() @ grid.responses.T).argmax(axis=1)]
    axes = [(0, -1, 1) if np.isfinite(width) else (0,) for width in array.beamwidths]
    moves = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    step = np.nan_to_num(array.beamwidths, posinf=0) / _PEAK_OVERSAMPLING
    for _ in range(_PEAK_HALVINGS):
        step /= 2
        near = sines[:, None] + moves * step  # [beam, move, 2]
        gains = np.abs(np.einsum("bme,be->bm", array.steering(*to_angles(near)), weights.conj()))
        sines = near[np.arange(len(near)), (gains * array.covers(near)).argmax(axis=1)]
    return to_angles(sines)
