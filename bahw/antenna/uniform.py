"""Lines and panels of evenly spaced elements."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.directions import to_sines
from bahw.antenna.element import ElementPattern, check_element_pattern, element_gain
from bahw.arrays import Complex, Real
from bahw.errors import InputError


@dataclass(frozen=True)
class LinearArray(Array):
    """A level line of `elements` antennas, `spacing` (d) wavelengths apart.

    Element k, from 0, answers a plane wave with a_k = exp(j 2 pi d k sin az cos el), times the
    amplitude of `element_pattern`: the exponent q of a power pattern cos^q, or "3gpp".
    In every method, `angles_deg` is another name for `azimuth_deg`.

    >>> LinearArray(4).steering(30).round(3) + 0
    array([ 1.+0.j,  0.+1.j, -1.+0.j,  0.-1.j])
    """

    elements: int
    spacing: float = 0.5
    element_pattern: ElementPattern = 0.0

    def __post_init__(self) -> None:
        check_element_pattern(self.element_pattern)

    def response(self, sines: ArrayLike) -> Complex:
        """a of isotropic elements for each sin az: [..., element]."""
        return _phases(self.elements, self.spacing, sines)

    def steering(
        self,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike = 0.0,
        *,
        angles_deg: ArrayLike | None = None,
    ) -> Complex:
        azimuth_deg = _either(azimuth_deg, angles_deg)
        response = self.response(to_sines(azimuth_deg, elevation_deg)[..., 0])
        return with_pattern(response, self.element_pattern, azimuth_deg, elevation_deg)

    def pencil(
        self,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike = 0.0,
        *,
        angles_deg: ArrayLike | None = None,
    ) -> Complex:
        sines = to_sines(_either(azimuth_deg, angles_deg), elevation_deg)
        return np.asarray(self.response(sines[..., 0]) / np.sqrt(self.elements))

    def gain(
        self,
        weights: Complex,
        azimuth_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike = 0.0,
        *,
        angles_deg: ArrayLike | None = None,
    ) -> Real:
        return super().gain(weights, _either(azimuth_deg, angles_deg), elevation_deg)

    @cached_property
    def beamwidths(self) -> tuple[float, float]:
        return _beamwidth(self.elements, self.spacing), math.inf

    @cached_property
    def grating_shifts(self) -> Real:
        return _grating_shifts(_periods(self.elements, self.spacing), np.zeros(1))

    @cached_property
    def element_positions(self) -> Real:
        return np.outer(np.arange(self.elements), [self.spacing, 0, 0])

    def grid_sines(self, oversampling: int = 1) -> Real:
        """sin az of the paper's beamspace cells: cell k of K lies at 2 k / K - 1.

        A single antenna cannot tell directions apart, so its one cell is broadside.
        """
        if self.elements == 1:
            return np.zeros(1)
        cells = self.elements * oversampling
        return 2 * np.arange(cells) / cells - 1

    def grid_deg(self, oversampling: int = 1) -> Real:
        """The beamspace cells as angles."""
        return np.asarray(np.degrees(np.arcsin(self.grid_sines(oversampling))))


@dataclass(frozen=True, init=False)
class PlanarArray(Array):
    """An upright panel. `spacing` parts its columns and `row_spacing` its rows, in wavelengths.

    Element k = row * columns + column answers a plane wave with
    a_k = exp(j 2 pi (spacing column sin az cos el + row_spacing row sin el)), times the amplitude
    of `element_pattern`, which is as for `LinearArray`. `row_spacing` is `spacing` unless given.

    >>> PlanarArray(2, 2).steering(0, 30).round(3) + 0
    array([1.+0.j, 1.+0.j, 0.+1.j, 0.+1.j])
    """

    columns: int
    rows: int
    spacing: float
    row_spacing: float
    element_pattern: ElementPattern

    def __init__(
        self,
        columns: int,
        rows: int,
        spacing: float = 0.5,
        row_spacing: float | None = None,
        element_pattern: ElementPattern = 0.0,
    ) -> None:
        whole = all(isinstance(n, (int, np.integer)) and n >= 1 for n in (columns, rows))
        if not (whole and int(columns) * int(rows) <= MAX_ELEMENTS):
            raise InputError(
                f"a panel cannot have {columns!r} columns and {rows!r} rows; give whole numbers "
                f"from 1, with at most {MAX_ELEMENTS} elements in all"
            )
        check_element_pattern(element_pattern)
        vars(self).update(
            columns=int(columns),
            rows=int(rows),
            elements=int(columns) * int(rows),
            spacing=checked_spacing("spacing", spacing),
            row_spacing=checked_spacing(
                "row_spacing", spacing if row_spacing is None else row_spacing
            ),
            element_pattern=element_pattern,
        )

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        sines = to_sines(azimuth_deg, elevation_deg)
        across = _phases(self.columns, self.spacing, sines[..., 0])
        up = _phases(self.rows, self.row_spacing, sines[..., 1])
        response = (up[..., None] * across[..., None, :]).reshape(*sines.shape[:-1], self.elements)
        return with_pattern(response, self.element_pattern, azimuth_deg, elevation_deg)

    @cached_property
    def beamwidths(self) -> tuple[float, float]:
        return _beamwidth(self.columns, self.spacing), _beamwidth(self.rows, self.row_spacing)

    @cached_property
    def grating_shifts(self) -> Real:
        across, up = _periods(self.columns, self.spacing), _periods(self.rows, self.row_spacing)
        return _grating_shifts(across, up)

    @cached_property
    def element_positions(self) -> Real:
        row, column = np.divmod(np.arange(self.elements), self.columns)
        return np.stack([self.spacing * column, self.row_spacing * row, 0 * row], axis=1)


def checked_spacing(name: str, spacing: object) -> float:
    if not (isinstance(spacing, (int, float, np.integer, np.floating)) and 0.05 <= spacing <= 4):
        raise InputError(f"{name} is {spacing!r}; give 0.05 to 4 wavelengths")
    return float(spacing)


def with_pattern(
    response: Complex, pattern: ElementPattern, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> Complex:
    """The response [..., element] of isotropic elements, as elements with `pattern` give it."""
    if not pattern:
        return response
    return response * np.sqrt(element_gain(pattern, azimuth_deg, elevation_deg))[..., None]


def _either(azimuth_deg: ArrayLike | None, angles_deg: ArrayLike | None) -> ArrayLike:
    if azimuth_deg is not None and angles_deg is None:
        return azimuth_deg
    if angles_deg is not None and azimuth_deg is None:
        return angles_deg
    raise TypeError("give the azimuths once, as azimuth_deg or as angles_deg")


def _phases(count: int, spacing: float, sines: ArrayLike) -> Complex:
    return np.asarray(np.exp(2j * np.pi * (spacing * np.multiply.outer(sines, np.arange(count)))))


def _beamwidth(count: int, spacing: float) -> float:
    return 1 / (count * spacing) if count > 1 else math.inf


def _periods(count: int, spacing: float) -> Real:
    """The multiples of the pattern's period that span the visible sines, or nearly do."""
    most = math.ceil(2 * spacing) if count > 1 else 0
    return np.arange(-most, most + 1) / spacing


def _grating_shifts(across: Real, up: Real) -> Real:
    shifts = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    return np.asarray(shifts[shifts.any(axis=1)])
