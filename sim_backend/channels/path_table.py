"""A plain CSV of paths, one a row, from any ray tracer or channel sounder."""

import logging
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from bahw.arrays import Mask, Real
from bahw.errors import InputError
from bahw.files.table import Table
from bahw.files.tables import read_table
from sim_backend.channels.rays import Rays
from sim_backend.channels.traced_link import node_in_turn, some_of, traced_rays

# In the order that `traced_rays` takes them, each with its default; None if it is required.
_COLUMNS = {
    "aod_deg": None,
    "aoa_deg": None,
    "zod_deg": 90.0,
    "zoa_deg": 90.0,
    "power_db": None,
    "delay_s": 0.0,
    "phase_deg": 0.0,
    "step": 0.0,
}
_WITHOUT_HEADER = ("aod_deg", "aoa_deg", "power_db", "delay_s")

_log = logging.getLogger(__name__)


class PathTable:
    """The distinct values of `step` in the whole file, in rising order, are its steps."""

    def __init__(self, path: Path) -> None:
        self._path = path
        table = read_table(path)
        named = _named_columns(table, path)
        rows = len(table.values)
        self._columns = np.array(
            [named.get(name, np.full(rows, default)) for name, default in _COLUMNS.items()]
        )
        _check_values(self._columns, table, path)
        times, self._step = np.unique(self._columns[-1], return_inverse=True)
        self._steps = len(times)
        self._ues = _ue_column(table, path)
        self._ue_numbers = named.get("ue")

    def steps(self, bs_node: int, ue_node: int | None, ue_id: str) -> tuple[Rays, ...]:
        """A table has one BS, so `bs_node` plays no part."""
        rows = np.flatnonzero(self._rows_of(ue_node, ue_id))
        rows = rows[np.argsort(self._step[rows], kind="stable")]
        by_step = np.split(rows, np.searchsorted(self._step[rows], np.arange(1, self._steps)))
        return tuple(
            traced_rays(self._columns[:-1, step_rows], f"{self._path}, step {index}")
            for index, step_rows in enumerate(by_step)
        )

    def _rows_of(self, ue_node: int | None, ue_id: str) -> Mask:
        if self._ues is None:
            return np.ones(len(self._step), dtype=bool)
        numbers = self._ue_numbers
        if ue_node is None and ue_id in self._ues:
            return np.array([name == ue_id for name in self._ues])
        if numbers is not None and ue_node is None:
            return np.asarray(numbers == node_in_turn(np.unique(numbers).tolist(), ue_id))
        if numbers is not None and ue_node in numbers:
            return np.asarray(numbers == ue_node)
        raise InputError(
            f"{self._path} has no rows for UE {ue_id if ue_node is None else ue_node}, only for "
            f"{some_of(sorted(set(self._ues)))}; use one of those as the UE's id or, if it is a "
            "number, as channel.trace.ue_node"
        )


def _plain(name: str) -> str:
    return name.strip().lower().replace(" ", "_")


def _named_columns(table: Table, path: Path) -> dict[str, Real]:
    width = table.values.shape[1]
    if table.header is None:
        if width not in (3, 4):
            raise InputError(
                f"{path} has {width} columns of numbers and no header; name them in a first row, "
                f"or give just {', '.join(_WITHOUT_HEADER)} in that order"
            )
        return dict(zip(_WITHOUT_HEADER, table.values.T, strict=False))
    names = [_plain(name) for name in table.header]
    _check_names(names, {_plain(name) for name in table.texts}, path)
    return dict(zip(names, table.values.T, strict=True))


def _check_names(numeric: list[str], every: set[str], path: Path) -> None:
    known = [*_COLUMNS, "ue"]
    for name in known:
        if numeric.count(name) > 1:
            raise InputError(f"{path} has two columns named {name}; delete one")
        if name != "ue" and name in every and name not in numeric:
            raise InputError(f"{path}: column {name} holds text; give plain numbers")
    unknown = [name for name in numeric if name and name not in known]
    absent = [name for name in known if name not in every]
    for name in unknown:
        if meant := get_close_matches(name, absent, n=1, cutoff=0.75):
            raise InputError(
                f"{path} has a column {name} but none named {meant[0]}; "
                "rename it, in that unit, or delete it"
            )
    if missing := [name for name in absent if _COLUMNS.get(name, 0) is None]:
        raise InputError(f"{path} has no column {missing[0]}; add it, or rename one in the header")
    if unknown:
        _log.warning("%s: ignoring the columns %s", path, some_of(unknown))


def _check_values(columns: Real, table: Table, path: Path) -> None:
    absent = columns[list(_COLUMNS).index("power_db")] == -np.inf
    faulty = ~np.isfinite(columns)
    faulty[:-1, absent] = False
    if faulty.any():
        row, column = np.argwhere(faulty.T)[0]
        raise InputError(
            f"{path}, line {table.lines[row]}: {list(_COLUMNS)[column]} is empty or infinite; "
            "give a number, or delete the row"
        )


def _ue_column(table: Table, path: Path) -> tuple[str, ...] | None:
    """Each row's UE, as written."""
    ues = next((cells for name, cells in table.texts.items() if _plain(name) == "ue"), None)
    if ues and "" in ues:
        raise InputError(f"{path}, line {table.lines[ues.index('')]}: ue is empty; name the UE")
    return ues
