"""Splitting delimited text into rows of cells, whatever the separator."""

import cmath
import csv
import re
from dataclasses import dataclass

from bahw.errors import InputError
from bahw.files.numbers import parse_cell, tidy

MAX_CELLS = 4_000_000
MAX_ROWS = 500_000

_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 4000
# A printed list or matrix row that ends its line, perhaps after a label: [[1.5, 2],
_LIST = re.compile(r"((?:[^\[\]\"]*[,;|\t ])?)\[+([^\[\]\"]*)\]+[,;]?\s*")


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: tuple[str, ...]
    is_comment: bool = False


def split_rows(text: str, source: str, separator: str | None = None) -> tuple[list[TextRow], str]:
    """The rows of `text` that are not blank, and the separator between their cells."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows; split it")
    lines = [_without_brackets(line) for line in text.split("\n")]
    if declared := re.fullmatch(r'"?sep=([,;|\t ])"?[,;]*', lines[0], re.IGNORECASE):
        lines[0], separator = "", declared[1]
    separator = separator or _find_separator(lines)
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    if sum(line.count(separator) + 1 for line in lines) > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells; split it")
    comments = {number for number, line in enumerate(lines, 1) if _is_comment(line)}
    for number in comments:
        lines[number - 1] = lines[number - 1].lstrip("#% \t").replace('"', "")
    rows, first_line = [], 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            if reader.line_num == len(lines) > first_line and not lines[-1].strip():
                raise csv.Error("a quotation mark is never closed")
            if any(cells := tuple(map(tidy, record))):
                rows.append(TextRow(first_line, cells, first_line in comments))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {first_line}: {error}; check that it is CSV") from None
    return rows, separator


def is_figure(cell: str) -> bool:
    """Whether `cell` holds a number, rather than text or nothing."""
    value = parse_cell(cell)
    return value is not None and not cmath.isnan(value)


def _without_brackets(line: str) -> str:
    """`[1, 2]` as `1, 2`. With their brackets, the outer numbers would pass for labels."""
    match = _LIST.fullmatch(line) if "]" in line else None
    if match and parse_cell(re.split(r"[,;\s]", match[2].strip())[0]) is not None:
        return match[1] + match[2]
    return line


def _is_comment(line: str) -> bool:
    return re.match(r"\s*(#(?!N/A|\d+\s*[,;\t]|[A-Z/0]+[!?])|% )", line) is not None


def _find_separator(lines: list[str]) -> str:
    content = [line for line in lines if line.strip(" \t,;|") and not _is_comment(line)]
    sample = [line[:_SAMPLE_CHARACTERS] for line in content[-_SAMPLE_LINES:]]
    sample = [line for line in sample if re.search(r"\d", line)]
    for separator in ";\t|":  # unlike commas and spaces, these are never part of a number
        if _share_of_figures(sample, separator) > 0:
            return separator
    return " " if _share_of_figures(sample, " ") > _share_of_figures(sample, ",") else ","


def _share_of_figures(sample: list[str], separator: str) -> float:
    """How many cells are numbers in the lines that `separator` splits, if it splits enough."""
    records = (
        next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        for line in sample
    )
    split = [record for record in records if len(record) > 1]
    cells = [cell for record in split for cell in record]
    if not split or 2 * len(split) < len(sample):
        return 0.0
    return sum(map(is_figure, cells)) / len(cells)
