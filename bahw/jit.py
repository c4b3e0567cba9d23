"""Compiled kernels: built on first use, by one process at a time, and kept on disk.

A kernel is built again when its file changes, or the file of a kernel that it imports by name.
"""

import logging
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import register_jitable

if sys.platform != "win32":
    import fcntl

Function = TypeVar("Function", bound=Callable[..., Any])

LOCK_PATIENCE_S = 120.0
"""How long to wait for another process's compilation before doing it here as well."""

_log = logging.getLogger(__name__)
_compilations: list[ExitStack] = []  # under way, outermost first; numba's own lock guards it


def kernel(function: Function) -> Function:
    """Compile `function` with IEEE arithmetic, in the order written."""
    return _compiled(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """Compile `function`, letting sums be reordered and fused so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    dispatcher = numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        fastmath=fastmath,
        no_cfunc_wrapper=True,
        # A call would reach another copy of the callee on the first run than from the cache,
        # optimised differently, and a seed would give different last digits.
        forceinline=True,
    )
    if numba.config.DISABLE_JIT:
        return function
    compile_signature = dispatcher.compile
    dispatcher._cache = _SharedCache(function)

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as compilation:
            _compilations.append(compilation)
            compilation.callback(_compilations.pop)
            return compile_signature(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


class _SharedCache:
    """numba's disk cache, where a miss waits for any process that is compiling the same file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._disk = _open_cache(function)
        self.cache_path = self._disk.cache_path if self._disk else None
        self.sources = _imported_sources(function)
        if self._disk is not None:  # numba itself would watch only the defining file
            index = self._disk._cache_file
            own = index._source_stamp
            index._source_stamp = (own, self.sources) if self.sources else own
            self.sources = self.sources | {self._module: own}

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = self._load(signature, context)
        if loaded is None and len(_compilations) == 1:  # an inner kernel shares the outer's turn
            if self.cache_path is not None:
                _compilations[0].enter_context(_turn(Path(self.cache_path), self._module))
                loaded = self._load(signature, context)
            if loaded is None:
                _announce(_package(self._module), self.cache_path is not None)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk is None:
            return
        try:
            self._disk.save_overload(signature, compiled)
        except OSError as error:
            _log.warning("cannot keep compiled code in %s: %s", self.cache_path, error.strerror)

    def _load(self, signature: Any, context: Any) -> Any:
        if self._disk is None:
            return None
        try:
            # `load_overload` would first import all that compiling needs, which takes 0.2 s.
            rtsys.initialize(context)
            return self._disk._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):  # cut short, by a power failure say
            with suppress(OSError):
                self._disk.flush()
            return None


def _imported_sources(function: Callable[..., Any]) -> dict[str, object]:
    """By module, numba's stamps of the other files whose kernels `function` may call."""
    sources: dict[str, object] = {}
    for value in function.__globals__.values():
        if isinstance(value, Dispatcher) and isinstance(
            kept := vars(value)["_cache"], _SharedCache
        ):
            sources |= kept.sources
    sources.pop(function.__module__, None)
    return sources


def _open_cache(function: Callable[..., Any]) -> Any:
    """A cache where numba would put it, else in a private temporary folder, else None."""
    with suppress(RuntimeError):
        return FunctionCache(function)
    chosen = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return FunctionCache(function)
    except (OSError, RuntimeError):
        return None
    finally:
        numba.config.CACHE_DIR = chosen


def _private_folder() -> Path:
    """A temporary folder that only this user can write, since what is in it gets executed."""
    user = os.getuid() if sys.platform != "win32" else 0
    folder = Path(tempfile.gettempdir()) / f"bahw-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    shared = sys.platform != "win32" and status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if shared or status.st_uid != user or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(f"{folder} is open to other users")
    return folder


def _package(module: str) -> str:
    return module.rpartition(".")[0] or module


@cache
def _announce(module: str, kept: bool) -> None:
    if kept:
        _log.warning("compiling %s; this takes some seconds, on the first run only", module)
    else:
        _log.warning(
            "compiling %s, with nowhere to keep the result; "
            "set NUMBA_CACHE_DIR to a folder you can write",
            module,
        )


@contextmanager
def _turn(folder: Path, module: str) -> Iterator[None]:
    """Hold the module's lock file. Without one, compiling twice is the only harm."""
    with ExitStack() as held:
        with suppress(OSError):
            _wait_for(held.enter_context((folder / f"{module}.lock").open("a")), module)
        yield


def _wait_for(lock: IO[str], module: str) -> None:
    if _take(lock):
        return
    _announce_wait(_package(module))
    deadline = time.monotonic() + LOCK_PATIENCE_S
    while not _take(lock) and time.monotonic() < deadline:
        time.sleep(0.05)


@cache
def _announce_wait(module: str) -> None:
    _log.info("waiting for another process to compile %s", module)


def _take(lock: IO[str]) -> bool:
    if sys.platform != "win32":
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def inline(function: Function) -> Function:
    """A few lines that only kernels call, compiled into each of them."""
    return cast(Function, register_jitable(forceinline=True, **_ROUTINE)(function))


def routine(function: Function) -> Function:
    """A function that only kernels call. It compiles faster than one, but cannot allocate."""
    return cast(Function, register_jitable(**_ROUTINE)(function))


_ROUTINE = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "_nrt": False,
}
