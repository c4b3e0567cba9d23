"""A table of paths, one a row, from any ray tracer or channel sounder."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bahw.arrays import Mask, Real
from bahw.errors import InputError
from bahw.files.array_tables import table_of_arrays
from bahw.files.binary import read_arrays, split_name
from bahw.files.paths.formats import (
    deepmimo_3_columns,
    deepmimo_columns,
    insite_columns,
    sionna_columns,
)
from bahw.files.paths.layouts import QUANTITIES, Columns, name_columns, translate
from bahw.files.paths.links import (
    Ends,
    at_baseband,
    check_units,
    checked_paths,
    node_in_turn,
    warn_of_no_path,
)
from bahw.files.paths.nist_qd import looks_like_nist
from bahw.files.table import Table, plain
from bahw.files.tables import read_table
from bahw.files.text import read_text, some_of

_POWER, _DELAY = (list(QUANTITIES).index(name) for name in ("power_db", "delay_s"))
_ABSENT_DELAY_S = -1  # Sionna's mark


@dataclass(frozen=True, eq=False)
class _PathRows:
    """A file's columns under its own names."""

    numbers: Columns
    texts: dict[str, tuple[str, ...]]
    place: Callable[[int], str]


class PathTable:
    """A file of paths. Its steps are the distinct values of `step`, in rising order."""

    def __init__(self, path: Path) -> None:
        self._path = path
        rows = _read_rows(path)
        named = translate(rows.numbers, set(rows.texts) - set(rows.numbers), str(path))
        count = len(named["power_db"])
        columns = np.array([named.get(x, np.full(count, y)) for x, y in QUANTITIES.items()])
        padding = np.isnan(columns[[0, 1, _POWER]]).all(axis=0)
        columns[_POWER, padding | (columns[_DELAY] == _ABSENT_DELAY_S)] = -np.inf
        ues = rows.texts.get("ue")
        keys: Columns = {key: named[key] for key in ("step", "bs", "ue") if key in named}
        kept = np.asarray(~(padding & np.isnan([np.zeros(count), *keys.values()]).any(axis=0)))
        if ues:
            kept &= ~(padding & (np.array(ues) == ""))
        _check_values(columns, keys, ues, kept, rows.place)
        check_units(columns, str(path), renamable=True)
        self._columns = columns[:, kept]
        self._keys = {key: values[kept] for key, values in keys.items()}
        self._ue_names = np.array(ues)[kept] if ues else None
        times, self._step = np.unique(keys.get("step", np.zeros(count))[kept], return_inverse=True)
        self._steps = len(times)
        self._is_passband = "tau" in rows.numbers

    def steps(self, ends: Ends, carrier_hz: float) -> tuple[Real, ...]:
        of_bs = self._rows_of_bs(ends.bs_node)
        rows = np.flatnonzero(of_bs & self._rows_of_ue(ends))
        present = self._columns[_POWER] > -np.inf
        if not present[rows].any():
            ues = self._keys.get("ue", self._ue_names)
            reached = [] if ues is None else np.unique(ues[of_bs & present]).tolist()
            warn_of_no_path(self._path, ends, reached)
        rows = rows[np.argsort(self._step[rows], kind="stable")]
        by_step = np.split(rows, np.searchsorted(self._step[rows], np.arange(1, self._steps)))
        return tuple(
            checked_paths(self._at_baseband(step, carrier_hz), f"{self._path}, step {index}")
            for index, step in enumerate(self._columns[:, step_rows] for step_rows in by_step)
        )

    def _at_baseband(self, columns: Real, carrier_hz: float) -> Real:
        """Sionna's a lacks the factor exp(-j 2 pi f tau). Its cir() has it, and delays from 0."""
        delays_s = columns[_DELAY, columns[_POWER] > -np.inf]
        return at_baseband(columns, carrier_hz) if self._is_passband and delays_s.all() else columns

    def _rows_of_bs(self, bs_node: int) -> Mask:
        nodes = self._keys.get("bs")
        if nodes is None:
            return np.ones(len(self._step), dtype=bool)
        if bs_node not in nodes:
            raise InputError(
                f"{self._path} has no rows for BS {bs_node}; set channel.trace.bs_node to one of "
                f"{some_of([f'{node:g}' for node in np.unique(nodes)])}"
            )
        return np.asarray(nodes == bs_node)

    def _rows_of_ue(self, ends: Ends) -> Mask:
        names, numbers = self._ue_names, self._keys.get("ue")
        if ends.ue_node is None and names is not None and ends.ue_id in names:
            return np.asarray(names == ends.ue_id)
        if numbers is not None and ends.ue_node is None:
            return np.asarray(numbers == node_in_turn(np.unique(numbers).tolist(), ends.ue_id))
        if numbers is not None and ends.ue_node in numbers:
            return np.asarray(numbers == ends.ue_node)
        if numbers is not None:
            known = [f"{number:.15g}" for number in np.unique(numbers)]
        elif names is not None:
            known = np.unique(names).tolist()
        else:
            return np.ones(len(self._step), dtype=bool)
        wanted = ends.ue_id if ends.ue_node is None else ends.ue_node
        raise InputError(
            f"{self._path} has no rows for UE {wanted}, only for {some_of(known)}; use one of "
            "those as the UE's id or, if it is a number, as channel.trace.ue_node"
        )


def _read_rows(path: Path) -> _PathRows:
    if insite := insite_columns(path):
        columns, lines = insite
        return _PathRows(columns, {}, lambda row: f"{path}, line {lines[row]}")
    if (arrays := read_arrays(path)) is not None:
        for read in (sionna_columns, deepmimo_columns, deepmimo_3_columns):
            if padded := read(arrays, path):
                return _PathRows(padded, {}, lambda row: f"{path}, path {row} of all")
        table = table_of_arrays(arrays, str(path))
        if table.header is None and split_name(path)[1] is None:
            _check_is_of_paths(table, list(arrays))
        return _rows_of(table)
    if looks_like_nist(read_text(path)):
        raise InputError(
            f"{path} looks like a file of the NIST Q-D ray tracer; set channel.model to nist-qd"
        )
    return _rows_of(read_table(path, allow_complex=True))


def _check_is_of_paths(table: Table, variables: list[str]) -> None:
    """A scenario's folder also has settings and positions, whose three columns pass for paths."""
    name = plain(table.name)
    if re.search("path|ray|mpc|pdp", name):
        return
    among_settings = len(table.values) == 1 and len(variables) > 2
    if among_settings or re.search(r"(^|_)(pos|loc|coord|grid|vert|face|inter|xyz)", name):
        raise InputError(
            f"{table.source} holds no paths, only {some_of(variables)}; name the file with the "
            "paths, such as DeepMIMO's BS1_UE_0-1024.mat or power_t001_tx000_r000.npz. To play "
            f"this matrix all the same, write {table.source}:{table.name}"
        )


def _rows_of(table: Table) -> _PathRows:
    if table.header is None and table.imaginary is None:
        return _PathRows(name_columns(table.values, table.source), {}, table.place)
    names = [plain(name) for name in table.header or ()]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{table.source} has two columns named {twice[0]}; delete one")
    numbers = dict(zip(names, table.values.T, strict=False))
    texts = {plain(name): cells for name, cells in table.texts.items()}
    if table.imaginary is not None:
        if "a" not in names or np.delete(table.imaginary, names.index("a"), axis=1).any():
            raise InputError(f"{table.source} has complex numbers; put them in a column named a")
        numbers |= {"a_re": numbers.pop("a"), "a_im": table.imaginary[:, names.index("a")]}
    return _PathRows(numbers, texts, table.place)


def _check_values(
    columns: Real,
    keys: Columns,
    ues: tuple[str, ...] | None,
    kept: Mask,
    place: Callable[[int], str],
) -> None:
    present = columns[_POWER] != -np.inf
    faults = {
        name: present & ~np.isfinite(values)
        for name, values in zip(QUANTITIES, columns, strict=True)
    }
    faults |= {key: ~np.isfinite(values) for key, values in keys.items()}
    if ues:
        faults["ue"] = np.array(ues) == ""
    if (faulty := np.array(list(faults.values())) & kept).any():
        row, column = np.argwhere(faulty.T)[0]
        raise InputError(
            f"{place(row)}: {list(faults)[column]} is empty or infinite; fill it in, or delete "
            "the row"
        )
