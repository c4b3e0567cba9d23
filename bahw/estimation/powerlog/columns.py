"""Which numeric columns of a table stand for elements or beams, and in what order."""

import logging
import re
from collections import Counter

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.table import Table
from bahw.files.text import PathLike

_BOOKKEEPING = re.compile(
    r"(beam|row|pos|position|sample|sweep|time)?[ _]?"
    r"(|#|no\.?|nr\.?|id|idx|index|label|number|stamp|s|ms)|unnamed: 0|angle([ _]deg)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?[\d.]*\d")

_log = logging.getLogger(__name__)


def element_columns(table: Table, path: PathLike) -> Real:
    """The phases [beam, element] in a table of weights."""
    if table.header:
        return _without_counter(_named(table, table.header))
    values = _without_counter(table.values)
    within_90 = np.abs(values).max(axis=0) <= 90
    varied = np.ptp(values, axis=0) > 0
    alone = np.flatnonzero(within_90 & varied).tolist() == [0]
    distinct = len(np.unique(values[:, 0])) > max(3, len(values) / 2)  # unlike 2-bit phases
    before_a_reference = not varied[1:2].all()
    if alone and distinct and (len(values) >= 12 or before_a_reference):
        raise InputError(
            f"{path} has no header, and its first column of numbers could be each beam's angle "
            "or an element's phase; add a header such as angle,ant1,ant2, or delete that column"
        )
    return values


def beam_columns(table: Table, beams: int, names: tuple[str, ...] | None) -> Real:
    """The powers [row, beam] in a log of so many `beams`, which may have `names`."""
    if not table.header:
        return _without_counter(table.values)
    if names and len(set(names)) == beams and set(names) <= set(table.header):
        return table.values[:, [table.header.index(name) for name in names]]
    return _without_counter(_named(table, table.header, beams))


def counts_rows(column: Real) -> bool:
    return len(column) >= 3 and column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def _without_counter(values: Real) -> Real:
    return values[:, 1:] if values.shape[1] > 1 and counts_rows(values[:, 0]) else values


def _named(table: Table, header: tuple[str, ...], expected: int | None = None) -> Real:
    """The columns of a numbered series such as Ant1, Ant2, or else all but the bookkeeping."""
    kept = [index for index, name in enumerate(header) if not _BOOKKEEPING.fullmatch(name)]
    kept = kept or list(range(len(header)))
    patterns = {index: _NUMBER.sub("0", header[index]).lower() for index in kept}
    counts = Counter(patterns.values())
    usual = max(counts, key=lambda pattern: (counts[pattern], "ph" in pattern))  # not the gains
    count = counts[usual]
    if "0" not in usual or count < 2 or len(kept) == expected != count:
        return table.values[:, kept]
    series = [index for index in kept if patterns[index] == usual]
    if others := [header[index] for index in kept if index not in series]:
        _log.warning(
            "ignoring the columns %s beside %s and its like",
            ", ".join(others[:5]),
            header[series[0]],
        )
    numbers = {_NUMBER.findall(header[index])[-1].lstrip("0") or "0": index for index in series}
    for start in (0, 1):
        if set(numbers) == set(order := [str(n + start) for n in range(len(series))]):
            return table.values[:, [numbers[number] for number in order]]
    return table.values[:, series]
