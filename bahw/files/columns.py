"""Which columns of a table mean what: names as people spell them, and numbered series."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bahw.arrays import Real
from bahw.files.table import Table

_BOOKKEEPING = re.compile(
    r"(beam|row|pos|position|sample|sweep|time)?[ _]?"
    r"(|#|no\.?|nr\.?|id|idx|index|label|number|stamp|s|ms)|unnamed: 0"
    r"|(angle|azimuth|elevation)([ _]deg)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?[\d.]*\d")

_log = logging.getLogger(__name__)


def plain(name: str) -> str:
    """`Time Delay (ns)` and `timeDelay_ns` both become `time_delay_ns`."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID$)", "_", name.replace("°", " deg"))
    return re.sub(r"[\W_]+", "_", parted.lower()).strip("_")


def find_column(names: Sequence[str], *patterns: str) -> int | None:
    """The first of `names` that fits the first of the patterns that any of them fits."""
    for pattern in patterns:
        for index, name in enumerate(names):
            if re.fullmatch(pattern, plain(name)):
                return index
    return None


def data_columns(table: Table, expected: int | None = None) -> list[int]:
    """The columns of a numbered series such as Ant1, Ant2, or else all but the bookkeeping."""
    every = list(range(table.values.shape[1]))
    columns = _named(table.header, expected) if table.header else every
    counted = len(columns) > 1 and counts_rows(table.values[:, columns[0]])
    return columns[1:] if counted and len(columns) != expected else columns


def numbered_series(header: Sequence[str]) -> dict[str, list[int]]:
    """Each series' columns in the order of their numbers, under its plain name without them."""
    found: dict[str, list[int]] = {}
    for index, name in enumerate(header):
        if re.search(r"\d", name):
            found.setdefault(plain(re.sub(r"\d+", " ", name)), []).append(index)
    return {stem: _in_order(header, columns) for stem, columns in found.items()}


def counts_rows(column: Real) -> bool:
    return len(column) >= 3 and column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def _named(header: tuple[str, ...], expected: int | None) -> list[int]:
    kept = [index for index, name in enumerate(header) if not _BOOKKEEPING.fullmatch(name)]
    kept = kept or list(range(len(header)))
    patterns = {index: _NUMBER.sub("0", header[index]).lower() for index in kept}
    counts = Counter(patterns.values())
    usual = max(counts, key=lambda pattern: (counts[pattern], "ph" in pattern))  # not the gains
    count = counts[usual]
    if "0" not in usual or count < 2 or len(kept) == expected != count:
        return kept
    series = [index for index in kept if patterns[index] == usual]
    if others := [header[index] for index in kept if index not in series]:
        _log.warning(
            "ignoring the columns %s beside %s and its like",
            ", ".join(others[:5]),
            header[series[0]],
        )
    return _in_order(header, series)


def _in_order(header: Sequence[str], series: list[int]) -> list[int]:
    """Sorted by their last numbers, if those count from 0 or 1."""
    numbers = {_NUMBER.findall(header[index])[-1].lstrip("0") or "0": index for index in series}
    for start in (0, 1):
        if set(numbers) == set(order := [str(n + start) for n in range(len(series))]):
            return [numbers[number] for number in order]
    return series
