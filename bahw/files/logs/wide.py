"""Finding the layout of a log's table, and those with a column for each beam or pair."""

import logging
import re
from dataclasses import replace

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.array_tables import table_of_arrays
from bahw.files.binary import choose_array, read_arrays
from bahw.files.logs.layout import (
    BeamList,
    Layout,
    beams_to_use,
    column_unit,
    number_pairs,
)
from bahw.files.logs.long import POWER, RECEIVE_BEAM, TRANSMIT_BEAM, by_reading
from bahw.files.table import Table, data_columns, find_column, numbered_series, numbers_in, plain
from bahw.files.tables import read_table
from bahw.files.text import PathLike, some_of

_USUAL_NAMES = ("power", "powers", "power_db", "powers_db", "pwr", "rss", "rssi", "log")

_log = logging.getLogger(__name__)


def read_layout(
    path: PathLike,
    receive: BeamList,
    transmit: BeamList | None,
    beams: int | None,
    column: str | None,
) -> Layout:
    table = _read_numbers(path, receive, transmit)
    beam = find_column(list(table.texts), *RECEIVE_BEAM)
    if beam is None and transmit is None:  # then the array that swept is the transmitter's
        beam = find_column(list(table.texts), TRANSMIT_BEAM[0])
    if column is None and receive.count in map(len, numbered_series(table.header or ()).values()):
        beam = None  # it has a column for each beam, and this one only notes the best
    power = _power_column(table, column)
    if beam is not None and power is not None:
        return by_reading(table, list(table.texts)[beam], power, receive, transmit, beams)
    if column is not None:
        raise InputError(
            f"--column is for a log with a row for each reading, but {path} has no column "
            "named beam or rx_beam; rename the one that holds the beam"
        )
    if beam is not None and table.values.shape[1] < receive.count:
        raise InputError(
            f"{path} has a row for each reading; name its column of powers with --column, one of "
            f"{some_of(table.header or ())}"
        )
    if transmit is not None:
        return _by_pair(table, receive, transmit, beams)
    return _of_some_patterns(table, receive, beams) or _by_beam(table, receive, beams)


def _read_numbers(path: PathLike, receive: BeamList, transmit: BeamList | None) -> Table:
    """An array [position, transmit, receive] becomes a table. Complex readings lose their phase."""
    arrays = read_arrays(path)
    if arrays is None:
        table = read_table(path, swept=True, allow_complex=True)
    else:
        name = choose_array(arrays, _USUAL_NAMES)
        if name is not None and np.squeeze(arrays[name]).ndim == 3:
            arrays = {name: _stacked(np.squeeze(arrays[name]), path, receive, transmit)}
        table = table_of_arrays(arrays, str(path), _USUAL_NAMES)
    if table.imaginary is None:
        return table
    is_complex = table.imaginary.any(axis=0)
    values = np.where(is_complex, np.hypot(table.values, table.imaginary), table.values)
    return replace(table, values=values, name="amplitude")


def _stacked(cube: Real, path: PathLike, receive: BeamList, transmit: BeamList | None) -> Real:
    """The blocks [transmit, receive] of all positions, one below the other."""
    found = f"{path} has an array of shape {cube.shape}"
    if transmit is None:
        raise InputError(
            f"{found}; if it is [position, transmit, receive], give --tx-weights or --tx-patterns "
            "too, and if not, save a row for each position"
        )
    if cube.shape[1:] != (transmit.count, receive.count):
        raise InputError(
            f"{found}, but {transmit.source} has {transmit.count} beams and {receive.source} has "
            f"{receive.count}; put its axes in the order [position, transmit, receive]"
        )
    return cube.reshape(-1, receive.count)


def _power_column(table: Table, wanted: str | None) -> int | None:
    header = table.header or ()
    if wanted is None:
        return find_column(header, *POWER)
    if (index := find_column(header, re.escape(plain(wanted)))) is None:
        raise InputError(
            f"{table.source} has no column of numbers named {wanted}; "
            + (f"choose one of {some_of(header)}" if header else "give it a header")
        )
    return index


def _of_some_patterns(table: Table, beams: BeamList, wanted: int | None) -> Layout | None:
    """A campaign may have swept only some of the beams that were measured, and names those."""
    header, names = table.header or (), beams.names or ()
    columns = [column for column, name in enumerate(header) if name in names]
    if beams.elements is not None or not 2 <= len(columns) < len(set(names)) == beams.count:
        return None
    if len(header) >= beams.count and len(data_columns(table, beams.count)) == beams.count:
        return None  # it has them all, and numbers them from another start
    heard = np.array([names.index(header[column]) for column in columns])
    readings, pairs = number_pairs(0 * heard, heard, beams, wanted, table)
    if pairs.shape[1] < 2:
        return None
    _log.info("%s names %d of the %d beams", table.source, len(columns), beams.count)
    places, unit = (np.arange(len(table.values))[:, None], readings), column_unit(table, columns[0])
    return Layout(table, table.values[:, columns], places, unit, table.labels, pairs)


def _by_beam(table: Table, beams: BeamList, wanted: int | None) -> Layout:
    """A row for each position and a column for each beam."""
    header, names = table.header, beams.names
    if table.values.shape == (beams.count, 1):  # one position, written downward
        table = replace(table, values=table.values.T, header=None, labels=None)
        columns = list(range(beams.count))
    elif header and names and len(set(names)) == beams.count and set(names) <= set(header):
        columns = [header.index(name) for name in names]
    else:
        columns = _in_order_of(beams, table, data_columns(table, beams.count))
    rows = len(table.values)
    sizes = f"{beams.source} has {beams.count} beams and {table.source} has {len(columns)} readings"
    if header is None and len(columns) == beams.count + 1:
        raise InputError(
            f"{sizes} a row, so one column may be a position or a time; delete it, "
            "or add a header such as time,beam1,beam2"
        )
    if wanted is None and beams.count != len(columns):
        remedy = "or --beams to take the first few of both"
        if rows == beams.count or len(columns) == beams.elements:
            remedy = f"so perhaps transpose the {'log' if rows == beams.count else 'weights'}"
        raise InputError(
            f"{sizes} a row; the log needs a column for each beam, in the same order, {remedy}"
        )
    wanted = beams_to_use(wanted, min(beams.count, len(columns)), f"{sizes} a row")
    if beams.count != len(columns):
        _log.warning("%s a row; pairing the first %d of each", sizes, wanted)
    places = np.arange(rows)[:, None], np.arange(wanted)
    values = table.values[:, columns[:wanted]]
    return Layout(table, values, places, column_unit(table, columns[0]), table.labels, None)


def _in_order_of(beams: BeamList, table: Table, columns: list[int]) -> list[int]:
    """`beam7` in the log is `sector7` among the beams, wherever each of them stands."""
    wanted = numbers_in(beams.names or ())
    if wanted is None or len(columns) != beams.count:
        return columns
    if table.header and (found := numbers_in([table.header[column] for column in columns])):
        wanted_at, found_at = ([number[-1] for number in each] for each in (wanted, found))
        offsets = np.sort(wanted_at) - np.sort(found_at)  # one may count from 0, and one from 1
        if len(set(found_at)) == beams.count and not np.ptp(offsets):
            return [columns[found_at.index(number - offsets[0])] for number in wanted_at]
    if wanted != sorted(wanted):
        _log.warning(
            "the columns of %s are taken in the order of %s (%s); if that is wrong, give the log "
            "a header with those names",
            table.source,
            beams.source,
            some_of(beams.names or ()),
        )
    return columns


def _by_pair(table: Table, receive: BeamList, transmit: BeamList, wanted: int | None) -> Layout:
    """Each position is a block [transmit, receive], that block in one row, or a list of pairs."""
    sent, heard = transmit.count, receive.count
    columns = _in_order_of(receive, table, data_columns(table, heard))
    rows, labels = np.arange(len(table.values))[:, None], table.labels
    across = np.arange(len(columns))
    in_blocks = len(columns) == heard and len(rows) % sent == 0
    if in_blocks and sent == heard:
        _log.info(
            "%s is read as blocks of %d rows, one for each transmit beam; if each column is a "
            "pair of beams instead, give the log a row for each reading",
            table.source,
            sent,
        )
    if in_blocks:
        rows, beams, labels = rows // sent, (rows % sent, across), None
    elif len(columns) == sent * heard:
        beams = np.divmod(across, heard)
    elif len(columns) == sent == heard:
        beams = across, across
    else:
        raise InputError(
            f"{table.source} has {len(rows)} rows of {len(columns)} readings, for {sent} transmit "
            f"and {heard} receive beams; give each position a row for each transmit beam, or use "
            "the columns position, tx_beam, rx_beam and power_db"
        )
    readings, pairs = number_pairs(*beams, receive, wanted, table)
    unit = column_unit(table, columns[0])
    return Layout(table, table.values[:, columns], (rows, readings), unit, labels, pairs)
