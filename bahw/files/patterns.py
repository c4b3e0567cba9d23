"""Beams known only by measurement: each one's gain toward a set of directions."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.array_tables import table_by_direction
from bahw.files.binary import read_arrays
from bahw.files.powers import PowerUnit, guess_unit, named_unit, to_db, warn_of_markers
from bahw.files.table import Table, data_columns, find_column, plain
from bahw.files.tables import read_table
from bahw.files.text import PathLike

_UNIT = r"(_angle)?(_(deg|degs|degrees?|rad|radians?))?"
_OF_A_BEAM = r"((beam|steer|steering|scan|pointing)_?)?"
AZIMUTH = (rf"{_OF_A_BEAM}(azimuth|az|pan){_UNIT}", rf"{_OF_A_BEAM}(angles?|direction){_UNIT}")
ELEVATION = rf"{_OF_A_BEAM}(elevation|el|elev|tilt){_UNIT}"
_OTHER_ANGLE = rf"(zenith|theta|phi){_UNIT}"
_BEAM = r"((rx|tx)_)?(beam|sector)(_(id|idx|index|name))?"
_PHASE = r"(\w+_)?(phase(_deg|_rad)?|im|imag)_?\d*(_deg|_rad)?"
_USUAL_NAMES = ("gain_db", "gains_db", "gain", "gains", "pattern", "patterns", "patterns_db")
_DEEPEST_NULL_DB = 80
_MAX_GAIN_DB = 1000

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MeasuredPatterns:
    """Distinct directions in front of the array, sorted by elevation and then by azimuth."""

    azimuth_deg: Real  # [direction]
    elevation_deg: Real | None  # [direction]; None if the file has no such column
    gain_db: Real  # [direction, beam], with any offset; gaps are filled from their neighbours
    names: tuple[str, ...]  # [beam]

    @property
    def angles_deg(self) -> Real:
        """[direction, (azimuth, elevation)]"""
        elevation_deg = 0 * self.azimuth_deg if self.elevation_deg is None else self.elevation_deg
        return np.stack([self.azimuth_deg, elevation_deg], axis=1)

    def of_first(self, beams: int) -> "MeasuredPatterns":
        return replace(self, gain_db=self.gain_db[:, :beams], names=self.names[:beams])


def read_patterns(path: PathLike, missing: float | None = None) -> MeasuredPatterns:
    """Columns `azimuth_deg`, perhaps `elevation_deg`, then each beam's gain in dB.

    A cell is a gap if it is empty or equals `missing`. Repeated directions are averaged.
    """
    table = read_by_direction(path, _USUAL_NAMES)
    azimuth, elevation = find_angle_columns(table)
    if azimuth is None:
        raise InputError(
            f"{path} has no column azimuth_deg; give it a header such as "
            "azimuth_deg,elevation_deg,beam0,beam1, in which elevation_deg may be left out"
        )
    angles_deg = np.stack(
        [read_angles(table, azimuth, 360), read_angles(table, elevation, 90)], axis=1
    )
    angles_deg[:, 0] = (angles_deg[:, 0] + 180) % 360 - 180
    beams = table.without_columns({azimuth, elevation})
    gain_db, names = _gains(beams, missing)
    usable = (np.abs(angles_deg[:, 0]) <= 90) & np.isfinite(gain_db).any(axis=1)
    warn_of_directions_behind(angles_deg[:, 0], path)
    angles_deg, gain_db = _averaged(angles_deg[usable], gain_db[usable])
    if len(angles_deg) < 3:
        raise InputError(
            f"{path} has gains for {len(angles_deg)} directions with azimuths from -90 to 90; "
            "give at least 3, counted from broadside"
        )
    for beam, gaps in enumerate(np.isnan(gain_db).T):
        if gaps.all():
            raise InputError(f"{path}: column {names[beam]} has no gains; measure or delete it")
        if gaps.any():
            known = gain_db[~gaps, beam, None]
            gain_db[gaps, beam] = interpolate_db(angles_deg[~gaps], known, angles_deg[gaps])[:, 0]
    elevation_deg = None if elevation is None else angles_deg[:, 1]
    return MeasuredPatterns(angles_deg[:, 0], elevation_deg, gain_db, names)


def read_by_direction(path: PathLike, usual_names: Sequence[str]) -> Table:
    """A table with a row for each direction. Its values, but not its angles, may be complex."""
    arrays = read_arrays(path) or {}
    names = [name for name, array in arrays.items() if array.dtype.kind != "U"]
    azimuth, elevation = find_column(names, *AZIMUTH), find_column(names, ELEVATION)
    if azimuth is None:
        return read_table(path, allow_complex=True, side_by_side=True)
    _refuse_other_angles(names, path)
    angles = [names[index] for index in (azimuth, elevation) if index is not None]
    return table_by_direction(arrays, angles, usual_names, str(path))


def warn_of_directions_behind(azimuth_deg: Real, path: PathLike) -> None:
    """They are left out. A turntable that runs from 0 to 180 degrees has broadside at 90."""
    azimuth_deg = (azimuth_deg + 180) % 360 - 180
    if behind := np.count_nonzero(np.abs(azimuth_deg) > 90):
        one_sided = np.all((azimuth_deg >= 0) | (azimuth_deg == -180))
        remedy = "; if broadside is at 90, subtract 90 from the azimuths" if one_sided else ""
        _log.warning("%s: leaving out %d directions behind the array%s", path, behind, remedy)


def interpolate_db(known_deg: Real, gain_db: Real, wanted_deg: Real) -> Real:
    """Gains [known, beam] at other directions [wanted, 2]: [wanted, beam].

    It is linear in amplitude, and beyond the known directions takes the nearest one's gain.
    """
    from scipy.interpolate import griddata  # slow to load
    from scipy.spatial import QhullError

    top_db = gain_db.max()
    amplitudes = 10 ** ((gain_db - top_db) / 20)
    varies = np.ptp(known_deg, axis=0) > 0
    if varies.all():
        found = griddata(known_deg, amplitudes, wanted_deg, method="nearest")
        try:
            inside = griddata(known_deg, amplitudes, wanted_deg)
        except QhullError:  # the known directions lie on one slanting line
            inside = found
        found = np.where(np.isnan(inside), found, inside)
    else:
        known, wanted = known_deg[:, varies.argmax()], wanted_deg[:, varies.argmax()]
        order = np.argsort(known)
        found = np.stack([np.interp(wanted, known[order], beam) for beam in amplitudes[order].T], 1)
    return np.asarray(top_db + 20 * np.log10(np.maximum(found, 1e-30)))


def find_angle_columns(table: Table) -> tuple[int | None, int | None]:
    """The columns of the azimuth and of the elevation."""
    header = table.header or ()
    _refuse_other_angles(header, table.source)
    return find_column(header, *AZIMUTH), find_column(header, ELEVATION)


def _refuse_other_angles(names: Sequence[str], source: PathLike) -> None:
    if (other := find_column(names, _OTHER_ANGLE)) is not None:
        raise InputError(
            f"{source} has a column {names[other]}, whose origin differs from tool to "
            "tool; give azimuth_deg from broadside and elevation_deg up from the horizon"
        )


def read_angles(table: Table, column: int | None, limit_deg: float) -> Real:
    """A column in degrees, within +-`limit_deg`; zeros if there is no such column."""
    if column is None or table.header is None:
        return np.zeros(len(table.values))
    name, angles = table.header[column], table.values[:, column]
    if table.imaginary is not None:
        table.refuse(table.imaginary[:, column] != 0, angles, "has an imaginary part; delete that")
    if "rad" in plain(name):
        angles = np.degrees(angles).round(6)
    elif np.ptp(angles) > 0 and np.abs(angles).max() <= 2 * np.pi + 0.01 and (angles % 0.25).any():
        raise InputError(
            f"{table.source}: {name} runs from {angles.min():g} to {angles.max():g}, which looks "
            "like radians; give degrees, or end the column's name in _rad"
        )
    advice = f"is no {name}; give degrees from -{limit_deg} to {limit_deg}"
    table.refuse(~(np.abs(angles) <= limit_deg), angles, advice + ", with 0 at broadside")
    return np.asarray(angles)


def _gains(table: Table, missing: float | None) -> tuple[Real, tuple[str, ...]]:
    if not table.header:
        raise InputError(f"{table.source} has only angles; add a column of gains for each beam")
    if (index := find_column(list(table.texts), _BEAM)) is not None:
        beams = list(table.texts.values())[index]
        if len(set(beams)) < len(beams):
            raise InputError(
                f"{table.source} has a row for each beam and direction; give each beam a column "
                "of its own, as pandas' pivot does"
            )
    if (index := find_column(table.header, _PHASE)) is not None:
        raise InputError(
            f"{table.source} has a column {table.header[index]}, but patterns are gains alone; "
            "delete the phases, or give an array's complex responses as radio.responses"
        )
    columns = data_columns(table, len(table.header))
    as_written = [table.header[column] for column in sorted(columns)]
    if as_written != sorted(as_written):  # then someone chose this order, and it is the log's
        columns.sort()
    elif columns != sorted(columns):
        _log.info("%s: the beams are sorted as text, and are taken by their numbers", table.source)
    names = tuple(table.header[column] for column in columns)
    gains = table.values[:, columns]
    gains, unit = np.where(gains == missing, np.nan, gains), named_unit(names[0])
    if table.imaginary is not None and table.imaginary[:, columns].any():
        gains, unit = np.abs(gains + 1j * table.imaginary[:, columns]), PowerUnit.AMPLITUDE
    remedy = "end the columns' names in _db or _linear"
    gain_db = to_db(gains, unit or guess_unit(gains, table.source, remedy))
    faulty = (np.abs(gain_db) > _MAX_GAIN_DB) & (gain_db != -np.inf)
    table.refuse(faulty, gains, "is no gain in dB; correct it, or leave the cell empty")
    table.refuse_outliers(gain_db, gains, columns)
    warn_of_markers(gains, gain_db, table.source)
    top_db = np.max(gain_db, initial=-_MAX_GAIN_DB, where=np.isfinite(gain_db))
    return np.maximum(gain_db, top_db - _DEEPEST_NULL_DB), names


def _averaged(angles_deg: Real, gain_db: Real) -> tuple[Real, Real]:
    distinct, place = np.unique(angles_deg[:, ::-1] + 0.0, axis=0, return_inverse=True)
    sums, counts = np.zeros((2, len(distinct), gain_db.shape[1]))
    np.add.at(sums, place, np.nan_to_num(gain_db))
    np.add.at(counts, place, np.isfinite(gain_db))
    return distinct[:, ::-1], np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
