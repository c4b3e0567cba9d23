"""A table of numbers that remembers where each row came from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bahw.arrays import Mask, Real
from bahw.errors import InputError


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

    def refuse(self, faulty: Mask, values: Real, advice: str) -> None:
        """Raise an error about the first of `values` [row, ...] that is `faulty`, if any is."""
        if faulty.any():
            first = tuple(np.argwhere(faulty)[0])
            value = "an empty cell" if np.isnan(values[first]) else f"{values[first]:g}"
            raise InputError(f"{self.place(first[0])}: {value} {advice}")

    def without_columns(self, columns: Collection[int | None]) -> "Table":
        kept = [index for index in range(self.values.shape[1]) if index not in columns]
        return replace(
            self,
            header=self.header and tuple(self.header[index] for index in kept),
            values=self.values[:, kept],
            imaginary=None if self.imaginary is None else self.imaginary[:, kept],
        )
