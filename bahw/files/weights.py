"""A set of beams as weights: phases, complex numbers, or pairs of columns."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.patterns import AZIMUTH, ELEVATION, find_angle_columns, read_angles
from bahw.files.powers import PowerUnit, to_db
from bahw.files.table import Table, data_columns, find_column, numbered_series, plain
from bahw.files.tables import read_table
from bahw.files.text import PathLike

MAX_BEAMS = MAX_ELEMENTS = 1024
MAX_PHASE_DEG = 1e7

Steer: TypeAlias = Callable[[Real, Real], Complex]
"""From azimuths and elevations in degrees to weights [beam, element]."""

_USUAL_NAMES = ("weights", "w", "codebook", "beams", "phases", "phases_deg", "phases_rad")
_ID = r"((rx|tx)_?)?(beam|sector|awv|codeword)_?(id|idx|index|no|nr|number)?|id|idx|index|row"
_LEAST_SPAN_DEG = 128  # what the codes of a 7-bit phase shifter stay under
_TURN_RAD = 2 * np.pi + 0.01

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Weights:
    values: Complex  # [beam, element], on the file's scale; phases alone give magnitude 1
    names: tuple[str, ...] | None  # [beam]


def read_weights(path: PathLike) -> Weights:
    """A row for each beam. Real numbers are phases in degrees, unless they show otherwise."""
    table = read_table(path, usual_names=_USUAL_NAMES, allow_complex=True)
    if table.header and _lists_angles(table, None):
        raise InputError(
            f"{path} has the beams' angles and no weights; name it in table.directions_deg"
        )
    return _weights_of(table)


def read_beam_weights(
    path: PathLike, steer: Steer | None = None, option: str = "--elements"
) -> Weights:
    """The beams of a power log: weights w, whose gain toward a wave b is |w^H b|^2.

    A file may list only where the beams point, if `steer` gives the pencil beams of the array.
    """
    table = read_table(path, usual_names=_USUAL_NAMES, allow_complex=True)
    given = None if steer is None else steer(np.zeros(1), np.zeros(1)).size
    if table.header is None and len(table.values) == 1 and table.values.size != given:
        downward = replace(table, values=table.values.T, labels=None)
        table = downward if given and _lists_angles(downward, given) else table
    if not _lists_angles(table, given):
        weights = _weights_of(table)
    elif steer is None:
        raise InputError(
            f"{path} lists steering angles, not weights; say how many elements the array has, "
            f"as in {option} 16"
        )
    else:
        weights = Weights(steer(*_steering_angles(table)), _beam_names(table))
    beams, elements = weights.values.shape
    if not 2 <= elements <= MAX_ELEMENTS or beams > MAX_BEAMS:
        raise InputError(
            f"{path} has {beams} rows of {elements} weights; it needs a row for each beam, up to "
            f"{MAX_BEAMS}, and a column for each element, from 2 to {MAX_ELEMENTS}"
        )
    if given not in (None, elements):
        raise InputError(
            f"{path} has {elements} weights a row, but the array has {given} elements; name the "
            "beams of that array"
        )
    return weights


def _lists_angles(table: Table, elements: int | None) -> bool:
    """Whether the table has a direction for each beam, and too little else to be weights."""
    if table.imaginary is not None:
        return False
    if table.header is None:
        width = len(data_columns(table))
        return width == 1 or (width == 2 and elements not in (None, 2))
    if find_column(table.header, *AZIMUTH) is None:
        return False
    if any(len(series) > 1 for series in numbered_series(table.header).values()):
        return False
    others = sum(find_column([name], *AZIMUTH, ELEVATION, _ID) is None for name in table.header)
    return others < 2 or elements not in (None, others)


def _steering_angles(table: Table) -> tuple[Real, Real]:
    if table.header is None:
        values = table.values[:, data_columns(table)]
        unit = "_rad" if "rad" in plain(table.name) else "_deg"
        names = ("azimuth" + unit, "elevation" + unit)[: values.shape[1]]
        table = replace(table, header=names, values=values)
    azimuth, elevation = find_angle_columns(table)
    return read_angles(table, azimuth, 90), read_angles(table, elevation, 90)


def _beam_names(table: Table) -> tuple[str, ...] | None:
    """A column of labels, or else one of the beams' own numbers."""
    column = find_column(list(table.texts), _ID)
    return table.labels or (None if column is None else list(table.texts.values())[column])


def _weights_of(table: Table) -> Weights:
    values = complex_columns(table)
    if values is None:
        values = _from_real_numbers(table)
    table.refuse(~np.isfinite(values), np.abs(values), "is no weight; give each element one")
    if not values.any(axis=1).all():
        raise InputError(
            f"{table.place(int(values.any(axis=1).argmin()))}: every weight is 0; delete that beam"
        )
    return Weights(values, _beam_names(table))


def complex_columns(table: Table) -> Complex | None:
    """[row, number] from complex cells, re0,im0,... or amp0,phase0,...; None if it has none."""
    if table.imaginary is not None:
        numbers = table.values + 1j * table.imaginary
        columns = data_columns(table)
        if table.header is None and table.imaginary[:, 0].any():  # so it counts no rows
            columns = list(range(numbers.shape[1]))
        return _without_outliers(numbers[:, columns], table)
    series = numbered_series(table.header or ())

    def named(words: str) -> str | None:
        return next((stem for stem in series if re.search(rf"(^|_)({words})(_|$)", stem)), None)

    def both(first: str, second: str) -> tuple[Real, Real]:
        if len(series[first]) != len(series[second]):
            raise InputError(
                f"{table.source} has {len(series[first])} columns of {first} and "
                f"{len(series[second])} of {second}; give one of each for every element"
            )
        return table.values[:, series[first]], table.values[:, series[second]]

    if (real := named("re|real|i")) and (imaginary := named("im|imag|imaginary|q")):
        parts = both(real, imaginary)
        for part, name in zip(parts, (real, imaginary), strict=True):
            table.refuse(np.isinf(part), part, "is no finite number; correct it", series[name])
        return _without_outliers(parts[0] + 1j * parts[1], table)
    size = named("amp|ampl|amplitude|mag|magnitude|abs|db")
    if size and (phase := named("ph|phase|phi|deg|rad|arg")):
        sizes, phases = both(size, phase)
        if named("db") == size:
            gains_db = -sizes if size.startswith("att") else sizes
            table.refuse_outliers(gains_db, sizes, series[size])
            sizes = 10 ** (np.minimum(gains_db, 1000) / 20)
        advice = f"is no magnitude; if these are in dB, name the columns {size}_db0 and so on"
        table.refuse(sizes < 0, sizes, advice)
        table.refuse_outliers(to_db(sizes, PowerUnit.AMPLITUDE), sizes, series[size])
        return np.asarray(sizes * _phasors(phases, phase, table))
    return None


def _without_outliers(numbers: Complex, table: Table) -> Complex:
    table.refuse_outliers(to_db(np.abs(numbers), PowerUnit.AMPLITUDE), np.abs(numbers))
    return numbers


def _from_real_numbers(table: Table) -> Complex:
    columns = data_columns(table)
    values = table.values[:, columns]
    if table.header is None and np.isfinite(values).all():
        if table.is_text:
            _refuse_a_column_of_angles(values, table)
        _refuse_unnamed_parts(values, table)
    if np.isin(values, (-1, 0, 1)).all() and values.min() < 0:
        _log.warning("%s holds only 1, 0 and -1, so it is read as weights", table.source)
        return values.astype(complex)
    return _phasors(values, plain(table.header[columns[0]] if table.header else table.name), table)


def _phasors(phases: Real, name: str, table: Table) -> Complex:
    """exp(j phase), in the unit that the `name` of the phases states or their values show."""
    advice = "is no phase; give each element one, in degrees"
    table.refuse(~(np.abs(phases) <= MAX_PHASE_DEG), phases, advice)
    if "rad" in name:
        return np.asarray(np.exp(1j * phases))
    # In degrees, steps this small would point every beam within 2 degrees of broadside.
    small_steps = phases.shape[1] > 1 and np.abs(np.diff(phases)).max() <= _TURN_RAD
    if small_steps and (phases % 1).any() and "deg" not in name:
        _log.warning("%s looks like radians, and is read as radians", table.source)
        return np.asarray(np.exp(1j * phases))
    if 0 < np.ptp(phases) < _LEAST_SPAN_DEG:
        _log.warning(
            "%s looks like radians or codes, but is read as degrees; convert it", table.source
        )
    return np.exp(1j * np.radians(phases))


def _refuse_a_column_of_angles(values: Real, table: Table) -> None:
    within_90 = np.abs(values).max(axis=0) <= 90
    varied = np.ptp(values, axis=0) > 0
    alone = np.flatnonzero(within_90 & varied).tolist() == [0]
    distinct = len(np.unique(values[:, 0])) > max(3, len(values) / 2)  # unlike 2-bit phases
    before_a_reference = not varied[1:2].all()
    if alone and distinct and (len(values) >= 12 or before_a_reference):
        raise InputError(
            f"{table.source} has no header, and its first column of numbers could be each beam's "
            "angle or an element's phase; add a header such as angle,ant1,ant2, or delete that "
            "column"
        )


def _refuse_unnamed_parts(values: Real, table: Table) -> None:
    """Pairs that lie on a circle are real and imaginary parts, in an order that nothing states."""
    if values.shape[1] % 2 or values.size < 16 or len(np.unique(np.abs(values))) < 2:
        return
    for first, second in ((values[:, ::2], values[:, 1::2]), np.split(values, 2, axis=1)):
        radii = np.hypot(first, second)
        if values.min() < 0 and np.ptp(radii) < 0.1 * radii.mean():
            raise InputError(
                f"{table.source} looks like real and imaginary parts, not phases; name its "
                "columns in a header such as re0,im0,re1,im1, or save complex numbers"
            )
