"""Tables of numbers, as loggers, scripts and spreadsheets save them."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np

from bahw.errors import InputError
from bahw.files.array_tables import table_of_arrays
from bahw.files.binary import read_arrays
from bahw.files.cells import TextRow, is_figure, split_rows
from bahw.files.numbers import DecimalMark, parse_cell, proven_marks, reads_either_way
from bahw.files.table import Table
from bahw.files.text import PathLike, read_text, write_text

_SAMPLE_ROWS = 200
_UNIT = re.compile(r"[(\[]?(-|°|deg(rees)?|rad|dB[mi]?|[mun]?s|[kMG]?Hz)?[)\]]?")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_NESTED_FORMATS = {  # lists that are printed one to a line do make a table
    "JSON": re.compile(r"""[\s\[]*\{\s*["'}]|\s*\[\s*\[( *\n|[^\]\n]*\] *, *\[)"""),
    "XML or HTML": re.compile(r"\s*<(\?xml|!|([\w:]+)[\s>].*</\2>)", re.DOTALL),
}

_log = logging.getLogger(__name__)


def read_table(
    path: PathLike,
    separator: str | None = None,
    *,
    swept: bool = False,
    usual_names: Sequence[str] = (),
    side_by_side: bool = False,
    allow_complex: bool = False,
) -> Table:
    """Read a table from text, or from a .npy, .npz or .mat file.

    In text it finds the separator, decimal mark, title, header and label columns. If the table
    may be `swept`, a first row such as -60, -50, ..., 60 is a header of angles. Of several
    arrays it takes one that has one of the `usual_names`, or all of them `side_by_side`.
    """
    arrays = read_arrays(path)
    if arrays is None:
        table = _read_text_table(path, separator, swept)
    else:
        table = table_of_arrays(arrays, str(path), usual_names, side_by_side)
    if table.imaginary is not None and not allow_complex:
        row = int(table.imaginary.any(axis=1).argmax())
        raise InputError(f"{table.place(row)}: a number is complex; give real numbers")
    return table


def _read_text_table(path: PathLike, separator: str | None, swept: bool) -> Table:
    text = read_text(path)
    for kind, start in _NESTED_FORMATS.items():
        if start.match(text):
            raise InputError(
                f"{path} is {kind}, not a table; export its numbers as CSV or .npy, with a row for "
                "each beam, position or path. Turn a phase shifter's codes into degrees first"
            )
    rows, separator = split_rows(text, str(path), separator)
    body, preamble = _find_body(rows, path, swept)
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = _find_header(preamble, width)
    if names and len(names) > width and len({len(row.cells) for row in body}) > 1:
        width = len(names)
    body = [_fit(row, width, names, path) for row in body if row.cells != names]
    if names:
        names = (names + ("",) * width)[:width]
    columns = [tuple(row.cells[index] for row in body) for index in range(width)]
    numeric, textual = _sort_columns(columns, names)
    if not numeric:
        raise InputError(f"{path} has no column of numbers; check that it is the right file")
    mark = _decimal_mark(body, numeric, separator, path)
    numbers = np.array([_parse_row(row, numeric, mark, path) for row in body])
    return Table(
        header=tuple(names[index] for index in numeric) if names else None,
        values=numbers.real,
        labels=columns[textual[0]] if textual else None,
        lines=tuple(row.line for row in body),
        texts={name: column for name, column in zip(names or (), columns, strict=False) if name},
        source=str(path),
        imaginary=numbers.imag if np.iscomplexobj(numbers) else None,
    )


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    write_text(path, format_table(header, rows))


def format_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which no text can act as a spreadsheet formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_defuse, header))
    writer.writerows(map(_defuse, row) for row in rows)
    return text.getvalue()


def _defuse(cell: object) -> str:
    """Guard the start of the cell, and of each piece that another separator would cut off."""
    text = "" if cell is None else str(cell).replace("\r", "\n")
    if re.fullmatch(r"[+-]?(inf|\d*\.?\d+([eE][+-]?\d+)?)", text):
        return text
    return re.sub(r"(^|[;\t\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


def _find_body(
    rows: list[TextRow], path: PathLike, swept: bool
) -> tuple[list[TextRow], list[TextRow]]:
    """The rows of data, and the title and header rows above them."""
    plain = [row for row in rows if not row.is_comment]
    counts = sorted(count for row in plain[-_SAMPLE_ROWS:] if (count := _count_figures(row)))
    if not counts:
        raise InputError(f"{path} has no rows of numbers; check that it is the right file")
    usual = counts[len(counts) // 2]
    first = next(index for index, row in enumerate(plain) if _is_data(row, usual))
    while _is_spoilt_data(plain[:first], len(plain[first].cells)):
        first -= 1
    row, below = plain[first], plain[first + 1 : first + _SAMPLE_ROWS]
    named = any(_names_every_column(above, len(row.cells)) for above in plain[:first])
    if (not named and _numbers_the_columns(row, below)) or (swept and below and _is_sweep(row)):
        first += 1
    last = len(plain)
    while last > first + 1 and _is_footer(plain[last - 1], usual):
        last -= 1
    return plain[first:last], [row for row in rows if row.line < plain[first].line]


def _count_figures(row: TextRow) -> int:
    return sum(map(is_figure, row.cells))


def _is_data(row: TextRow, usual_figures: int) -> bool:
    """Whether it has no words, or over half the usual numbers: a slip then gets an error."""
    figures = _count_figures(row)
    words = sum(parse_cell(cell) is None for cell in row.cells)
    gaps = sum(bool(cell) for cell in row.cells) - figures - words
    if not figures and "-" in row.cells:  # a row of units
        return False
    sparse = not words and len(row.cells) >= usual_figures
    return sparse or 2 * (figures + gaps) > usual_figures


def _is_spoilt_data(above: list[TextRow], width: int) -> bool:
    """Whether the last row `above` the data has words for some numbers, below the true header."""
    rows = list(takewhile(lambda row: len(row.cells) == width, reversed(above)))
    header = next((row for row in rows if not _count_figures(row)), None)
    return header is not None and header is not rows[0] and _names_every_column(header, width)


def _is_footer(row: TextRow, usual_figures: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    is_note = len(filled) == 1 and " " in filled[0] and not _is_data(row, usual_figures)
    return is_note or _SUMMARY.fullmatch(filled[0]) is not None


def _names_every_column(row: TextRow, width: int) -> bool:
    return len(row.cells) == _count_names(row.cells) == width > 1


def _numbers_the_columns(row: TextRow, below: list[TextRow]) -> bool:
    """Whether `row` is a header such as pandas writes: 0, 1, 2 and so on."""
    figures = [cell for cell in row.cells if is_figure(cell)]
    counts = any(figures == [str(n + start) for n in range(len(figures))] for start in (0, 1))
    if not (counts and figures and below):
        return False
    unlike = any(is_figure(cell) and not cell.isdigit() for cell in below[0].cells)
    return not row.cells[0] or len(figures) >= (2 if unlike else 5)


def _is_sweep(row: TextRow) -> bool:
    """Whether its numbers cross 0 in even steps, of the angle or of its sine."""
    angles_deg = np.array([parse_cell(cell) for cell in row.cells if is_figure(cell)]).real
    if len(angles_deg) < 5 or np.abs(angles_deg).max() > 90 or angles_deg[0] * angles_deg[-1] >= 0:
        return False
    both = np.diff([angles_deg, np.sin(np.radians(angles_deg))])
    return any(np.ptp(steps) < 0.1 * abs(steps.mean()) for steps in both)


def _find_header(preamble: list[TextRow], width: int) -> tuple[str, ...] | None:
    """Of the rows that could name every column, the one with the most different names."""
    candidates = []
    for row in reversed(preamble):
        names = row.cells
        while len(names) > width and not names[-1]:
            names = names[:-1]
        if row.is_comment and (row is not preamble[-1] or len(names) != width):
            continue
        if len(names) == width - 1 > 1:  # R leaves out the corner above its row names
            names = ("", *names)
        if len(names) >= width and sum(map(bool, names)) >= max(width / 2, min(width, 2)):
            candidates.append(names)
    return max(candidates, key=_count_names, default=None)


def _count_names(cells: tuple[str, ...]) -> int:
    return len({cell for cell in cells if not _UNIT.fullmatch(cell)})


def _fit(row: TextRow, width: int, names: tuple[str, ...] | None, path: PathLike) -> TextRow:
    """`row` with `width` cells. Under a header, empty cells at its end may be left out."""
    expected = min(width, len(names)) if names else width
    if any(row.cells[width:]) or (len(row.cells) < expected and not names):
        raise InputError(
            f"{path}, line {row.line}: {len(row.cells)} cells where other rows have {width}; "
            "complete or delete the row, and use semicolons between numbers with decimal commas"
        )
    if len(row.cells) < expected:
        _log.warning("%s, line %d: the row is short; its last cells count as empty", path, row.line)
    return TextRow(row.line, (row.cells + ("",) * width)[:width])


def _sort_columns(
    columns: list[tuple[str, ...]], names: tuple[str, ...] | None
) -> tuple[list[int], list[int]]:
    """Which columns hold numbers and which hold labels. Empty margins are neither."""
    used = [i for i, column in enumerate(columns) if any(column) or (names and names[i])]
    numeric: list[int] = []
    textual: list[int] = []
    for index in range(used[0], used[-1] + 1):
        sample = [cell for cell in columns[index] if cell][:_SAMPLE_ROWS]
        words = sum(parse_cell(cell) is None for cell in sample)
        is_index = names is not None and index == used[0] and not names[index]
        (textual if is_index or 2 * words > len(sample) else numeric).append(index)
    return numeric, textual


def _decimal_mark(
    body: list[TextRow], numeric: list[int], separator: str, path: PathLike
) -> DecimalMark:
    cells = {row.cells[index]: row.line for row in reversed(body) for index in numeric}
    if not any("," in cell for cell in cells):
        return "."
    proven = proven_marks(cells)
    if len(proven) == 1:
        return proven.pop()
    doubtful = [cell for cell in cells if reads_either_way(cell)]
    if not doubtful or (separator == ";" and not any("." in cell for cell in cells)):
        return ","
    cell = min(doubtful, key=cells.__getitem__)
    raise InputError(
        f"{path}, line {cells[cell]}: {cell} could hold decimals or thousands; "
        "save the file with decimal points and no thousands separators"
    )


def _parse_row(
    row: TextRow, numeric: list[int], mark: DecimalMark, path: PathLike
) -> list[complex]:
    values = []
    for index in numeric:
        if (value := parse_cell(row.cells[index], mark)) is None:
            raise InputError(
                f"{path}, line {row.line}, column {index + 1}: {row.cells[index][:40]!r} is not "
                "a number; correct it, or leave the cell empty"
            )
        values.append(value)
    return values
