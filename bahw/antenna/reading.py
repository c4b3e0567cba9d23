"""Arrays from files of element positions, measured responses or measured patterns."""

import logging
from functools import lru_cache
from pathlib import Path

import numpy as np

from bahw.antenna.directions import SPEED_OF_LIGHT_M_S, to_sines
from bahw.antenna.element import ElementPattern
from bahw.antenna.measured import MeasuredArray
from bahw.antenna.positioned import PositionedArray
from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.geometry import read_position_table, read_response_table
from bahw.files.patterns import (
    read_patterns,
)

_LEAST_OVERLAP = 0.07  # |a^H a'|^2 of a line's unit-norm responses, 0.8 beamwidths apart
_WIDEST_GAP = 2.0  # in wavelengths: half of one at 70 GHz is 2.1 mm
_MOST_COMPARED = 64  # directions

_log = logging.getLogger(__name__)


def read_positions(path: Path, carrier_hz: float, pattern: ElementPattern) -> PositionedArray:
    positions, has_unit = read_position_table(path, SPEED_OF_LIGHT_M_S / carrier_hz)
    try:
        array = PositionedArray(positions, pattern)
    except InputError as error:
        raise InputError(f"{path}: {error}, or name the columns with a unit, as in x_mm") from None
    if not has_unit:
        _warn_of_millimetres(path, array)
    return array


@lru_cache(maxsize=16)  # so that it warns once
def _warn_of_millimetres(path: Path, array: PositionedArray) -> None:
    positions = array.element_positions
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
    if gaps.any() and (nearest := gaps[gaps > 0].min()) > _WIDEST_GAP:
        _log.warning(
            "%s puts its elements %.3g wavelengths apart or more; if those are millimetres, name "
            "the columns x_mm and so on",
            path,
            nearest,
        )


def read_responses(path: Path) -> MeasuredArray:
    return _measured_array(path, *read_response_table(path))


def read_array_of_beams(path: Path) -> MeasuredArray:
    """Measured patterns, as an array in which each beam stands for an element."""
    patterns = read_patterns(path)
    amplitudes = 10 ** ((patterns.gain_db - patterns.gain_db.max()) / 20)
    return _measured_array(path, patterns.azimuth_deg, amplitudes, patterns.elevation_deg)


def _measured_array(
    path: Path, azimuth_deg: Real, responses: Complex | Real, elevation_deg: Real | None
) -> MeasuredArray:
    try:
        array = MeasuredArray(azimuth_deg, responses, elevation_deg)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if _overlap_of_neighbours(array) < _LEAST_OVERLAP:
        _log.warning(
            "%s: its directions are about a beamwidth apart or more, so what lies between them is "
            "a guess; measure in finer steps",
            path,
        )
    return array


def _overlap_of_neighbours(array: MeasuredArray) -> float:
    """The median of |a^H a'|^2 between a direction and the nearest other, at unit norm."""
    sines, overlaps = to_sines(array.azimuth_deg, array.elevation_deg), []
    for direction in range(0, len(sines), len(sines) // _MOST_COMPARED + 1):
        nearest = np.argpartition(np.sum((sines - sines[direction]) ** 2, axis=1), 1)[:2]
        one, other = array.responses[nearest].astype(complex)
        powers = np.vdot(one, one).real * np.vdot(other, other).real
        overlaps.append(abs(np.vdot(one, other)) ** 2 / powers if powers else 1.0)
    return float(np.median(overlaps))
