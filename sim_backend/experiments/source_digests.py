"""Digests of code: bahw's own, a lab's modules, and what a script or notebook defines."""

import ast
import dis
import hashlib
import io
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cloudpickle

from bahw.jit import kernel_path

_OWN = ("bahw", "sim_backend")
_NUMERICS = ("numpy", "scipy", "numba")
_BOOKKEEPING = {"_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__"}


@cache
def own_source_digest() -> str:
    """Of bahw and the emulator as this process first found them, and the numerics beneath."""
    digest = hashlib.sha256(repr([kernel_path(), *map(version, _NUMERICS)]).encode())
    for package in _OWN:
        for path in _source_files(package):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_digest(value: object) -> bytes:
    """Of an object, with the classes and functions that it holds.

    A module's code counts with its whole package, and the lab's other modules that this imports.
    Code from a script or a notebook counts with the functions and values that it refers to.
    """
    described = io.BytesIO()
    _Describer(described).dump(value)
    return hashlib.sha256(described.getvalue()).digest()


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes what an object is, the same in every process. Nothing ever reads it back."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._digests: dict[str, str] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return str, (self._digest(value.__name__),)
        if isinstance(value, types.CodeType):
            consts = [repr(sorted(map(repr, c))) if isinstance(c, frozenset) else c
                      for c in value.co_consts]  # fmt: skip
            return list, ((value.co_code, value.co_names, consts),)
        if not isinstance(value, type | types.FunctionType) or value.__module__ == "builtins":
            return super().reducer_override(value)
        if _is_importable(value):
            lineage = [each.__module__ for each in getattr(value, "__mro__", [value])]
            return str, (" ".join([value.__qualname__, *map(self._digest, lineage)]),)
        return list, (), _contents(value)  # as a state, so that it may refer to itself

    def _digest(self, module: str) -> str:
        package = module.partition(".")[0]
        if package not in self._digests:
            self._digests[package] = _lab_digest(package)
        return self._digests[package]


def _is_importable(value: type | types.FunctionType) -> bool:
    found: object = sys.modules.get(value.__module__)
    if value.__module__ == "__main__":
        return False
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _contents(value: type | types.FunctionType) -> list[object]:
    if isinstance(value, type):
        members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
        return [value.__bases__, members]
    codes = list(_code_within(value.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    used = [(name, value.__globals__[name]) for name in names if name in value.__globals__]
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    steps = (step for code in codes for step in dis.get_instructions(code))
    packages = (step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME")
    imported = list(map(_lab_digest, packages))
    return [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used, imported]


def _code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_within(constant)


def _lab_digest(package: str) -> str:
    """Of its source and, if it is not an installed library, of all that it imports in turn."""
    digest, waiting, seen = hashlib.sha256(), [package], {*_OWN, *sys.stdlib_module_names}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        files = _source_files(name)
        if name in _NUMERICS or (name != package and files and _is_installed(files[0])):
            with suppress(PackageNotFoundError):
                digest.update(version(name).encode())
            continue
        for path in files:
            source = path.read_bytes()
            digest.update(source)
            if not _is_installed(path):
                waiting += _imported(source)
    return digest.hexdigest()


def _source_files(package: str) -> list[Path]:
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        folders = map(Path, spec.submodule_search_locations)
        return sorted(path for folder in folders for path in folder.rglob("*.py"))
    return [Path(spec.origin)] if spec and spec.has_location and spec.origin else []


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _imported(source: bytes) -> list[str]:
    """The top-level names of all absolute imports, also those inside functions."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # such as a compiled extension
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return [name.partition(".")[0] for name in names]
