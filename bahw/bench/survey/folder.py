"""A survey's folder, version 1. This is a stored format: give any new field a default.

survey.json     the `Plan`, written before the first reading
scenario.yaml   the scenario that it was taken with
readings.bin    a record of `record_type` for each reading, appended as it is taken
warnings.json   faults of the bench that were noticed, if any
survey.mat, survey.png   made from those when a run ends, and never read
"""

import logging
import math
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from bahw.arrays import Complex
from bahw.beams.description import ArrayDescription
from bahw.errors import InputError, RunError
from bahw.files.text import PathLike, counted, read_text, reason, write_text

VERSION = 1
PLAN, SCENARIO, READINGS, WARNINGS = "survey.json", "scenario.yaml", "readings.bin", "warnings.json"
MAX_VALUES = 2**26
"""Readings times tones. More would not fit the memory, or a MATLAB file."""

Records: TypeAlias = NDArray[np.void]
_Positive: TypeAlias = Annotated[float, Meta(gt=0)]

_log = logging.getLogger(__name__)


class Plan(Struct, frozen=True):
    """Each end is its array, with the surveyed beams as its table, and those beams' numbers.

    `positions` is empty without a positioner. `response_noise` is the variance of a response.
    """

    version: Annotated[int, Meta(ge=1)]
    ue_id: str
    carrier_hz: _Positive
    frequencies_hz: Annotated[list[float], Meta(min_length=1)]
    response_noise: _Positive
    bs: ArrayDescription
    ue: ArrayDescription
    bs_beams: list[int]
    ue_beams: list[int]
    positions: list[float]
    repeats: Annotated[int, Meta(ge=1)]

    def __post_init__(self) -> None:
        for end, numbers in ((self.bs, self.bs_beams), (self.ue, self.ue_beams)):
            if end.table is None or len(end.table) != len(numbers):
                raise InputError("its beams and their numbers do not agree")
        if (readings := math.prod(self.shape)) * len(self.frequencies_hz) > MAX_VALUES:
            raise InputError(
                f"{readings} readings are too many for one survey; take fewer beams, positions "
                f"or repeats, for at most {MAX_VALUES // len(self.frequencies_hz)}"
            )

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Positions, BS beams, UE beams and repeats."""
        return len(self.positions) or 1, len(self.bs_beams), len(self.ue_beams), self.repeats


class _Version(Struct):
    version: int


class _Warning(Struct):
    cause: str
    message: str


def record_type(tones: int) -> np.dtype[np.void]:
    """`place` indexes the plan's shape. A reading of the reference pair has the repeat -1."""
    return np.dtype(
        [
            ("place", "<i4", (4,)),
            ("time_s", "<f8"),  # since 1970
            ("seconds", "<f4"),  # that the radios took
            ("noise_power", "<f4"),  # of a sample, with full scale at 1
            ("response", "<c8", (tones,)),
            ("crc32", "<u4"),  # of the fields above
        ]
    )


def is_survey(folder: PathLike) -> bool:
    return os.path.isfile(Path(folder) / PLAN)  # noqa: PTH113, which takes a name of any length


def write_plan(folder: Path, plan: Plan) -> None:
    write_text(folder / PLAN, msgspec.json.encode(plan).decode() + "\n")


def read_plan(folder: Path) -> Plan:
    if not is_survey(folder):
        raise InputError(f"{folder} has no {PLAN}; name a folder that `bahw survey --out` wrote")
    text = read_text(path := folder / PLAN)
    try:
        if (version := msgspec.json.decode(text, type=_Version).version) > VERSION:
            raise InputError(f"{path} has version {version}, which needs a newer bahw; upgrade it")
        return msgspec.json.decode(text, type=Plan)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); copy the folder again") from None


def read_records(folder: Path, plan: Plan) -> Records:
    """The sound ones. A record that was cut short, as by a power cut, is left out in silence."""
    kind, path = record_type(len(plan.frequencies_hz)), folder / READINGS
    try:
        content = memoryview(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}; copy the whole folder") from None
    records = np.frombuffer(content, kind, len(content) // kind.itemsize)
    starts = range(0, records.nbytes, kind.itemsize)
    sums = [zlib.crc32(content[start : start + kind.itemsize - 4]) for start in starts]
    inside = (records["place"] >= (0, 0, 0, -1)) & (records["place"] < plan.shape)
    sound = (records["crc32"] == sums) & inside.all(axis=1)
    if damaged := np.count_nonzero(~sound):
        _log.warning("%s: leaving out %s", path, counted(int(damaged), "damaged reading"))
    return np.asarray(records[sound])


def read_warnings(folder: Path) -> list[dict[str, Any]]:
    if not (path := folder / WARNINGS).exists():
        return []
    try:
        return list(msgspec.to_builtins(msgspec.json.decode(read_text(path), type=list[_Warning])))
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); copy it again, or delete it") from None


def add_warnings(folder: Path, warnings: Iterable[dict[str, Any]]) -> None:
    """The newest of each cause is kept."""
    by_cause = {each["cause"]: each for each in (*read_warnings(folder), *warnings)}
    if by_cause:
        write_text(folder / WARNINGS, msgspec.json.encode([*by_cause.values()]).decode() + "\n")


class Journal:
    """Hands each reading to the system at once, so that a killed run loses none."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._path = folder / READINGS
        self._record = np.zeros((), record_type(len(plan.frequencies_hz)))

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("ab", buffering=0)
            self._size = self._file.tell() // self._record.nbytes * self._record.nbytes
            self._file.truncate(self._size)
            self._first_size = self._size
        except OSError as error:
            raise self._refused(error) from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(
        self,
        place: tuple[int, int, int, int],
        time_s: float,
        seconds: float,
        noise_power: float,
        response: Complex,
    ) -> None:
        self._record[()] = place, time_s, seconds, noise_power, response, 0
        fields = self._record.tobytes()[:-4]
        content = fields + zlib.crc32(fields).to_bytes(4, "little")
        self._size += len(content)
        try:
            while content:  # a disk that fills takes a part, and then says why
                content = content[self._file.write(content) :]
            if self._file.tell() != self._size:
                raise RunError(f"another program is writing to {self._path}; stop one of the two")
        except OSError as error:
            raise self._refused(error) from None

    def withdraw(self, readings: int) -> None:
        """Take back the last readings of this run, for the next run to take again."""
        self._size = max(self._first_size, self._size - readings * self._record.nbytes)
        self._file.truncate(self._size)

    def _refused(self, error: OSError) -> RunError:
        return RunError(f"cannot write {self._path}: {reason(error)}; make room there")
