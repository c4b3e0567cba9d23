"""What an emulated run really was. It lies outside the daemons' folders, and no replay reads it."""

from pathlib import Path

import msgspec

from bahw.errors import InputError
from bahw.files.text import read_text, write_bytes
from bahw.protocol.messages import Decibels, Degrees
from bahw.recording.entries import VERSION

TRUTH_FILE = "truth.json"


class TruePair(msgspec.Struct, frozen=True):
    """A UE's best pair when it left, and the loss of its own; None without a path or a link."""

    aod_deg: Degrees | None
    aoa_deg: Degrees | None
    loss_db: Decibels | None
    aod_elevation_deg: Degrees = 0.0
    aoa_elevation_deg: Degrees = 0.0


class _Truths(msgspec.Struct):
    version: int
    folders: dict[str, TruePair]


def save_truths(root: Path, truths: dict[str, TruePair]) -> None:
    """`truths` go by the name of the UE's folder."""
    write_bytes(root / TRUTH_FILE, msgspec.json.encode(_Truths(VERSION, truths)) + b"\n")


def load_truths(root: Path) -> dict[str, TruePair]:
    path = root / TRUTH_FILE
    if not path.is_file():
        return {}
    try:
        return msgspec.json.decode(read_text(path), type=_Truths).folders
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise InputError(f"{TRUTH_FILE} is damaged, so the truth is left out") from None
