"""The append-only journal: one JSON object a line, each numbered and with its own checksum."""

import zlib
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from bahw.recording.entries import AnyEntry

MAX_LINE_BYTES = 2**26

_PREFIX = b'{"crc32":"%08x",'
_PREFIX_BYTES = len(_PREFIX % 0)


class _NumberedEntry(msgspec.Struct):
    number: int
    entry: AnyEntry


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


_encoder = msgspec.json.Encoder(enc_hook=_plain)
_decoder = msgspec.json.Decoder(_NumberedEntry)


def write_all(file: BinaryIO, content: bytes) -> None:
    """An unbuffered file may take only a part, and raises the reason at the next write."""
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


class JournalWriter:
    """Each entry is with the operating system by the time that `append` returns."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._number = 0

    def append(self, entry: AnyEntry) -> None:
        body = _encoder.encode(_NumberedEntry(self._number, entry))[1:]
        write_all(self._file, _PREFIX % zlib.crc32(body) + body + b"\n")
        self._number += 1

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path, lost: Callable[[int], None]) -> Iterator[AnyEntry]:
    """Every whole entry. `lost` is told how many are damaged or missing at each gap."""
    last, previous, damaged = -1, b"", 0
    with path.open("rb") as file:
        while text := file.readline(MAX_LINE_BYTES):
            if not (text := text.removeprefix(BOM_UTF8).strip()) or text == previous:
                continue
            line, previous = _decode(text), text
            # A number comes twice if a signal fell between writing a line and counting it.
            if line is None or line.number < last:
                damaged += 1
                continue
            if gap := max(line.number - last - 1, damaged):
                lost(gap)
            last, damaged = line.number, 0
            yield line.entry
    if damaged:
        lost(damaged)


def _decode(text: bytes) -> _NumberedEntry | None:
    if text[:_PREFIX_BYTES] != _PREFIX % zlib.crc32(text[_PREFIX_BYTES:]):
        return None
    try:
        return _decoder.decode(text)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None
