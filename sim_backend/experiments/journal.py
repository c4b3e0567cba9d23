"""Finished trials on disk, so that an interrupted run resumes."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bahw.errors import BahwError, InputError, RunError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"bahw")

_log = logging.getLogger(__name__)


class Journal:
    """An SQLite file of records, each filed under an experiment's fingerprint and a trial number.

    A record is committed before the next is awaited, so a killed process loses none, and other
    settings have other fingerprints, so they never meet.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reporting(InputError):
            self._database = sqlite3.connect(path, timeout=60)
            try:
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    def read(self, fingerprint: str, trials: int) -> dict[int, bytes]:
        """The records of those of the first `trials` trials that are finished."""
        query = "SELECT trial, record FROM trials WHERE experiment = ? AND trial < ?"
        with self._reporting(InputError):
            return dict(self._database.execute(query, (fingerprint, trials)))

    def write(self, fingerprint: str, records: dict[int, bytes]) -> None:
        rows = [(fingerprint, trial, record) for trial, record in records.items()]
        with self._reporting(RunError), self._database:
            self._database.executemany("INSERT OR REPLACE INTO trials VALUES (?, ?, ?)", rows)

    def forget(self, fingerprints: Iterable[str]) -> None:
        """Drop the experiments whose results are safely written elsewhere."""
        with self._reporting(RunError), self._database:
            self._database.executemany(
                "DELETE FROM trials WHERE experiment = ?", [(each,) for each in fingerprints]
            )

    def close(self) -> None:
        """Let go of the file, and remove it if it holds nothing."""
        try:
            empty = not self._value("SELECT EXISTS (SELECT 1 FROM trials)")
        except sqlite3.Error:
            empty = False
        self._database.close()
        if empty:
            self.path.unlink(missing_ok=True)
        else:
            _log.info(
                "%s keeps an unfinished run; repeat it with the same code to resume",
                self.path,
            )

    def _prepare(self) -> None:
        if not self._value("SELECT count(*) FROM sqlite_master"):
            self._database.executescript(f"""
                BEGIN IMMEDIATE;
                PRAGMA application_id = {APPLICATION_ID};
                PRAGMA user_version = {VERSION};
                CREATE TABLE IF NOT EXISTS trials (
                    experiment TEXT, trial INTEGER, record BLOB, PRIMARY KEY (experiment, trial)
                ) WITHOUT ROWID;
                COMMIT;
            """)
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self.path} is not a journal of trials; move it, or change --out")
        if (version := self._value("PRAGMA user_version")) > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this bahw reads {VERSION}; "
                "upgrade bahw, or delete the file to start again"
            )

    def _value(self, query: str) -> int:
        return int(self._database.execute(query).fetchone()[0])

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
