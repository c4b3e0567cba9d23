"""The files of the NIST Q-D ray tracer: qdOutput.json in two spellings, and Tx0Rx1.txt."""

import re
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.binary import read_arrays
from bahw.files.numbers import parse_number
from bahw.files.paths.links import (
    Ends,
    at_baseband,
    check_units,
    checked_paths,
    node_in_turn,
    warn_of_no_path,
)
from bahw.files.text import read_text, some_of

# [step][path]. MATLAB writes a list of one as its only item, and what is not finite as null.
_Steps: TypeAlias = list[list[float | None] | float | None] | float


# A count of paths on a line of its own, then a line of their delays or the next count.
_TEXT_START = re.compile(r"\s*(0[,;]*\s+)*\d+[,;]*[ \t]*\n\s*\d[\d.,]*[eE]-\d|(\s*0)+\s*$")
_TEXT_ROWS = ("delay", "gain", "phase", "aodel", "aodaz", "aoael", "aoaaz")


class _Link(msgspec.Struct):
    """Its keys are the file's, in lower case and without underscores."""

    tx: int
    rx: int
    aodaz: _Steps
    aoaaz: _Steps
    aodel: _Steps  # from the zenith
    aoael: _Steps
    gain: _Steps  # dB
    delay: _Steps  # seconds
    phase: _Steps  # radians
    paatx: int = 0
    paarx: int = 0


def looks_like_nist(text: str) -> bool:
    return bool(_TEXT_START.match(text[:10_000]) or re.match(r'[\s\[]*\{\s*"', text))


class NistQdFile:
    """A trace's links. Where a node has several arrays (PAAs), the first is used."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if read_arrays(path) is not None:
            raise _not_a_trace(path, "it holds arrays")
        text = read_text(path)
        self._is_one_link = re.match(r"\s*\d+[,;]*[ \t]*(\n|$)", text) is not None
        self._is_one_link &= not path.name.endswith(".p2m")
        links = [_text_link(text, path)] if self._is_one_link else _json_links(text, path)
        if not links:
            raise InputError(f"{path} holds no links; name a ray tracer's qdOutput.json")
        links.sort(key=lambda link: (link.paatx, link.paarx), reverse=True)
        self._links = {(link.tx, link.rx): link for link in links}

    def steps(self, ends: Ends, carrier_hz: float) -> tuple[Real, ...]:
        """The file's phases lack that of the delay: each is pi times the number of reflections."""
        bs_node = ends.bs_node or (next(iter(self._links))[0] if self._is_one_link else 0)
        link = self._link(bs_node, ends.ue_node, ends.ue_id)
        fields = (link.aodaz, link.aoaaz, link.aodel, link.aoael, link.gain, link.delay)
        columns = [_by_step(field) for field in (*fields, link.phase)]
        where = f"{self._path}, link {link.tx} to {link.rx}"
        if len({tuple(map(len, column)) for column in columns}) > 1:
            raise InputError(f"{where}: its lists differ in length; export the trace again")
        steps = [_in_degrees(np.array(step, dtype=float)) for step in zip(*columns, strict=True)]
        check_units(np.hstack(steps), where)
        if not _has_a_path(link):
            links = (each for (tx, _), each in self._links.items() if tx == link.tx)
            warn_of_no_path(self._path, ends, sorted(x.rx for x in links if _has_a_path(x)))
        return tuple(
            checked_paths(at_baseband(step, carrier_hz), f"{where}, step {index}")
            for index, step in enumerate(steps)
        )

    def _link(self, bs_node: int, ue_node: int | None, ue_id: str) -> _Link:
        receivers = sorted(rx for tx, rx in self._links if tx == bs_node)
        if not receivers:
            raise InputError(
                f"{self._path} has no link from node {bs_node}; set channel.trace.bs_node to "
                f"one of {some_of(sorted({tx for tx, _ in self._links}))}"
            )
        if ue_node is not None and ue_node not in receivers:
            raise InputError(
                f"{self._path} has no link from node {bs_node} to node {ue_node}; "
                f"set channel.trace.ue_node to one of {some_of(receivers)}"
            )
        return self._links[bs_node, node_in_turn(receivers, ue_id) if ue_node is None else ue_node]


def _has_a_path(link: _Link) -> bool:
    return any(gain not in (None, -np.inf) for step in _by_step(link.gain) for gain in step)


def _by_step(field: _Steps) -> list[list[float | None]]:
    steps = field if isinstance(field, list) else [field]
    return [step if isinstance(step, list) else [step] for step in steps] or [[]]


def _in_degrees(columns: Real) -> Real:
    columns[4, np.isnan(columns[4])] = -np.inf
    columns[6] = np.degrees(columns[6])
    return columns


def _json_links(text: str, path: Path) -> list[_Link]:
    """JSON Lines with one directed link a line, or a list of them."""
    try:
        records = msgspec.json.Decoder(dict[str, Any] | list[dict[str, Any]]).decode_lines(text)
        spelt = [
            {key.lower().replace("_", ""): value for key, value in link.items()}
            for one in records
            for link in (one if isinstance(one, list) else [one])
        ]
        return msgspec.convert(spelt, list[_Link], strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise _not_a_trace(path, str(error)) from None


def _text_link(text: str, path: Path) -> _Link:
    """For each step, the number of paths and, unless that is 0, a line for each of _TEXT_ROWS."""
    lines = (
        (number, [parse_number(cell) for cell in re.split(r"[,;\s]+", line.strip(" \t,;"))])
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;")
    )
    rows: dict[str, list[list[float | None]]] = {name: [] for name in _TEXT_ROWS}
    for start, (count, *more) in lines:
        if more or count is None:
            raise InputError(f"{path}, line {start}: expected a number of paths; export it again")
        for name, steps in rows.items():
            number, values = next(lines, (start, [])) if count else (start, [])
            if len(values) != count or None in values:
                raise InputError(
                    f"{path}, line {number}: the step needs {count:g} numbers for its {name}; "
                    "export the trace again"
                )
            steps.append(values)
    nodes = re.search(r"Tx(\d{1,9})Rx(\d{1,9})", path.name, re.IGNORECASE)
    tx, rx = map(int, nodes.groups()) if nodes else (0, 1)
    return msgspec.convert({"tx": tx, "rx": rx, **rows}, _Link)


def _not_a_trace(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not the qdOutput.json or a Tx0Rx1.txt of the NIST Q-D ray tracer ({cause}); "
        "name one of those, or set channel.model to csv for the files of other tools"
    )
