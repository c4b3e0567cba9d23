"""The base of every settings model, and the field types they share."""

import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from bahw.files.documents import Text, advice
from bahw.files.numbers import parse_number, reads_either_way, tidy

# Powers of ten. "mhz" is megahertz however it is spelt: no radio is set in millihertz.
_HERTZ = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}
_SECONDS = {"s": 0, "ms": -3, "us": -6, "\N{GREEK SMALL LETTER MU}s": -6, "ns": -9, "ps": -12}
_PLAIN_UNIT = re.compile(r"_(db|dbm|dbi|deg|m|ppm|v|deg_s|m_s)$")


def _with_unit(value: Any, units: dict[str, int], expected: str) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(.{0,40}[\d.]) *([^\W\d]*)", tidy(value).casefold())
    if match and not ("," in match[1] and reads_either_way(match[1])):
        number, exponent = parse_number(match[1]), units.get(match[2]) if match[2] else 0
        if number is not None and exponent is not None:
            return float(Decimal(repr(number)).scaleb(exponent))
    raise PydanticCustomError("quantity", "Input should be {expected}", {"expected": expected})


def _hertz(value: Any) -> Any:
    return _with_unit(value, _HERTZ, "a frequency, such as 2.2e9, 28 GHz or 480 kHz")


def _seconds(value: Any) -> Any:
    return _with_unit(value, _SECONDS, "a time, such as 0.5, 20 ms or 30 ns")


def _without_own_unit(key: str, value: Any) -> Any:
    """`-30 dB` for a key that ends in `_db`, and likewise the other units that take no prefix."""
    if isinstance(value, str) and (ending := _PLAIN_UNIT.search(key)):
        unit = ending[1].replace("_", "/")
        match = re.fullmatch(rf"([-+]?\d{{1,9}}(?:\.\d+)?) *{unit}", tidy(value).casefold())
        return float(match[1]) if match else value
    return value


def _absolute(value: Any) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise PydanticCustomError("path", "Input should be a path")
    folder = value.folder if isinstance(value, Text) else Path()
    try:
        path = Path(value).expanduser()
    except RuntimeError:  # ~name, and nobody has that name
        path = Path(value)
    return Path(os.path.realpath(folder / path))


def _name_or_absolute(value: Any) -> Any:
    is_path = isinstance(value, str) and re.search(r"[/\\]|\.(ya?ml|gz)$", value, re.IGNORECASE)
    return str(_absolute(value)) if is_path or isinstance(value, Path) else value


Hertz: TypeAlias = Annotated[float, BeforeValidator(_hertz)]
Seconds: TypeAlias = Annotated[float, BeforeValidator(_seconds)]
FilePath: TypeAlias = Annotated[Path, BeforeValidator(_absolute)]
"""Absolute once read: relative to the file that held it, else to the working directory."""
NameOrPath: TypeAlias = Annotated[str, BeforeValidator(_name_or_absolute)]
"""The name of something shipped, or a YAML file's path, made absolute like a `FilePath`."""


class Settings(BaseModel):
    """Immutable, and strict about unknown keys. A section left empty keeps its defaults."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _check_as_written(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return handler({} if given is None else given)
        for key, value in given.items():
            if key not in cls.model_fields:
                raise cls._refusal(key, value, "unknown_key", cls._advice(str(key)))
        settings = handler({key: _without_own_unit(key, value) for key, value in given.items()})
        for key, value in given.items():
            if _became_number(value, getattr(settings, key)):
                raise cls._refusal(key, value, "boolean", "Input should be a number")
        return settings

    @classmethod
    def _advice(cls, unknown: str) -> str:
        inside = [
            f"{name}.{unknown}"
            for name, field in cls.model_fields.items()
            if isinstance(field.default, Settings) and unknown in type(field.default).model_fields
        ]
        if inside:
            return f"did you mean {' or '.join(inside)}?"
        return advice(unknown, cls.model_fields)

    @classmethod
    def _refusal(cls, key: Any, value: Any, kind: str, message: str) -> ValidationError:
        error = PydanticCustomError(kind, "{message}", {"message": message})
        return ValidationError.from_exception_data(
            cls.__name__, [{"type": error, "loc": (str(key),), "input": value}]
        )


def _became_number(given: Any, read: Any) -> bool:
    """Whether pydantic took a true or false in `given` for 1 or 0."""
    if isinstance(given, dict) and isinstance(read, dict):
        given, read = list(given.values()), list(read.values())
    if isinstance(given, list | tuple) and isinstance(read, list | tuple):
        return any(map(_became_number, given, read))
    return isinstance(given, bool) and type(read) in (int, float)
