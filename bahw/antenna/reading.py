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
_LEAST_GAP = 0.0499  # in wavelengths: a line's least spacing, less rounding
_USUAL_GAPS = (0.2, 2.0)  # half a wavelength is 0.17 m at 900 MHz, and 2.1 mm at 70 GHz
_MOST_COMPARED = 64  # directions

_log = logging.getLogger(__name__)


def read_positions(path: Path, carrier_hz: float, pattern: ElementPattern) -> PositionedArray:
    positions, has_unit = read_position_table(path, SPEED_OF_LIGHT_M_S / carrier_hz)
    try:
        array = PositionedArray(positions, pattern)
    except InputError as error:
        raise InputError(f"{path}: {error}, or name the columns with a unit, as in x_mm") from None
    check_gaps(array, str(path), has_unit)
    return array


@lru_cache(maxsize=16)  # so that it warns once
def check_gaps(array: PositionedArray, source: str, has_unit: bool = False) -> None:
    """Neighbours lie about half a wavelength apart, so other gaps point to another unit."""
    positions = np.unique(array.element_positions, axis=0)
    if len(positions) < 2:
        return
    gaps = np.sort(np.linalg.norm(positions[:, None] - positions, axis=2), axis=1)[:, 1]
    usual = float(np.median(gaps))
    found = f"{source} puts neighbouring elements {usual:.3g} wavelengths apart"
    remedy = "if those are {}, divide them by the wavelength, or name a file's columns {} and so on"
    if usual < _LEAST_GAP:
        in_metres = remedy.format("metres", "x_m")
        advice = "check carrier_hz and the columns' unit" if has_unit else in_metres
        raise InputError(f"{found}, too close to tell directions apart; {advice}")
    if not has_unit and usual < _USUAL_GAPS[0]:
        _log.warning("%s; %s", found, remedy.format("metres", "x_m"))
    elif not has_unit and gaps.min() > _USUAL_GAPS[1]:
        _log.warning("%s; %s", found, remedy.format("millimetres", "x_mm"))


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
