"""Text in and out: the one place that knows about encodings, compression and safe writing."""

import codecs
import gzip
import io
import os
import re
import secrets
import shutil
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from bahw.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 64 * 2**20

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x93NUMPY": "a numpy array; check that it is the right file",
    b"MATLAB 5.0": "a MATLAB file; check that it is the right file",
    **{
        bytes([0x80, protocol]): "a pickle; `bahw calibrate --phaser FOLDER` converts the Phaser's"
        for protocol in range(2, 6)
    },
}

_drained_pipes: dict[tuple[int, int], bytes] = {}


def read_bytes(path: PathLike, max_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped. `max_bytes` caps both sizes."""
    try:
        content = _read_start(Path(path), max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from None
    if content.startswith(b"\x1f\x8b") and len(content) <= max_bytes:
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(max_bytes + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path} is a damaged or cut-off gzip file; copy it again") from None
    if len(content) > max_bytes:
        size = f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
        raise InputError(
            f"{path} holds more than {size}, the limit for this kind of "
            "file; check that it is the right one, or split it"
        )
    return content


def read_text(path: PathLike, max_bytes: int = MAX_BYTES) -> str:
    """A file's text with plain newlines, whichever editor or spreadsheet saved it."""
    content = read_bytes(path, max_bytes)
    for mark, description in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{path} is not text but {description}")
    try:
        text = _decode(content).rstrip("\0\x1a")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not text in a known encoding; save it as UTF-8")
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    text = re.sub(r"^```\w*$", "", text.replace("\ufeff", ""), flags=re.MULTILINE)  # from a README
    return unicodedata.normalize("NFC", text)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8, gzipped if the name ends in .gz. A failure leaves the old file as it was."""
    content = text.encode(errors="replace")
    write_bytes(path, gzip.compress(content, mtime=0) if Path(path).suffix == ".gz" else content)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write all of `content` or nothing, making the folders that it needs."""
    with _draft(path) as draft:
        if _is_stream(Path(path)):
            Path(path).write_bytes(content)
            return
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        target = Path(path).resolve()
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def check_writable(path: PathLike) -> None:
    """Fail now, before the long work, if `write_text` would fail later."""
    with _draft(path) as draft:
        if not _is_stream(Path(path)):
            draft.touch(exist_ok=False)


def reason(error: Exception) -> str:
    """Why the system refused, for the middle of a sentence."""
    return str(getattr(error, "strerror", None) or error).lower()


def some_of(names: Sequence[object]) -> str:
    """The start of a list, for a message."""
    return ", ".join(map(str, names[:20])) + (", ..." if len(names) > 20 else "")


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in 1 chain and 2 chains."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _read_start(path: Path, count: int) -> bytes:
    """A pipe gives its content once, so that is kept: readers look at a file several times.

    What a new writer sends takes its place.
    """
    status = path.stat()
    identity = status.st_dev, status.st_ino
    drained = identity in _drained_pipes and path.is_fifo()
    with open(path, "rb", opener=_open_at_once if drained else None) as file:
        content = file.read(count)
    if not path.is_fifo():
        return content
    if content or not drained:
        _drained_pipes[identity] = content
    return _drained_pipes[identity]


def _open_at_once(path: str, flags: int) -> int:
    """Without waiting for a pipe's writer. If it has none, a read then gives nothing."""
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return descriptor


@contextmanager
def _draft(path: PathLike) -> Iterator[Path]:
    """A spare name beside `path`, gone afterwards. System errors become messages."""
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only; choose another name")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".bahw-{secrets.token_hex(6)}")
        try:
            yield draft
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}; choose another place") from None


def _is_stream(path: Path) -> bool:
    """Pipes and devices such as /dev/stdout are written to, never replaced."""
    return path.exists() and not path.is_file()


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:  # Windows' code page, for all of the file or for a later edit
        return content.decode("utf-8", "surrogateescape").translate(_CP1252)
