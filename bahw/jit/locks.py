"""File locks that keep processes from compiling the same thing at the same time."""

import logging
import os
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl

LOCK_TIMEOUT_S = 120.0
"""How long to wait for another process's compilation before doing it here as well."""

_log = logging.getLogger(__name__)


@contextmanager
def claim(job: str) -> Iterator[bool]:
    """Whether this process is the only one at `job`. It never waits."""
    with ExitStack() as held:
        alone = False
        with suppress(OSError):
            alone = _take(held.enter_context((private_folder() / f"{job}.lock").open("a")))
        yield alone


def private_folder() -> Path:
    """A temporary folder that only this user can write, since what is in it gets executed."""
    user = os.getuid() if sys.platform != "win32" else 0
    folder = Path(tempfile.gettempdir()) / f"bahw-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    shared = sys.platform != "win32" and status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if shared or status.st_uid != user or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(f"{folder} is open to other users")
    return folder


def package_of(module: str) -> str:
    return module.rpartition(".")[0] or module


@contextmanager
def turn(folder: Path, module: str) -> Iterator[None]:
    """Hold the module's lock file. Without one, compiling twice is the only harm."""
    with ExitStack() as held:
        with suppress(OSError):
            _wait_for(held.enter_context((folder / f"{module}.lock").open("a")), module)
        yield


def _wait_for(lock: IO[str], module: str) -> None:
    if _take(lock):
        return
    _announce_wait(package_of(module))
    deadline = time.monotonic() + LOCK_TIMEOUT_S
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
