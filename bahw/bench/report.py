"""The file that `bahw doctor --save` writes: what a bench reported, and nothing that names it."""

import re
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct

from bahw.bench.findings import Finding
from bahw.errors import InputError
from bahw.files.text import PathLike, read_text, write_text
from bahw.radio.adi.inventory import Inventory

VERSION = 1
_LEFT_OUT = "(left out)"
_ADDRESS = re.compile(
    r"(?<![\d.])(\d{1,3}\.){3}\d{1,3}(?![\d.])|\b([0-9a-f]{2}:){5}[0-9a-f]{2}\b", re.IGNORECASE
)


class RadioReport(Struct, omit_defaults=True):
    """`hosts` are those at `uri` and at `array_uri`, with None for one that did not answer.

    A capture is [chain, sample, (real, imaginary)], with full scale at 1.
    """

    settings: dict[str, Any] = {}
    hosts: list[Inventory | None] = []
    timing_s: dict[str, float] = {}
    captures: dict[str, list[list[tuple[float, float]]]] = {}


class BenchReport(Struct):
    version: int
    radios: dict[str, RadioReport]
    bahw: str = ""
    settings: dict[str, Any] = {}
    findings: list[Finding] = []


class _ReportVersion(Struct):
    version: int


def save_report(path: PathLike, report: BenchReport, private: Iterable[str]) -> None:
    values = without(private, msgspec.to_builtins(report))
    write_text(path, msgspec.json.encode(values).decode() + "\n")


def without(private: Iterable[str], value: Any) -> Any:
    """Plain values, without the words in `private` and without any IPv4 or MAC address."""
    words = sorted(set(private), key=len, reverse=True)
    pattern = "|".join([*(rf"(?<![\w.]){re.escape(w)}(?!\w)" for w in words), _ADDRESS.pattern])
    return _scrubbed(re.compile(pattern, re.IGNORECASE), value)


def load_report(path: PathLike) -> BenchReport:
    text = read_text(path)
    try:
        if (version := msgspec.json.decode(text, type=_ReportVersion).version) > VERSION:
            raise InputError(f"{path} has version {version}, which needs a newer bahw; upgrade it")
        return msgspec.json.decode(text, type=BenchReport)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a report of the doctor ({error}); write one with `bahw doctor --save`"
        ) from None


def _scrubbed(pattern: re.Pattern[str], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scrubbed(pattern, each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_scrubbed(pattern, each) for each in value]
    return pattern.sub(_LEFT_OUT, value) if isinstance(value, str) else value
