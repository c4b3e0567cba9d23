"""Where each number of a log's file belongs."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Integers, Real
from bahw.errors import InputError
from bahw.files.powers import PowerUnit, named_unit
from bahw.files.table import Table

MAX_READINGS = 16_384  # in one row


@dataclass(frozen=True)
class BeamList:
    """What the log's reader must know of one end's beams."""

    source: str
    count: int
    elements: int | None = None
    names: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """A file's powers as it holds them, and where each belongs in the log."""

    table: Table
    values: Real  # [row of the table, k]
    places: tuple[Integers, Integers]  # the row and the reading of each; -1 leaves it out
    unit: PowerUnit | None
    labels: tuple[str, ...] | None
    pairs: Integers | None

    def arrange(self, values_db: Real) -> Real:
        """[row, reading]. Repeats of a reading are averaged in power."""
        rows, readings = np.broadcast_arrays(*self.places, values_db)[:2]
        shape = rows.max() + 1, readings.max() + 1
        kept = (readings >= 0) & ~np.isnan(values_db)
        at, nepers = (rows[kept], readings[kept]), values_db[kept] * (np.log(10) / 10)
        sums, counts = np.full(shape, -np.inf), np.zeros(shape)
        np.logaddexp.at(sums, at, nepers)
        np.add.at(counts, at, 1)
        means_db = (sums - np.log(np.maximum(counts, 1))) * (10 / np.log(10))
        return np.where(counts > 0, means_db.round(9), np.nan)


def column_unit(table: Table, column: int) -> PowerUnit | None:
    return named_unit(table.name) or (named_unit(table.header[column]) if table.header else None)


def number_pairs(
    sent: Integers, heard: Integers, receive: BeamList, wanted: int | None, table: Table
) -> tuple[Integers, Integers]:
    """The number of each pair of beams, -1 beyond the `wanted`, and the pairs [2, number]."""
    count = beams_to_use(wanted, receive.count, f"{receive.source} has {receive.count} beams")
    codes = sent * receive.count + heard
    used = np.broadcast_to(heard < count, codes.shape)
    distinct = np.unique(codes[used])
    if len(distinct) > MAX_READINGS:
        raise InputError(
            f"{table.source} has {len(distinct)} pairs of beams; keep at most {MAX_READINGS}"
        )
    numbers = np.where(used, np.searchsorted(distinct, codes), -1)
    return numbers, np.array(np.divmod(distinct, receive.count))


def beams_to_use(wanted: int | None, most: int, sizes: str) -> int:
    if not 2 <= (wanted := most if wanted is None else wanted) <= most:
        raise InputError(f"{sizes}; use at least 2 beams, and with --beams no more than both have")
    return wanted
