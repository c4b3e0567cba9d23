"""Loading a lab's own code, which is named as `module:name` or by an entry point."""

import inspect
import re
import traceback
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import TypeVar

from bahw.errors import BahwError, InputError

Base = TypeVar("Base")

_REFERENCE = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def is_reference(text: str) -> bool:
    """Whether it has the form `module:name`."""
    return bool(_REFERENCE.fullmatch(text))


def load_object(role: str, source: str | EntryPoint) -> object:
    """Import it. `role` says in an error what it is for, such as "estimator"."""
    entry = EntryPoint(source, source, "") if isinstance(source, str) else source
    try:
        return entry.load()
    except BahwError:
        raise
    except Exception as error:  # importing runs the lab's code, and often a vendor's
        origin = "" if entry.name == entry.value else f" from {entry.value}"
        raise InputError(
            f"the {role} {entry.name!r} cannot be loaded{origin}: {_cause_and_remedy(error)}"
        ) from error


def load_class(role: str, source: object, base: type[Base]) -> type[Base]:
    """A complete subclass of the public class `base`, given itself or as for `load_object`."""
    found = load_object(role, source) if isinstance(source, str | EntryPoint) else source
    name = source.name if isinstance(source, EntryPoint) else source
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(
            f"the {role} {name!r} is not a subclass of bahw.{base.__name__}; give one that is"
        )
    if inspect.isabstract(found):
        missing = " or ".join(sorted(vars(found)["__abstractmethods__"]))
        raise InputError(f"the {role} {name!r} has no {missing} method; add it to the class")
    return found


def _cause_and_remedy(error: Exception) -> str:
    """An error that arose while a module ran is placed at that module's line."""
    frames = traceback.extract_tb(error.__traceback__)
    if running := [frame for frame in frames if frame.name == "<module>"]:
        place = f"{running[-1].filename}, line {running[-1].lineno}"
        return f"{type(error).__name__}: {error}; mend {place}, or install what it needs"
    if isinstance(error, SyntaxError):
        return f"{error}; mend that line"
    if isinstance(error, ModuleNotFoundError) and Path(file := f"{error.name}.py").is_file():
        return f"{error}; {file} is in this folder, so begin the command with PYTHONPATH=."
    return f"{error}; check the name, and install its module or put its folder on PYTHONPATH"
