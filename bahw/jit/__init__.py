"""Compiled kernels: built on first use, kept on disk, and built again when what they read changes.

This file uses only numba's public interface. On a version in `TESTED_NUMBA`, `cache.py` and
`pipeline.py` reach into numba to make the first run faster. `lanes.py` always does, and so is
checked against numpy before a kernel uses it.
"""

import functools
import logging
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from bahw.jit.sources import COMPILED, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

TESTED_NUMBA = {(0, 68)}
"""Add a version here and in pyproject.toml once tests/test_jit.py and `make bench` pass on it."""

CHECKS: list[Callable[[], None]] = []
"""What an extension of numba wants run before the first call of any kernel from outside `jit`."""

_REORDERED = {"reassoc", "contract", "nsz", "arcp"}
_log = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile `function` with IEEE arithmetic, in the order written."""
    return _kernel(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """Compile `function`, letting sums be reordered and fused so that they vectorise."""
    return _kernel(function, fastmath=_REORDERED)


def routine(function: Function) -> Function:
    """A function that only kernels call. It must not allocate."""
    _let_kernels_call(function, function, _REORDERED, inlined=False, allocates=False)
    return function


def inline(function: Function) -> Function:
    """A routine of a few lines, which is copied into each caller."""
    _let_kernels_call(function, function, _REORDERED, inlined=True, allocates=False)
    return function


def kernel_path() -> str:
    """How kernels run here. A seed gives the same numbers only on the same path."""
    if numba.config.DISABLE_JIT:
        return "interpreted"
    return "compiled" if _tested() else "compiled by an untested numba"


def _tested() -> bool:
    return tuple(numba.version_info.short) in TESTED_NUMBA


def _kernel(function: Function, fastmath: bool | set[str]) -> Function:
    if numba.config.DISABLE_JIT:
        _announce_interpreted()
        return function
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        nonlocal compiled
        if compiled is None:  # not at import, when what the kernel reads may not be defined yet
            for check in () if function.__module__.startswith(__name__) else CHECKS:
                check()
            compiled = _dispatcher(cast(FunctionType, function), fastmath)
        return compiled(*arguments, **keywords)

    _let_kernels_call(call, function, fastmath, inlined=True, allocates=True)
    return cast(Function, call)


def _let_kernels_call(
    name: Callable[..., Any],
    function: Callable[..., Any],
    fastmath: bool | set[str],
    inlined: bool,
    allocates: bool,
) -> None:
    """Where a kernel calls `name`, compile `function` into it."""
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "forceinline": inlined}
    if _tested():
        from bahw.jit.pipeline import CalleeCompiler

        options |= {"pipeline_class": CalleeCompiler, "_nrt": allocates}
    overload(name, jit_options=options, strict=False)(lambda *_, **__: function)
    COMPILED[name] = function


def _dispatcher(function: FunctionType, fastmath: bool | set[str]) -> Callable[..., Any]:
    """numba names its cache files after the function, so the name carries the fingerprint."""
    named = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    named.__qualname__ = f"{function.__qualname__}.{fingerprint(function)}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    if _tested():
        from bahw.jit.cache import share_cache
        from bahw.jit.pipeline import KernelCompiler

        dispatcher = numba.njit(pipeline_class=KernelCompiler, no_cfunc_wrapper=True, **options)
        return share_cache(dispatcher(named))
    _announce_untested()
    try:
        return cast(FunctionType, numba.njit(cache=True, **options)(named))
    except RuntimeError:  # no folder can be written
        return cast(FunctionType, numba.njit(**options)(named))


@functools.cache
def _announce_untested() -> None:
    _log.warning(
        "bahw has not been tested with numba %s, so a first run may compile for some minutes; "
        "install numba %d.%d to shorten that",
        numba.__version__,
        *max(TESTED_NUMBA),
    )


@functools.cache
def _announce_interpreted() -> None:
    _log.warning(
        "NUMBA_DISABLE_JIT is set, so bahw is far slower, and a seed gives other numbers than "
        "with compiled kernels"
    )
