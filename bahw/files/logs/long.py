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
from bahw.files.text import some_of

_BEAM = r"(beam|sector|awv|codeword|pattern)_?(id|idx|index|no|nr|number|name|label)?"
RECEIVE_BEAM = (rf"(rx|ue|receive)_?{_BEAM}|{_BEAM}_?rx", _BEAM, "rx(_?(id|idx|index))?")
TRANSMIT_BEAM = (rf"(tx|bs|transmit)_?{_BEAM}|{_BEAM}_?tx", "tx(_?(id|idx|index))?")
_UNIT = r"(_(db|dbm|dbfs|mw|w|lin|linear))?"
POWER = tuple(  # the finest measure first
    rf"({name}){_UNIT}"
    for name in (
        "(rx_?|received_)?(power|pwr)|p_?rx|p|level",
        "rsrp|rss|amplitude|magnitude",
        "rssi",
        "snr|sinr",
    )
)
_POSITION = (
    r"(pos|position|place|location|loc|point|spot|row|sweep|scan|run|trial|label)"
    r"_?(id|idx|index|no|nr|number|name)?|(pos_)?[xyz](_[cm]?m)?"
)
_PLACEMENT = r".*(angle|azim|elev|turn|rotat|yaw|tilt|dist|range|height).*|(az|el|pan)(_.*)?|deg.*"
_OF_A_REPEAT = (  # these differ among the repeats of a reading at one position
    r".*(time|stamp|date|clock|elapsed).*|t(_[mun]?s)?|(rep|repeat|repetition|sample|iter|iteration"
    r"|packet|frame|seq|reading|count|n|i|k|id|idx|index|unnamed)(_?(id|idx|index|no|nr|number|0))?"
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
    assert table.header is not None  # it has named columns
    others = [name for name in names if name != table.header[power]]
    for name in others:
        if _tells_positions_apart(table, name, keys, turns):
            keys.append(name)
    rows, labels = _positions(table, keys, turns if sweeps else None)
    _say_what_is_averaged(table, [name for name in others if name not in keys], rows, turns)
    if len(labels) * (readings.max() + 1) > MAX_CELLS:
        raise InputError(f"{table.source} has too many positions for its beams; split it")
    _log.info(
        "%s: %d positions, with the powers in %s", table.source, len(labels), table.header[power]
    )
    places = rows[:, None], readings[:, None]
    return Layout(table, table.values[:, [power]], places, column_unit(table, power), labels, pairs)


def _tells_positions_apart(table: Table, name: str, keys: list[str], beams: Integers) -> bool:
    """Whether a column that the `keys` leave open, such as a turntable's angle, was swept too.

    Each of its values then comes with half of the beams or more, and equally often with each.
    Under the name of a placement, a quarter of the beams will do.
    """
    if find_column([name], _OF_A_REPEAT, *POWER) is not None:
        return False
    values = _codes(table, name)
    known = np.stack([beams, *(_codes(table, key) for key in keys)], axis=1)
    if not values.any() or not _varies_within(known, values):
        return False
    (value, _), counts = np.unique([values, beams], axis=1, return_counts=True)
    beams_a_value, every = len(value) / (values.max() + 1), len(np.unique(beams))
    if re.fullmatch(_PLACEMENT, plain(name)):
        return bool(beams_a_value >= max(every / 4, 2))
    most = np.zeros(values.max() + 1, dtype=int)
    np.maximum.at(most, value, counts)
    is_even = np.mean(counts == most[value]) >= 0.9
    return bool(is_even and beams_a_value >= max(every / 2, 2))


def _say_what_is_averaged(table: Table, names: list[str], rows: Integers, beams: Integers) -> None:
    readings = np.stack([rows, beams], axis=1)
    if len(np.unique(readings, axis=0)) == len(readings):
        return
    if varying := [name for name in names if _varies_within(readings, _codes(table, name))]:
        usual = all(find_column([name], _OF_A_REPEAT, *POWER) is not None for name in varying)
        _log.log(
            logging.INFO if usual else logging.WARNING,
            "%s: averaging a beam's repeats, which differ in %s; if they are different positions, "
            "add a column named position",
            table.source,
            some_of(varying),
        )


def _codes(table: Table, name: str) -> Integers:
    """A column's cells, numbered from 0 so that equal ones get the same number."""
    header = table.header or ()
    cells = table.values[:, header.index(name)] if name in header else np.array(table.texts[name])
    return np.unique(cells, return_inverse=True)[1]


def _varies_within(groups: Integers, values: Integers) -> bool:
    """Whether any equal rows of `groups` [reading, key] differ in `values` [reading]."""
    both = np.column_stack([groups, values])
    return len(np.unique(both, axis=0)) > len(np.unique(groups, axis=0))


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
