"""numba's disk cache, made safe to share between processes. Only for the versions tested."""

import gc
import logging
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from bahw.jit.locks import package_of, private_folder, turn

_log = logging.getLogger(__name__)


def share_cache(dispatcher: Any) -> Callable[..., Any]:
    """Keep what `dispatcher` compiles, and let one process at a time compile it."""
    compile_signature = dispatcher.compile
    shared = dispatcher._cache = _SharedCache(dispatcher.py_func)

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, shared.compilation:
            return compile_signature(signature)

    dispatcher.compile = compile_in_turn
    return cast(Callable[..., Any], dispatcher)


class _SharedCache:
    """A miss waits for any process that is compiling the same file, and then looks again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._disk = _open_cache(function)
        self.cache_path = self._disk.cache_path if self._disk else None
        self.compilation = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = self._load(signature, context)
        if loaded is None and self.cache_path is not None:
            self.compilation.enter_context(turn(Path(self.cache_path), self._module))
            loaded = self._load(signature, context)
        if loaded is None:
            _announce(package_of(self._module), self.cache_path is not None)
            if gc.isenabled():  # the compiler makes millions of objects, and keeps most
                gc.disable()
                self.compilation.callback(_resume_collecting)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk is None:
            return
        try:
            self._disk.save_overload(signature, compiled)
            self._remove_stale()
        except OSError as error:
            _log.warning("cannot keep compiled code in %s: %s", self.cache_path, error.strerror)

    def _remove_stale(self) -> None:
        """The files of this kernel under other fingerprints, for this version of Python."""
        current = self._disk._impl.filename_base  # file.kernel.fingerprint-line.py311
        kernel, _, python = current.rsplit(".", 2)
        for path in Path(self._disk.cache_path).glob(f"{kernel}.*.{python}*.nb[ic]"):
            if not path.name.startswith(current):
                path.unlink(missing_ok=True)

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


def _resume_collecting() -> None:
    """The compiler's objects go straight to the oldest generation, and so are not searched now."""
    if not gc.get_freeze_count():  # or the program's own frozen objects would thaw
        gc.freeze()
        gc.unfreeze()
    gc.enable()


def _open_cache(function: Callable[..., Any]) -> Any:
    """A cache where numba would put it, else in a private temporary folder, else None."""
    with suppress(RuntimeError):
        return FunctionCache(function)
    chosen = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(private_folder())
        return FunctionCache(function)
    except (OSError, RuntimeError):
        return None
    finally:
        numba.config.CACHE_DIR = chosen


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
