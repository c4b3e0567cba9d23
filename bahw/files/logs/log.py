"""A power log and the files that it comes in."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bahw.arrays import Integers, Mask, Real
from bahw.errors import InputError
from bahw.files.logs.layout import BeamList
from bahw.files.logs.wide import read_layout
from bahw.files.patterns import MeasuredPatterns
from bahw.files.powers import PowerUnit, guess_unit, to_db, warn_of_markers
from bahw.files.text import PathLike
from bahw.files.weights import MAX_BEAMS, Weights

MAX_POWER_DB = 10_000

BeamSet: TypeAlias = Weights | MeasuredPatterns


@dataclass(frozen=True, eq=False)
class PowerLog:
    """The power received at each position through each beam, or each pair of beams."""

    powers_db: Real  # [row, reading]; NaN where a reading is missing
    labels: tuple[str, ...] | None = None  # [row]
    pairs: Integers | None = None  # [(transmit, receive), reading]; else reading k is beam k

    @property
    def heard(self) -> Mask:
        """The rows that have at least one reading."""
        return np.asarray(np.isfinite(self.powers_db).any(axis=1))

    @property
    def beams(self) -> Integers:
        """The beams of each reading: [(transmit, receive), reading]."""
        count = np.arange(self.powers_db.shape[1])
        return np.stack([0 * count, count]) if self.pairs is None else self.pairs


def beam_list(beams: BeamSet, source: PathLike) -> BeamList:
    if isinstance(beams, Weights):
        count, elements = beams.values.shape
        return BeamList(str(source), count, elements, beams.names)
    if len(beams.names) > MAX_BEAMS:
        raise InputError(f"{source} has {len(beams.names)} beams; give at most {MAX_BEAMS}")
    return BeamList(str(source), len(beams.names), None, beams.names)


def read_power_log(
    path: PathLike,
    receive: BeamList,
    transmit: BeamList | None = None,
    *,
    missing: float | None = None,
    beams: int | None = None,
    unit: PowerUnit | None = None,
    column: str | None = None,
) -> PowerLog:
    """The readings of the first `beams` receive beams. Those equal to `missing` are gaps."""
    found = read_layout(path, receive, transmit, beams, column)
    values = found.values
    if missing is not None:
        values = np.where(np.isclose(values, missing, rtol=1e-9, atol=0), np.nan, values)
    unit = unit or found.unit or guess_unit(values, str(path), "say which with --unit")
    values_db = to_db(values, unit)
    absent = np.isnan(values_db) | np.isneginf(values_db)
    advice = "is no power in dB; give the log's --unit, or its marker of a gap as --missing"
    found.table.refuse(~absent & (np.abs(values_db) > MAX_POWER_DB), values, advice)
    if unit is not PowerUnit.DB and np.count_nonzero(values < 0) > np.count_nonzero(~absent):
        raise InputError(f"{path} is mostly negative, so it is not {unit}; use --unit db")
    warn_of_markers(values, values_db, str(path))
    return PowerLog(found.arrange(np.where(absent, np.nan, values_db)), found.labels, found.pairs)
