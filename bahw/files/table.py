"""A table of numbers that remembers where each row came from, and what its columns mean."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bahw.arrays import Mask, Real
from bahw.errors import InputError

_BOOKKEEPING = re.compile(
    r"(beam|row|pos|position|sample|sweep|time)?[ _]?"
    r"(|#|no\.?|nr\.?|id|idx|index|label|number|stamp|s|ms)|unnamed: 0"
    r"|(angle|azimuth|elevation)([ _]deg)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?[\d.]*\d")
_NUMBER_IN_NAME = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")  # the - of beam-3 is no sign
_OUTLIER_DB = 80

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of a file, with its text columns set aside."""

    header: tuple[str, ...] | None  # one name for each column of `values`
    values: Real  # [row, column]; NaN where a cell has no value
    labels: tuple[str, ...] | None  # [row]: the first text column
    lines: tuple[int, ...]  # [row]: its line in the file, from 1
    texts: Mapping[str, tuple[str, ...]]  # every named column, numeric or not, as written
    source: str  # the file, for messages
    imaginary: Real | None = None  # [row, column], if any number is complex
    name: str = ""  # of the array in a binary file
    is_text: bool = True

    def place(self, row: int) -> str:
        """The file and the line of a row, for a message."""
        line = self.lines[min(row, len(self.lines) - 1)]
        return f"{self.source}, {'line' if self.is_text else 'row'} {line}"

    def refuse(self, faulty: Mask, values: Real, advice: str, columns: Sequence[int] = ()) -> None:
        """Raise an error about the first of `values` [row, ...] that is `faulty`, if any is.

        It names the column too, given the `columns` that `values` [row, k] came from.
        """
        if faulty.any():
            first = tuple(np.argwhere(faulty)[0])
            value = "an empty cell" if np.isnan(values[first]) else f"{values[first]:g}"
            column = f", column {self.header[columns[first[1]]]}" if columns and self.header else ""
            raise InputError(f"{self.place(first[0])}{column}: {value} {advice}")

    def refuse_outliers(self, levels_db: Real, values: Real, columns: Sequence[int] = ()) -> None:
        """One overflow, such as inf or an instrument's 9.91e37, would dwarf all other values."""
        tops_db = np.max(levels_db, axis=1, initial=-np.inf, where=np.isfinite(levels_db))
        tops_db = np.sort(tops_db[np.isfinite(tops_db)])
        usual_db = tops_db[(len(tops_db) - 1) // 2] if len(tops_db) else 0.0
        advice = f"is over {_OUTLIER_DB} dB above the other rows; correct it, or delete the row"
        self.refuse(levels_db > usual_db + _OUTLIER_DB, values, advice, columns)

    def without_columns(self, columns: Collection[int | None]) -> "Table":
        kept = [index for index in range(self.values.shape[1]) if index not in columns]
        return replace(
            self,
            header=self.header and tuple(self.header[index] for index in kept),
            values=self.values[:, kept],
            imaginary=None if self.imaginary is None else self.imaginary[:, kept],
        )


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


def numbers_in(names: Sequence[str]) -> list[tuple[float, ...]] | None:
    """The numbers in each name: (3, 12) in `tx3-rx12`. None unless they tell the names apart."""
    numbers = [tuple(map(float, _NUMBER_IN_NAME.findall(name))) for name in names]
    return numbers if numbers and all(numbers) and len(set(numbers)) == len(names) else None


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
    """Sorted by their numbers, if those count from 0 or 1 or the names were sorted as text."""
    names = [header[index] for index in series]
    if (numbers := numbers_in(names)) is None:
        return series
    lasts = np.sort([number[-1] for number in numbers])
    if names == sorted(names) or (lasts[0] in (0, 1) and np.all(np.diff(lasts) == 1)):
        return [index for _, index in sorted(zip(numbers, series, strict=True))]
    return series
