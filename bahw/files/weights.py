"""A set of beams as weights: phases, complex numbers, or pairs of columns."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.table import Table, data_columns, numbered_series, plain
from bahw.files.tables import read_table
from bahw.files.text import PathLike

MAX_PHASE_DEG = 1e7

_USUAL_NAMES = ("weights", "w", "codebook", "beams", "phases", "phases_deg", "phases_rad")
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
    values = complex_columns(table)
    if values is None:
        values = _from_real_numbers(table)
    table.refuse(~np.isfinite(values), np.abs(values), "is no weight; give each element one")
    if not values.any(axis=1).all():
        raise InputError(
            f"{table.place(int(values.any(axis=1).argmin()))}: every weight is 0; delete that beam"
        )
    return Weights(values, table.labels)


def complex_columns(table: Table) -> Complex | None:
    """[row, number] from complex cells, re0,im0,... or amp0,phase0,...; None if it has none."""
    if table.imaginary is not None:
        numbers = table.values + 1j * table.imaginary
        columns = data_columns(table)
        if table.header is None and table.imaginary[:, 0].any():  # so it counts no rows
            columns = list(range(numbers.shape[1]))
        return numbers[:, columns]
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
        return parts[0] + 1j * parts[1]
    size = named("amp|ampl|amplitude|mag|magnitude|abs|db")
    if size and (phase := named("ph|phase|phi|deg|rad|arg")):
        sizes, phases = both(size, phase)
        if named("db") == size:
            sizes = 10 ** (np.minimum(sizes, 1000) / 20)
            sizes = 1 / np.maximum(sizes, 1e-50) if size.startswith("att") else sizes
        advice = f"is no magnitude; if these are in dB, name the columns {size}_db0 and so on"
        table.refuse(sizes < 0, sizes, advice)
        return np.asarray(sizes * _phasors(phases, phase, table))
    return None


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
