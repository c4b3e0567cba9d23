"""Finished trials on disk, so that an interrupted run resumes."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from bahw.errors import BahwError, InputError, RunError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"bahw")
_ATTEMPTS = 3
_AFTER_REMOVAL = ("SQLITE_READONLY_DBMOVED", "SQLITE_IOERR_FSTAT", "SQLITE_IOERR_DELETE_NOENT")

T = TypeVar("T")

_log = logging.getLogger(__name__)


class Journal:
    """An SQLite file of records, each filed under an experiment's fingerprint and a trial number.

    A record is committed before the next is awaited, so a killed process loses none, and other
    settings have other fingerprints, so they never meet. Several runs may share the file. One
    that finds it empty at its end removes it, so each use opens it afresh.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._use(InputError, lambda database: None)

    def read(self, fingerprint: str, trials: int) -> dict[int, bytes]:
        """The records of those of the first `trials` trials that are finished."""
        query = "SELECT trial, record FROM trials WHERE experiment = ? AND trial < ?"
        found = self._use(
            InputError, lambda db: db.execute(query, (fingerprint, trials)).fetchall()
        )
        return dict(found)

    def write(self, fingerprint: str, records: dict[int, bytes]) -> None:
        rows = [(fingerprint, trial, record) for trial, record in records.items()]
        query = "INSERT OR REPLACE INTO trials VALUES (?, ?, ?)"
        self._use(RunError, lambda database: database.executemany(query, rows))

    def forget(self, fingerprints: Iterable[str]) -> None:
        """Drop the experiments whose results are safely written elsewhere."""
        query, rows = "DELETE FROM trials WHERE experiment = ?", [(each,) for each in fingerprints]
        self._use(RunError, lambda database: database.executemany(query, rows))

    def close(self) -> None:
        """Remove the file if it holds nothing."""
        with suppress(BahwError, OSError):
            self._use(RunError, self._remove_if_empty)

    def _remove_if_empty(self, database: sqlite3.Connection) -> None:
        """Under the lock, so that no other run writes between the look and the removal."""
        if _value(database, "SELECT EXISTS (SELECT 1 FROM trials)"):
            _log.info(
                "%s keeps an unfinished run; repeat it with the same code to resume", self.path
            )
        else:
            self.path.unlink(missing_ok=True)

    def _use(self, failure: type[BahwError], act: Callable[[sqlite3.Connection], T]) -> T:
        """One transaction, which is tried again if another run removed the file meanwhile."""
        with self._reporting(failure):
            for _ in range(_ATTEMPTS - 1):
                try:
                    return self._transact(act)
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorname not in _AFTER_REMOVAL:
                        raise
            return self._transact(act)

    def _transact(self, act: Callable[[sqlite3.Connection], T]) -> T:
        with closing(sqlite3.connect(self.path, timeout=60)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            self._prepare(database)
            return act(database)

    def _prepare(self, database: sqlite3.Connection) -> None:
        if not _value(database, "SELECT count(*) FROM sqlite_master"):
            database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.execute("""
                CREATE TABLE trials (
                    experiment TEXT, trial INTEGER, record BLOB, PRIMARY KEY (experiment, trial)
                ) WITHOUT ROWID
            """)
        if _value(database, "PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self.path} is not a journal of trials; move it, or change --out")
        if (version := _value(database, "PRAGMA user_version")) > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this bahw reads {VERSION}; "
                "upgrade bahw, or delete the file to start again"
            )

    @contextmanager
    def _reporting(self, failure: type[BahwError]) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise failure(
                f"cannot keep finished trials in {self.path} ({error}); "
                "check that its folder is writable and has room, or change --out"
            ) from error
        except sqlite3.Error as error:
            raise failure(
                f"{self.path} is not a sound journal of trials ({error}); "
                "delete it to start again, or change --out"
            ) from error


def _value(database: sqlite3.Connection, query: str) -> int:
    return int(database.execute(query).fetchone()[0])
