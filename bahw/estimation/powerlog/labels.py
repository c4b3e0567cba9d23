"""The best direction of each row of a log, for learning a calibration."""

import logging
from contextlib import suppress

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.peaks import peak_directions
from bahw.arrays import Real
from bahw.errors import InputError
from bahw.estimation.powerlog.log import read_beam_weights
from bahw.files.columns import counts_rows
from bahw.files.table import Table
from bahw.files.tables import read_table
from bahw.files.text import PathLike

_log = logging.getLogger(__name__)


def read_best_angles(path: PathLike, rows: int, pencils: PathLike | None, array: Array) -> Real:
    """Each row's best direction, NaN if unknown: given as such, or as a row of `pencils`."""
    labels, table = _read_labels(path, rows)
    known = ~np.isnan(labels)
    if pencils is None:
        advice = "is no angle from -90 to 90; if these count beams, use --labels and --pencils"
        table.refuse(np.abs(labels) > 90, labels, advice)
        if labels[known].any() and np.abs(labels[known]).max() <= np.pi / 2 + 0.01:
            _log.warning("%s looks like radians, but is read as degrees; convert it", path)
        return labels
    weights = read_beam_weights(pencils).values
    if weights.shape[1] != array.elements:
        raise InputError(
            f"{pencils} has {weights.shape[1]} weights a row, but the log's beams have "
            f"{array.elements}; name the pencil beams of the same array"
        )
    advice = (
        f"is no row of {pencils}; count its beams from 0 to {len(weights) - 1}, "
        "or give angles with --angles"
    )
    table.refuse(known & ~np.isin(labels, np.arange(len(weights))), labels, advice)
    pointing_deg, _ = peak_directions(array, weights)
    return np.where(known, pointing_deg[np.where(known, labels, 0).astype(int)], np.nan)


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
        table = read_table(path, usual_names=("labels", "angles", "angles_deg"))
        if table.values.shape[1] != 2 or table.header or counts_rows(table.values[:, 0]):
            return table
    return read_table(path, separator=";")
