"""The shape of an array, and the stored beams of a radio that has a beam table."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from pydantic_core import PydanticCustomError

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.directions import to_sines
from bahw.antenna.positioned import PositionedArray
from bahw.antenna.reading import (
    check_gaps,
    read_array_of_beams,
    read_positions,
    read_responses,
)
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.beams.beamformer import Beamformer
from bahw.beams.design import design_table, pencil_table
from bahw.beams.pattern_fit import fit_patterns, table_of_beams
from bahw.beams.table import MAX_ROWS, BeamTable
from bahw.config.settings import FilePath, Settings
from bahw.errors import InputError
from bahw.files.binary import file_stamp
from bahw.files.geometry import read_directions
from bahw.files.patterns import read_patterns
from bahw.files.text import counted, some_of
from bahw.files.weights import read_weights

SPAN_DEG, ELEVATION_SPAN_DEG = 60.0, 30.0
"""How far a table's pencil beams reach to each side, unless the settings say."""

_SOURCES = ("pencils", "directions_deg", "weights")
_WORST_MISFIT = 0.2

Content = TypeVar("Content")
Angle = Annotated[float, Field(ge=-90, le=90)]

_log = logging.getLogger(__name__)


def _element_pattern(value: Any) -> Any:
    if isinstance(value, str) and value.casefold() == "3gpp":
        return "3gpp"
    if isinstance(value, bool) or not (isinstance(value, int | float) and 0 <= value <= 100):
        raise PydanticCustomError(
            "element_pattern", "Input should be 3gpp, or the exponent q of cos^q, from 0 to 100"
        )
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_direction(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value, 0.0]


def _list_or_file(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<file>"


_Position = Annotated[
    tuple[float, ...], BeforeValidator(_as_list), Field(min_length=1, max_length=3)
]
_Positions = Annotated[
    Annotated[tuple[_Position, ...], Field(max_length=MAX_ELEMENTS), Tag("<list>")]
    | Annotated[FilePath, Tag("<file>")],
    Discriminator(_list_or_file),
]
_Direction = Annotated[tuple[Angle, Angle], BeforeValidator(_as_direction)]
_Directions = Annotated[
    Annotated[tuple[_Direction, ...], Field(min_length=1, max_length=MAX_ROWS), Tag("<list>")]
    | Annotated[FilePath, Tag("<file>")],
    Discriminator(_list_or_file),
]


class ArraySettings(Settings):
    """A line, unless `rows` makes it a panel or `positions` or `responses` describes it."""

    spacing: float = Field(0.5, ge=0.05, le=4)
    """Between columns, in wavelengths."""
    rows: int = Field(1, ge=1, le=MAX_ELEMENTS)
    """More than 1 makes a panel. Element k is row x columns + column, from the bottom row up."""
    row_spacing: float | None = Field(None, ge=0.05, le=4)
    """Between rows, in wavelengths. Left out, it is `spacing`."""
    positions: _Positions | None = None
    """Each element's `[x, y, z]` in wavelengths, or a file. z, or y and z, may be left out."""
    responses: FilePath | None = None
    """A file of measured responses, in place of all the other keys here."""
    element_pattern: Annotated[float | Literal["3gpp"], BeforeValidator(_element_pattern)] = 0.0
    """q in a power pattern cos^q, or `3gpp` for the 65 degree element of TR 38.901."""

    def array(self, elements: int, carrier_hz: float) -> Array:
        """The array of `elements` antennas. Files are read now."""
        array: Array
        if self.responses is not None:
            array, source = _read(read_responses, self.responses), str(self.responses)
        elif isinstance(self.positions, Path):
            array = read_positions(self.positions, carrier_hz, self.element_pattern)
            source = str(self.positions)
        elif self.positions is not None:
            array, source = PositionedArray(self.positions, self.element_pattern), "radio.positions"
            check_gaps(array, source)
        elif self.rows == 1:
            return LinearArray(elements, self.spacing, self.element_pattern)
        else:
            self.check_rows(elements)
            shape = elements // self.rows, self.rows, self.spacing, self.row_spacing
            return PlanarArray(*shape, self.element_pattern)
        _check_elements(source, array.elements, "elements", elements)
        return array

    def check_rows(self, elements: int) -> None:
        if elements % self.rows:
            raise InputError(
                f"radio.rows is {self.rows}, which does not divide the {elements} elements; set "
                "elements to the number of rows times the number of columns"
            )

    def shape_keys(self) -> list[str]:
        """The keys that say something of the array."""
        fields = ArraySettings.model_fields
        return [key for key, field in fields.items() if getattr(self, key) != field.default]

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        for key, allowed in (("responses", ()), ("positions", ("element_pattern",))):
            others = [other for other in self.shape_keys() if other not in (key, *allowed)]
            if getattr(self, key) is not None and others:
                raise ValueError(f"{others[0]} has no effect beside {key}; remove one of them")
        if self.row_spacing is not None and self.rows == 1:
            raise ValueError("row_spacing has no effect on a line; set rows, or remove it")
        if isinstance(self.positions, tuple):
            PositionedArray(self.positions)
        return self


class TableSettings(Settings):
    """The rows of a beam table, from one of three sources, from measured patterns, or both."""

    pencils: int | None = Field(None, ge=1, le=MAX_ROWS)
    """So many pencil beams, evenly spaced in the direction sines."""
    probes: int | None = Field(None, ge=0, lt=MAX_ROWS)
    """So many multi-finger beams beside those."""
    span_deg: float | None = Field(None, gt=0, le=90)
    """The azimuths that they cover, to each side. Left out, it is 60."""
    elevation_span_deg: float | None = Field(None, ge=0, le=90)
    """The same for a panel's elevations. Left out, it is 30."""
    directions_deg: _Directions | None = None
    """A pencil beam toward each azimuth or `[azimuth, elevation]`, or a file of them."""
    weights: FilePath | None = None
    """A file with a row of phases or complex weights for each beam."""
    patterns: FilePath | None = None
    """A file with each beam's measured gain in dB, as `bahw patterns` writes it."""

    def apply(self, free: Beamformer, fingers: int) -> Beamformer:
        """The hardware `free`, limited to this table. Probes get `fingers` lobes.

        `patterns` replace the array by the one that explains them best.
        """
        if self.patterns is not None:
            files = self.patterns, self.weights, self.directions_deg
            return _measured(
                self,
                free,
                fingers,
                tuple(file_stamp(each) for each in files if isinstance(each, Path)),
            )
        if self.weights is not None:
            return replace(free, table=_stored(self.weights, free))
        given = self.directions_deg
        if given is None:
            return replace(free, table=_designed(self, free, fingers))
        azimuth_deg, elevation_deg = (
            read_directions(given) if isinstance(given, Path) else np.array(given).T
        )
        table = pencil_table(free, azimuth_deg, elevation_deg)
        _warn_of_unmeasured_rows(free.array, tuple(azimuth_deg), tuple(elevation_deg))
        return replace(free, table=table)

    @property
    def sources(self) -> list[str]:
        """The keys that give the rows' weights."""
        return [key for key in _SOURCES if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if not (sources := self.sources or ["patterns"] * (self.patterns is not None)):
            raise ValueError(f"a table needs its rows; set one of {', '.join(_SOURCES)}, patterns")
        if len(sources) > 1:
            raise ValueError(
                f"{' and '.join(sources)} each give the table's rows; set all but one to null"
            )
        for key in ("probes", "span_deg", "elevation_span_deg"):
            if self.pencils is None and getattr(self, key) is not None:
                raise ValueError(f"{key} has no effect beside {sources[0]}; set it to null")
        if (self.pencils or 0) + (self.probes or 0) > MAX_ROWS:
            raise ValueError(f"pencils and probes make over {MAX_ROWS} rows; use fewer")
        return self


@lru_cache(maxsize=16)
def _designed(settings: TableSettings, free: Beamformer, fingers: int) -> BeamTable:
    up_deg = settings.elevation_span_deg
    if up_deg and not free.array.steers_elevation:
        raise InputError(
            "table.elevation_span_deg has no effect on an array that cannot steer in elevation; "
            "set rows, or set it to null"
        )
    spans_deg = settings.span_deg or SPAN_DEG, ELEVATION_SPAN_DEG if up_deg is None else up_deg
    return design_table(free, settings.pencils or 0, settings.probes or 0, spans_deg, fingers)


@lru_cache(maxsize=16)
def _measured(
    settings: TableSettings, free: Beamformer, fingers: int, stamps: object
) -> Beamformer:
    """With as many elements as beams and nothing else known, each beam stands for an element."""
    path, elements = settings.patterns, free.array.elements
    assert path is not None
    patterns = _read(read_patterns, path)
    beams, weights = len(patterns.names), None
    if settings.sources:
        table = settings.model_copy(update={"patterns": None}).apply(free, fingers).table
        assert table is not None
        if len(weights := table.weights) != beams:
            raise InputError(
                f"{path} has {counted(beams, 'beam')}, but table.{settings.sources[0]} gives "
                f"{len(weights)}; give a column for each row of the table"
            )
    elif beams == elements and free.array == LinearArray(elements):
        array = read_array_of_beams(path)
        return replace(free, array=array, table=table_of_beams(array))
    if np.ptp(patterns.angles_deg[:, 1]) and not free.array.steers_elevation:
        raise InputError(
            f"{path} has several elevations, which a line cannot tell apart; give the array its "
            f"rows or positions, or give the patterns alone with elements: {beams}"
        )
    fit = fit_patterns(patterns, free.array, weights)
    if fit.misfit > _WORST_MISFIT:
        _log.warning(
            "%s: %s explain these patterns only to within %.0f %%; check the array's shape and the "
            "sign of the azimuths, or give the patterns alone with elements: %d",
            path,
            counted(elements, "element") if weights is None else "the table's weights",
            100 * fit.misfit,
            beams,
        )
    return replace(free, array=fit.array, table=fit.table)


def _stored(path: Path, free: Beamformer) -> BeamTable:
    weights, elements = _read(read_weights, path).values, free.array.elements
    if weights.shape[1] == 1 < elements:
        raise InputError(
            f"{path} has one number in a row, but a beam needs {elements} weights; if these are "
            "the beams' angles, name the file in table.directions_deg"
        )
    _check_elements(str(path), weights.shape[1], "weights in a row", elements)
    if len(weights) > MAX_ROWS:
        raise InputError(f"{path} has {len(weights)} rows; keep at most {MAX_ROWS}")
    return BeamTable.of_weights(free.array, free.one_chain.realise(weights[:, None])[:, 0])


@lru_cache(maxsize=16)  # so that it warns once
def _warn_of_unmeasured_rows(
    array: Array, azimuths_deg: tuple[float, ...], elevations_deg: tuple[float, ...]
) -> None:
    level_deg = np.degrees(np.arcsin(array.centre[1]))
    sines = to_sines(azimuths_deg, elevations_deg if array.steers_elevation else level_deg)
    if len(rows := np.flatnonzero(~array.covers(sines))):
        _log.warning(
            "table.directions_deg points beyond the range over which the array was measured, so "
            "bahw guesses the patterns of these rows: %s",
            some_of(rows.tolist()),
        )


def _read(reader: Callable[[Path], Content], path: Path) -> Content:
    """Each radio and each direction asks for its files, which should warn only once."""
    return cast(Content, _read_version(reader, path, file_stamp(path)))


@lru_cache(maxsize=16)
def _read_version(reader: Callable[[Path], object], path: Path, stamp: object) -> object:
    return reader(path)


def _check_elements(source: str, found: int, what: str, elements: int) -> None:
    if found != elements:
        raise InputError(
            f"{source} has {found} {what}, but elements is {elements}; "
            f"set elements to {found}, or give those of this end's array"
        )
