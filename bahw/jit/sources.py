"""A fingerprint of all that goes into a kernel. numba itself watches only the kernel's own file."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

COMPILED: dict[Callable[..., Any], Callable[..., Any]] = {}
"""For each name that kernels may call, the function that is compiled in its place."""

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # numba's cache knows their versions


def fingerprint(function: FunctionType) -> str:
    """It covers the value of each constant that is read, and the file of each function called."""
    digest = hashlib.sha256(np.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):  # the compiler's options
        digest.update(_file_digest(str(path)))
    for part in _parts(function, [], set()):
        digest.update(part)
    return digest.hexdigest()[:16]


def _parts(value: object, names: list[str], seen: set[object]) -> Iterator[bytes]:
    """`names` are those that the code which reads `value` mentions, so perhaps its attributes."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, tuple):
        yield f"{len(value)}{getattr(value, '_fields', '')}".encode()
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | Enum | None):
        yield repr(value).encode()
    elif isinstance(value, ModuleType):
        if _is_ours(value.__name__) and (key := (value, *names)) not in seen:
            seen.add(key)
            yield from _mentioned(vars(value), names, seen)
    elif isinstance(value, type):
        if _is_ours(value.__module__):
            yield _file_digest(getattr(sys.modules.get(value.__module__), "__file__", None))
    elif isinstance(value, FunctionType) and _is_ours(value.__module__) and value not in seen:
        seen.add(value)
        function = COMPILED.get(value, value)
        yield _file_digest(function.__code__.co_filename)
        yield from _parts(function.__defaults__, [], seen)
        yield from _mentioned(function.__globals__, list(_names(function.__code__)), seen)


def _mentioned(space: dict[str, Any], names: list[str], seen: set[object]) -> Iterator[bytes]:
    for name in names:
        if name in space:
            yield name.encode()
            yield from _parts(space[name], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


@cache
def _file_digest(path: str | None) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(path or "").read_bytes()).digest()
    return b""
