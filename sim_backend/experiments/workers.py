"""Running trials in other processes: on the local cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import types
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle

from bahw.errors import BahwError, InputError, RunError

CONNECT_TIMEOUT_S = 10

Result = TypeVar("Result")

_log = logging.getLogger(__name__)


class Workers(ABC):
    """Runs tasks somewhere else. Closing abandons those that are still running."""

    @abstractmethod
    def count(self) -> int:
        """How many tasks can run at once just now."""

    @abstractmethod
    def submit(self, task: Callable[[], Result]) -> "Future[Result]": ...

    @abstractmethod
    def result(self, future: "Future[Result]") -> Result:
        """A finished task's result, or an error that a user can act on."""

    @abstractmethod
    def close(self) -> None: ...


def local_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers(Workers):
    """Processes on this host. They end with their parent, however it ends."""

    def __init__(self, processes: int) -> None:
        self._processes = processes
        context = multiprocessing.get_context("spawn")
        self._stop, self._alive = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(processes, context, _serve_until_closed, (self._stop,))

    def count(self) -> int:
        return self._processes

    def submit(self, task: Callable[[], Result]) -> "Future[Result]":
        try:
            pickled = cloudpickle.dumps(task)  # it takes what a script or a notebook defines
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(
                f"the scheme cannot be sent to other processes ({error}); move it into a module, "
                "or ask for one worker"
            ) from error
        with self._reporting(), _interrupts_held(), _script_hidden():
            return self._pool.submit(_run_pickled, pickled)

    def result(self, future: "Future[Result]") -> Result:
        with self._reporting():
            return future.result()

    def close(self) -> None:
        self._alive.close()
        self._pool.shutdown()
        self._stop.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BrokenProcessPool as error:
            raise RunError(
                "a worker process died, perhaps for want of memory; run again with fewer --workers"
            ) from error


def _run_pickled(pickled: bytes) -> Any:
    return pickle.loads(pickled)()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A process started in here does not run the user's script again, so that needs no guard."""
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _serve_until_closed(pipe: Any) -> None:
    def wait_and_leave() -> None:
        pipe.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_leave, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in here inherits the mask, so Ctrl-C cannot catch it mid-import."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class ClusterWorkers(Workers):
    """The workers of a Dask scheduler, which reruns the tasks of any worker that dies."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask; install it with: pip install 'dask[distributed]'"
            ) from error
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        self._had_workers = True
        dask: Any = distributed
        try:
            self._client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address!r} is not usable ({error}); write it as tcp://HOST:8786"
            ) from error
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"no Dask scheduler answered at {address} within {CONNECT_TIMEOUT_S} s; start "
                "one with `dask scheduler`, or leave --scheduler out to use the local cores"
            ) from error
        self._executor = self._client.get_executor(pure=False)

    def count(self) -> int:
        with self._reporting():
            threads: int = sum(self._client.nthreads(callback_timeout=60).values())
        if self._had_workers and not threads:
            _log.warning("waiting for workers; start some with `dask worker %s`", self._address)
        self._had_workers = threads > 0
        return threads

    def submit(self, task: Callable[[], Result]) -> "Future[Result]":
        with self._reporting():
            future: Future[Result] = self._executor.submit(task)
        return future

    def result(self, future: "Future[Result]") -> Result:
        with self._reporting():
            return future.result()

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BahwError:
            raise
        except Exception as error:  # Dask has no common base for its errors
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise RunError(
                f"the cluster at {self._address} failed ({cause}); check that the scheduler is "
                "up and that it and its workers have this version of bahw, then run again"
            ) from error
