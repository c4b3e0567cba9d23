"""An array and its beam table as plain data, for messages and recordings.

This is a stored format: keep the tags and the fields, and give a new field a default.
"""

from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.element import ElementPattern
from bahw.antenna.measured import MeasuredArray
from bahw.antenna.positioned import PositionedArray
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex
from bahw.beams.table import BeamTable, check_width
from bahw.errors import InputError


class _Panel(msgspec.Struct, frozen=True, tag="panel"):
    """A line has no `row_spacing`."""

    columns: int
    rows: int
    spacing: float
    row_spacing: float | None
    element_pattern: ElementPattern


class _Positions(msgspec.Struct, frozen=True, tag="positions"):
    positions: tuple[tuple[float, float, float], ...]
    element_pattern: ElementPattern


class _DirectionRows(msgspec.Struct, frozen=True, tag="measured"):
    """One row of little-endian complex `values` for each direction."""

    azimuth_deg: tuple[float, ...]
    elevation_deg: tuple[float, ...]
    values: bytes

    @classmethod
    def of(cls, owner: MeasuredArray | BeamTable, values: Complex, dtype: str) -> Self:
        angles = (tuple(angle.tolist()) for angle in (owner.azimuth_deg, owner.elevation_deg))
        return cls(next(angles), next(angles), values.astype(dtype).tobytes())

    def matrix(self, dtype: str) -> Complex:
        return np.frombuffer(self.values, dtype).reshape(max(len(self.azimuth_deg), 1), -1)


class ArrayDescription(msgspec.Struct, frozen=True):
    """Goes through MessagePack or JSON and gives back an equal array and table.

    Decoding checks it, so that `array` and `table` cannot fail.
    """

    antennas: _Panel | _Positions | _DirectionRows
    beams: _DirectionRows | None = None

    def __post_init__(self) -> None:
        if (table := self.table) is not None:
            check_width(table.weights, self.array)
        _array(self.antennas)

    @classmethod
    def of(cls, array: Array, table: BeamTable | None = None) -> Self:
        beams = None if table is None else _DirectionRows.of(table, table.weights, "<c16")
        return cls(_describe(array), beams)

    @property
    def array(self) -> Array:
        return _array(self.antennas)

    @property
    def table(self) -> BeamTable | None:
        return None if self.beams is None else _table(self.beams)


def is_plain_line(array: Array, table: BeamTable | None = None) -> bool:
    """Whether the number of elements and their spacing say all that there is to say."""
    return isinstance(array, LinearArray) and not array.element_pattern and table is None


def _describe(array: Array) -> _Panel | _Positions | _DirectionRows:
    if isinstance(array, MeasuredArray):
        return _DirectionRows.of(array, array.responses, "<c8")
    if not isinstance(array, LinearArray | PlanarArray | PositionedArray):
        raise InputError(
            f"an array of the class {type(array).__name__} cannot be sent or recorded; give its "
            "responses to bahw.MeasuredArray"
        )
    given = array.element_pattern
    pattern = given if isinstance(given, str) else float(given)
    if isinstance(array, LinearArray):
        return _Panel(int(array.elements), 1, float(array.spacing), None, pattern)
    if isinstance(array, PlanarArray):
        return _Panel(array.columns, array.rows, array.spacing, array.row_spacing, pattern)
    return _Positions(array.positions, pattern)


@lru_cache(maxsize=16)
def _array(given: _Panel | _Positions | _DirectionRows) -> Array:
    if isinstance(given, _DirectionRows):
        return MeasuredArray(given.azimuth_deg, given.matrix("<c8"), given.elevation_deg)
    if isinstance(given, _Positions):
        return PositionedArray(given.positions, given.element_pattern)
    panel = PlanarArray(*msgspec.structs.astuple(given))
    if given.row_spacing is None and given.rows == 1:
        return LinearArray(panel.columns, panel.spacing, panel.element_pattern)
    return panel


@lru_cache(maxsize=16)
def _table(given: _DirectionRows) -> BeamTable:
    return BeamTable(given.matrix("<c16"), given.azimuth_deg, given.elevation_deg)
