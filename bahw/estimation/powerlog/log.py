"""A power log and the files that it comes in."""

import logging
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Mask, Real
from bahw.beams.geometry import MAX_ELEMENTS
from bahw.errors import InputError
from bahw.estimation.powerlog.columns import beam_columns, counts_rows, element_columns
from bahw.estimation.powerlog.directions import Directions
from bahw.files.table import Table
from bahw.files.tables import read_table
from bahw.files.text import PathLike

MAX_BEAMS = 1024
MAX_POWER_DB = 10_000
MAX_PHASE_DEG = 1e7

_LEAST_SPAN_DEG = 128  # what the codes of a 7-bit phase shifter stay under
_MARKER_GAP_DB = 30

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PowerLog:
    """The power that each beam of one array received at each position."""

    phases_deg: Real  # [beam, element]
    powers_db: Real  # [row, beam]; NaN where a reading is missing
    labels: tuple[str, ...] | None = None  # [row]

    @property
    def elements(self) -> int:
        return int(self.phases_deg.shape[1])

    @property
    def weights(self) -> Complex:
        """[beam, element]. The gain toward a wave b is |w^H b|^2."""
        return _weights(self.phases_deg)

    @property
    def heard(self) -> Mask:
        """The rows that have at least one reading."""
        return np.asarray(np.isfinite(self.powers_db).any(axis=1))


def read_power_log(
    weights: PathLike, power: PathLike, missing_db: float | None = None, beams: int | None = None
) -> PowerLog:
    """The first `beams` beams of a log. Readings equal to `missing_db` count as missing."""
    phases_deg, names = _read_phases(weights)
    table = read_table(power, swept=True)
    powers_db = beam_columns(table, len(phases_deg), names)
    sizes = f"{weights} has {len(phases_deg)} beams and {power} has {powers_db.shape[1]} readings"
    if table.header is None and powers_db.shape[1] == len(phases_deg) + 1:
        raise InputError(
            f"{sizes} a row, so one column may be a position or a time; delete it, "
            "or add a header such as time,beam1,beam2"
        )
    beams = _beams_to_use(beams, phases_deg.shape, powers_db.shape, f"{sizes} a row")
    powers_db = powers_db[:, :beams]
    absent = np.isnan(powers_db) | np.isneginf(powers_db)
    if missing_db is not None:
        absent |= np.isclose(powers_db, missing_db, rtol=1e-9, atol=0)
    faulty = ~absent & (np.abs(powers_db) > MAX_POWER_DB)
    advice = "is no power in dB; convert the log, or give its marker as --missing"
    _refuse(faulty, powers_db, table, power, advice)
    _warn_of_odd_powers(powers_db[~absent], power)
    return PowerLog(phases_deg[:beams], np.where(absent, np.nan, powers_db), table.labels)


def read_best_angles(
    path: PathLike, rows: int, pencils: PathLike | None, directions: Directions
) -> Real:
    """Each row's best direction, NaN if unknown: given as such, or as a row of `pencils`."""
    labels, table = _read_labels(path, rows)
    if pencils is None:
        advice = "is no angle from -90 to 90; if these count beams, use --labels and --pencils"
        _refuse(np.abs(labels) > 90, labels, table, path, advice)
        return labels
    phases_deg, _ = _read_phases(pencils)
    if phases_deg.shape[1] != directions.array.elements:
        raise InputError(
            f"{pencils} has {phases_deg.shape[1]} phases a row, but the log's beams have "
            f"{directions.array.elements}; name the pencil beams of the same array"
        )
    known = ~np.isnan(labels)
    advice = (
        f"is no row of {pencils}; count its beams from 0 to {len(phases_deg) - 1}, "
        "or give angles with --angles"
    )
    _refuse(known & ~np.isin(labels, np.arange(len(phases_deg))), labels, table, path, advice)
    pointing_deg = directions.pointing_deg(_weights(phases_deg))
    return np.where(known, pointing_deg[np.where(known, labels, 0).astype(int)], np.nan)


def _warn_of_odd_powers(powers_db: Real, path: PathLike) -> None:
    levels_db, counts = np.unique(powers_db, return_counts=True)
    if len(levels_db) < 3:
        return
    if levels_db[0] >= 0 and not 1 <= levels_db[-1] <= 300:
        _log.warning("%s looks like linear power, but is read as dB; convert it", path)
    for end, nearest in ((0, 1), (-1, -2)):
        if counts[end] > 1 and abs(levels_db[end] - levels_db[nearest]) > _MARKER_GAP_DB:
            _log.warning(
                "%s holds %g, far from every other reading; if it marks a gap, use --missing",
                path,
                levels_db[end],
            )


def _weights(phases_deg: Real) -> Complex:
    return np.asarray(np.exp(1j * np.radians(phases_deg)) / np.sqrt(phases_deg.shape[1]))


def _read_phases(path: PathLike) -> tuple[Real, tuple[str, ...] | None]:
    """The phases [beam, element], and the beams' names if they have any."""
    table = read_table(path)
    phases_deg = element_columns(table, path)
    beams, elements = phases_deg.shape
    if not 2 <= elements <= MAX_ELEMENTS or beams > MAX_BEAMS:
        raise InputError(
            f"{path} has {beams} rows of {elements} phases; it needs a row for each beam, up to "
            f"{MAX_BEAMS}, and a column for each element, from 2 to {MAX_ELEMENTS}"
        )
    advice = "is no phase; give each element one, in degrees"
    _refuse(~(np.abs(phases_deg) <= MAX_PHASE_DEG), phases_deg, table, path, advice)
    if np.ptp(phases_deg) < _LEAST_SPAN_DEG:
        _log.warning("%s looks like radians or codes, but is read as degrees; convert it", path)
    return phases_deg, table.labels


def _read_labels(path: PathLike, rows: int) -> tuple[Real, Table]:
    table = _read_narrow_table(path)
    values = table.values
    if values.shape[1] == 2 and counts_rows(values[:, 0]):
        values = values[:, 1:]
    if min(values.shape) != 1 or values.size != rows:
        raise InputError(
            f"{path} has {len(values)} rows of {values.shape[1]} numbers, but the log has {rows} "
            "rows; give one number for each, and nan where it is unknown"
        )
    return values.ravel(), table


def _read_narrow_table(path: PathLike) -> Table:
    """A lone column has no separator, so its decimal commas can pass for one."""
    with suppress(InputError):
        table = read_table(path)
        if table.values.shape[1] != 2 or table.header or counts_rows(table.values[:, 0]):
            return table
    return read_table(path, separator=";")


def _beams_to_use(
    wanted: int | None, weights: tuple[int, ...], log: tuple[int, ...], sizes: str
) -> int:
    """`weights` and `log` are the shapes of the two tables, which `sizes` puts into words."""
    (beams, elements), (rows, columns) = weights, log
    if wanted is None and beams != columns:
        remedy = "or --beams to take the first few of both"
        if rows == beams or columns == elements:
            remedy = f"so perhaps transpose the {'log' if rows == beams else 'weights'}"
        raise InputError(
            f"{sizes}; the log needs a column for each row of weights, in the same order, {remedy}"
        )
    if not 2 <= (wanted := beams if wanted is None else wanted) <= min(beams, columns):
        raise InputError(f"{sizes}; use at least 2 beams, and with --beams no more than both have")
    if beams != columns:
        _log.warning("%s; pairing the first %d of each", sizes, wanted)
    return wanted


def _refuse(faulty: Mask, values: Real, table: Table, path: PathLike, advice: str) -> None:
    if faulty.any():
        first = tuple(np.argwhere(faulty)[0])
        value = "an empty cell" if np.isnan(values[first]) else f"{values[first]:g}"
        line = table.lines[min(first[0], len(table.lines) - 1)]
        raise InputError(f"{path}, line {line}: {value} {advice}")
