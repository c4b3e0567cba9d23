"""Logs with a row for each reading."""

import logging
import re
import unicodedata

import numpy as np

from bahw.arrays import Integers
from bahw.errors import InputError
from bahw.files.cells import MAX_CELLS
from bahw.files.logs.layout import (
    BeamList,
    Layout,
    beams_to_use,
    column_unit,
    number_pairs,
)
from bahw.files.table import Table, find_column, plain

_BEAM = r"(beam|sector|awv|codeword|pattern)_?(id|idx|index|no|nr|number|name|label)?"
RECEIVE_BEAM = (rf"(rx|ue|receive)_?{_BEAM}|{_BEAM}_?rx", _BEAM, "rx(_?(id|idx|index))?")
TRANSMIT_BEAM = (rf"(tx|bs|transmit)_?{_BEAM}|{_BEAM}_?tx", "tx(_?(id|idx|index))?")
_POSITION = (
    r"(pos|position|place|location|loc|point|spot|row|sweep|scan|run|trial|label)"
    r"_?(id|idx|index|no|nr|number|name)?|(pos_)?[xyz](_[cm]?m)?"
)

_log = logging.getLogger(__name__)


def by_reading(
    table: Table,
    beam_column: str,
    power: int,
    receive: BeamList,
    transmit: BeamList | None,
    wanted: int | None,
) -> Layout:
    """A row for each reading. With one end's beams unknown, each of them makes a row of the log."""
    names = [name for name in table.texts if name != beam_column]
    keys = [
        name for name in names if re.fullmatch(_POSITION, plain(name)) and any(table.texts[name])
    ]
    sending = find_column(names, *TRANSMIT_BEAM)
    heard, pairs = _beam_numbers(table, beam_column, receive), None
    if transmit is None:
        count = beams_to_use(wanted, receive.count, f"{receive.source} has {receive.count} beams")
        readings = np.where(heard < count, heard, -1)
        turns = heard
    elif sending is None:
        raise InputError(f"{table.source} has no column tx_beam; add it, or rename one")
    else:
        sent = _beam_numbers(table, names[sending], transmit)
        readings, pairs = number_pairs(sent, heard, receive, wanted, table)
        turns = sent * receive.count + heard
    if readings.max() < 1:
        raise InputError(f"{table.source} has readings of fewer than 2 beams; log more")
    sweeps = not keys
    if transmit is None and sending is not None:
        keys.append(names[sending])
    rows, labels = _positions(table, keys, turns if sweeps else None)
    if len(labels) * (readings.max() + 1) > MAX_CELLS:
        raise InputError(f"{table.source} has too many positions for its beams; split it")
    assert table.header is not None  # it has named columns
    _log.info(
        "%s: %d positions, with the powers in %s", table.source, len(labels), table.header[power]
    )
    places = rows[:, None], readings[:, None]
    return Layout(table, table.values[:, [power]], places, column_unit(table, power), labels, pairs)


def _positions(
    table: Table, keys: list[str], beams: Integers | None
) -> tuple[Integers, tuple[str, ...]]:
    """Each reading's row and the rows' labels, in order of appearance.

    Rows differ in the columns `keys`. If `beams` are given, one that comes round again also
    begins a new row.
    """
    numbers: dict[tuple[tuple[str, ...], int], int] = {}
    sweeps: dict[tuple[str, ...], tuple[int, set[int], int]] = {}
    rows = np.zeros(len(table.values), dtype=int)
    spellings: dict[str, str] = {}  # Desk is desk
    for index in range(len(rows)):
        cells = (table.texts[name][index] for name in keys)
        key, sweep = tuple(spellings.setdefault(_folded(cell), cell) for cell in cells), 0
        if beams is not None:
            sweep, seen, last = sweeps.get(key, (0, set(), -1))
            if beams[index] in seen and beams[index] != last:
                sweep, seen = sweep + 1, set()
            seen.add(beams[index])
            sweeps[key] = sweep, seen, beams[index]
        rows[index] = numbers.setdefault((key, sweep), len(numbers))
    repeated = not keys or any(sweep for _, sweep in numbers)
    labels = (
        [*(f"{name} {cell}" for name, cell in zip(keys, key, strict=True)), f"sweep {sweep + 1}"]
        for key, sweep in numbers
    )
    return rows, tuple(", ".join(parts if repeated else parts[:-1]) for parts in labels)


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _beam_numbers(table: Table, column: str, beams: BeamList) -> Integers:
    """Which of `beams` each row names: by name, by the number in its name, or by counting."""
    cells, names = table.texts[column], beams.names or ()
    for spelt in (names, [re.sub(r"^\D+0*(?=\d)", "", name) for name in names]):
        known = {name: index for index, name in enumerate(spelt)}
        if len(known) == beams.count and set(cells) <= set(known):
            return np.array([known[cell] for cell in cells])
    if column not in (table.header or ()):
        row = next((row for row, cell in enumerate(cells) if cell not in names), 0)
        raise InputError(
            f"{table.place(row)}: {beams.source} has no beam named {cells[row][:40]!r}; use its "
            "names, or count its beams from 0"
        )
    numbers = table.values[:, (table.header or ()).index(column)]
    first = int(0 not in numbers and beams.count in numbers)
    advice = f"is no beam of {beams.source}; count its beams from 0 to {beams.count - 1}"
    table.refuse(~np.isin(numbers - first, np.arange(beams.count)), numbers, advice)
    if not first and 0 not in numbers:
        _log.warning("%s: %s never is 0, but is taken to count from 0", table.source, column)
    return (numbers - first).astype(int)
