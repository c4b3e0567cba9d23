"""The best direction of each row of a log, for learning a calibration."""

import logging
from contextlib import suppress

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.table import Table, counts_rows
from bahw.files.tables import read_table
from bahw.files.text import PathLike

_log = logging.getLogger(__name__)


def read_angle_labels(path: PathLike, rows: int) -> Real:
    """An angle in degrees for each of the log's `rows`, NaN where it is unknown."""
    angles_deg, table = _read_labels(path, rows)
    advice = "is no angle from -90 to 90; if these count beams, use --labels and --pencils"
    table.refuse(np.abs(angles_deg) > 90, angles_deg, advice)
    if 0 < np.abs(np.nan_to_num(angles_deg)).max() <= np.pi / 2 + 0.01:
        _log.warning("%s looks like radians, but is read as degrees; convert it", path)
    return angles_deg


def read_beam_labels(path: PathLike, rows: int, pencils: PathLike, beams: int) -> Real:
    """One of the `beams` in `pencils` for each of the log's `rows`, NaN where it is unknown."""
    labels, table = _read_labels(path, rows)
    advice = (
        f"is no row of {pencils}; count its beams from 0 to {beams - 1}, "
        "or give angles with --angles"
    )
    table.refuse(~np.isnan(labels) & ~np.isin(labels, np.arange(beams)), labels, advice)
    return labels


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
    """Read one column, in which `12,5` is a number with a decimal comma and not two cells."""
    with suppress(InputError):
        table = read_table(path, usual_names=("labels", "angles", "angles_deg"))
        if table.values.shape[1] != 2 or table.header or counts_rows(table.values[:, 0]):
            return table
    return read_table(path, separator=";")
