"""From files: element positions, measured responses and patterns, and directions."""

import logging
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from bahw.antenna.directions import SPEED_OF_LIGHT_M_S, to_sines
from bahw.antenna.element import ElementPattern
from bahw.antenna.measured import MeasuredArray
from bahw.antenna.positioned import PositionedArray
from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.columns import plain
from bahw.files.numbers import parse_number
from bahw.files.patterns import (
    find_angle_columns,
    read_angles,
    read_by_direction,
    read_patterns,
    warn_of_directions_behind,
)
from bahw.files.table import Table
from bahw.files.tables import read_table
from bahw.files.weights import complex_columns

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_COMPLETE = "complete or delete the row"
_LAYOUT = (
    "name the columns azimuth_deg, perhaps elevation_deg, and then re0,im0,re1,... or "
    "gain_db0,phase_deg0,gain_db1,..."
)
_LEAST_OVERLAP = 0.07  # |a^H a'|^2 of a line's unit-norm responses, 0.8 beamwidths apart
_WIDEST_GAP = 2.0  # in wavelengths: half of one at 70 GHz is 2.1 mm
_MOST_COMPARED = 64  # directions

_log = logging.getLogger(__name__)


def read_positions(path: Path, carrier_hz: float, pattern: ElementPattern) -> PositionedArray:
    """A row for each element, with the columns x (across), y (up) and z (forward).

    They are in wavelengths, unless named like x_mm, x_cm or x_m. Any may be left out.
    """
    table = read_table(path)
    _refuse_words(table, r"[xyz](_.*)?")
    positions, found, has_unit = np.zeros((len(table.values), 3)), set(), False
    for column, name in enumerate(table.header or "xyz"[: table.values.shape[1]]):
        axis, *unit = plain(name).split("_")
        if axis not in ("x", "y", "z"):
            continue
        if axis in found or unit not in ([], ["wavelengths"], *([known] for known in _METRES)):
            raise InputError(
                f"{path}: the column {name!r} is repeated or has an unknown unit; name it {axis} "
                f"for wavelengths, or {axis}_mm, {axis}_cm or {axis}_m"
            )
        metres = _METRES.get(unit[0]) if unit else None
        scale = metres * carrier_hz / SPEED_OF_LIGHT_M_S if metres else 1.0
        values = table.values[:, column]
        table.refuse(~np.isfinite(values), values, "is no position; " + _COMPLETE)
        positions[:, "xyz".index(axis)] = values * scale
        found.add(axis)
        has_unit |= bool(unit)
    if not found or (table.header is None and table.values.shape[1] > 3):
        raise InputError(
            f"{path} does not say which columns are positions; name them x (across), y (up) and "
            "perhaps z (forward)"
        )
    try:
        array = PositionedArray(positions, pattern)
    except InputError as error:
        raise InputError(f"{path}: {error}, or name the columns with a unit, as in x_mm") from None
    if not has_unit:
        _warn_of_millimetres(path, array)
    return array


@lru_cache(maxsize=16)  # so that it warns once
def _warn_of_millimetres(path: Path, array: PositionedArray) -> None:
    positions = array.element_positions
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
    if gaps.any() and (nearest := gaps[gaps > 0].min()) > _WIDEST_GAP:
        _log.warning(
            "%s puts its elements %.3g wavelengths apart or more; if those are millimetres, name "
            "the columns x_mm and so on",
            path,
            nearest,
        )


def read_directions(path: Path) -> tuple[Real, Real]:
    """The columns azimuth_deg and perhaps elevation_deg; a header is needed for the second."""
    table = read_table(path, side_by_side=True)
    if table.header is None and len(table.values) == 1 and table.values.size > 2:
        table = replace(table, values=table.values.T)
    if table.header is None and table.values.shape[1] == 1:
        table = replace(table, header=("azimuth_deg",))
    azimuth, elevation = _angle_columns(table, "give it the header azimuth_deg,elevation_deg")
    return read_angles(table, azimuth, 90), read_angles(table, elevation, 90)


def read_responses(path: Path) -> MeasuredArray:
    """A row for each direction: its angles, and each element's complex response."""
    table = read_by_direction(path, ("responses",))
    azimuth, elevation = _angle_columns(table, _LAYOUT)
    responses = complex_columns(table.without_columns({azimuth, elevation}))
    if responses is None:
        raise InputError(f"{path} has no complex responses; {_LAYOUT}")
    table.refuse(~np.isfinite(responses), np.abs(responses), "is no response; " + _COMPLETE)
    azimuth_deg, elevation_deg = read_angles(table, azimuth, 360), read_angles(table, elevation, 90)
    warn_of_directions_behind(azimuth_deg, path)
    return _measured_array(path, azimuth_deg, responses, elevation_deg)


def read_array_of_beams(path: Path) -> MeasuredArray:
    """Measured patterns, as an array in which each beam stands for an element."""
    patterns = read_patterns(path)
    amplitudes = 10 ** ((patterns.gain_db - patterns.gain_db.max()) / 20)
    return _measured_array(path, patterns.azimuth_deg, amplitudes, patterns.elevation_deg)


def _measured_array(
    path: Path, azimuth_deg: Real, responses: Complex | Real, elevation_deg: Real | None
) -> MeasuredArray:
    try:
        array = MeasuredArray(azimuth_deg, responses, elevation_deg)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if _overlap_of_neighbours(array) < _LEAST_OVERLAP:
        _log.warning(
            "%s: its directions are about a beamwidth apart or more, so what lies between them is "
            "a guess; measure in finer steps",
            path,
        )
    return array


def _overlap_of_neighbours(array: MeasuredArray) -> float:
    """The median of |a^H a'|^2 between a direction and the nearest other, at unit norm."""
    sines, overlaps = to_sines(array.azimuth_deg, array.elevation_deg), []
    for direction in range(0, len(sines), len(sines) // _MOST_COMPARED + 1):
        nearest = np.argpartition(np.sum((sines - sines[direction]) ** 2, axis=1), 1)[:2]
        one, other = array.responses[nearest].astype(complex)
        powers = np.vdot(one, one).real * np.vdot(other, other).real
        overlaps.append(abs(np.vdot(one, other)) ** 2 / powers if powers else 1.0)
    return float(np.median(overlaps))


def _refuse_words(table: Table, names: str) -> None:
    """A column that is mostly words is set aside as labels, and would pass for one left out."""
    for name, cells in table.texts.items():
        if re.fullmatch(names, plain(name)) and name not in (table.header or ()):
            row = next((row for row, cell in enumerate(cells) if parse_number(cell) is None), 0)
            raise InputError(
                f"{table.place(row)}: {cells[row][:40]!r} in the column {name} is not a number; "
                "correct it, and give any unit in the column's name"
            )


def _angle_columns(table: Table, layout: str) -> tuple[int, int | None]:
    _refuse_words(table, r"(az|el)(imuth|evation)?(_deg|_rad)?")
    azimuth, elevation = find_angle_columns(table)
    if azimuth is None:
        raise InputError(f"{table.source} has no column azimuth_deg; {layout}")
    return azimuth, elevation
