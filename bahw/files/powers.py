"""Telling powers in dB from linear ones, and from the marks that stand for none."""

import logging
import re
from enum import StrEnum

import numpy as np

from bahw.arrays import Real
from bahw.files.table import plain

_USUAL_TOP_DB = (3, 300)  # the largest of some readings in dB, if none is negative
_LINEAR_SKEW = 0.3  # random beams give 2 in power, 0.6 in amplitude and -1.1 in dB
_FEWEST_TO_JUDGE = 8
_MARKER_GAP_DB = 30

_log = logging.getLogger(__name__)


class PowerUnit(StrEnum):
    DB = "db"
    LINEAR = "linear"
    AMPLITUDE = "amplitude"


def named_unit(name: str) -> PowerUnit | None:
    """The unit that a column's name states, as in `power_dbm` or `Beam 3 (mW)`."""
    words = plain(re.sub(r"\d+", " ", name))
    if re.search(r"(^|_)d_?b(m|i|w|fs)?(_|$)", words):
        return PowerUnit.DB
    if re.search(r"(^|_)(amp|amplitude|mag|magnitude)(_|$)", words):
        return PowerUnit.AMPLITUDE
    return PowerUnit.LINEAR if re.search(r"(^|_)(lin|linear)(_|$)|_m?w$", words) else None


def guess_unit(powers: Real, source: str, remedy: str) -> PowerUnit:
    """The unit of powers that state none. Unless they are plainly in dB, a warning says so."""
    known = powers[np.isfinite(powers)]
    if len(np.unique(known)) < 3:
        return PowerUnit.DB
    if known.min() >= 0 and not _USUAL_TOP_DB[0] <= known.max() <= _USUAL_TOP_DB[1]:
        _log.warning("%s looks like linear power, and is read as such; if not, %s", source, remedy)
        return PowerUnit.LINEAR
    if np.abs(known).max() < 1 or (known.min() >= 0 and _has_a_long_upper_tail(known)):
        _log.warning("%s could be linear power, but is read as dB; if not, %s", source, remedy)
    return PowerUnit.DB


def to_db(powers: Real, unit: PowerUnit) -> Real:
    """A linear power of 0 or less becomes -inf."""
    if unit is PowerUnit.DB:
        return powers
    with np.errstate(divide="ignore"):
        return (10 if unit is PowerUnit.LINEAR else 20) * np.log10(np.maximum(powers, 0))


def warn_of_markers(powers: Real, powers_db: Real, source: str) -> None:
    """A value such as -999 that repeats, far from all the others, probably marks a gap."""
    known = np.isfinite(powers_db)
    levels_db, first, counts = np.unique(powers_db[known], return_index=True, return_counts=True)
    for end, nearest in ((0, 1), (-1, -2)) if len(levels_db) > 2 else ():
        if counts[end] > 1 and abs(levels_db[end] - levels_db[nearest]) > _MARKER_GAP_DB:
            _log.warning(
                "%s holds %g, far from every other reading; if it marks a gap, use --missing, or "
                "leave those cells empty",
                source,
                powers[known][first[end]],
            )


def _has_a_long_upper_tail(values: Real) -> bool:
    skew = np.mean(((values - values.mean()) / values.std()) ** 3)
    return len(values) >= _FEWEST_TO_JUDGE and bool(skew > _LINEAR_SKEW)
