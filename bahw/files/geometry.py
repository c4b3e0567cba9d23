"""What describes an array: element positions, measured responses, and lists of directions."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.numbers import parse_number
from bahw.files.patterns import (
    find_angle_columns,
    read_angles,
    read_by_direction,
    warn_of_directions_behind,
)
from bahw.files.table import Table, plain
from bahw.files.tables import read_table
from bahw.files.weights import complex_columns

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_COMPLETE = "complete or delete the row"
_LAYOUT = (
    "name the columns azimuth_deg, perhaps elevation_deg, and then re0,im0,re1,... or "
    "gain_db0,phase_deg0,gain_db1,..."
)


def read_position_table(path: Path, wavelength_m: float) -> tuple[Real, bool]:
    """Positions [element, 3] in wavelengths, and whether the file states its unit.

    The columns x (across), y (up) and z (forward) are in wavelengths, unless named like x_mm,
    x_cm or x_m. Any may be left out.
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
        scale = metres / wavelength_m if metres else 1.0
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
    return positions, has_unit


def read_directions(path: Path) -> tuple[Real, Real]:
    """The columns azimuth_deg and perhaps elevation_deg; a header is needed for the second."""
    table = read_table(path, side_by_side=True)
    if table.header is None and len(table.values) == 1 and table.values.size > 2:
        table = replace(table, values=table.values.T)
    if table.header is None and table.values.shape[1] == 1:
        table = replace(table, header=("azimuth_deg",))
    azimuth, elevation = _angle_columns(table, "give it the header azimuth_deg,elevation_deg")
    return read_angles(table, azimuth, 90), read_angles(table, elevation, 90)


def read_response_table(path: Path) -> tuple[Real, Complex, Real]:
    """Azimuths [direction], complex responses [direction, element] and elevations."""
    table = read_by_direction(path, ("responses",))
    azimuth, elevation = _angle_columns(table, _LAYOUT)
    responses = complex_columns(table.without_columns({azimuth, elevation}))
    if responses is None:
        raise InputError(f"{path} has no complex responses; {_LAYOUT}")
    table.refuse(~np.isfinite(responses), np.abs(responses), "is no response; " + _COMPLETE)
    azimuth_deg, elevation_deg = read_angles(table, azimuth, 360), read_angles(table, elevation, 90)
    warn_of_directions_behind(azimuth_deg, path)
    return azimuth_deg, responses, elevation_deg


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
