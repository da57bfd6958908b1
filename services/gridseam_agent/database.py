"""The agent's memory across crashes: one SQLite file, held by one process."""

import itertools
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridseam.core.errors import GridseamError, InputError

# Entry n takes the schema from version n to n + 1. Released entries never change.
# A round is its number and its start: a coordinator with a new database counts from 1 again.
_MIGRATIONS = (
    """
    CREATE TABLE offers (
        sequence INTEGER PRIMARY KEY,
        participant TEXT NOT NULL, id TEXT NOT NULL, digest TEXT NOT NULL, round INTEGER NOT NULL,
        starts REAL NOT NULL, gate REAL NOT NULL, record TEXT NOT NULL, UNIQUE (participant, id, digest));
    CREATE TABLE uploads (offer INTEGER PRIMARY KEY REFERENCES offers ON DELETE CASCADE, body BLOB NOT NULL);
    CREATE TABLE setpoints (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        participant TEXT NOT NULL, id TEXT NOT NULL, round INTEGER NOT NULL, starts REAL NOT NULL,
        ends REAL NOT NULL, issued REAL NOT NULL, revision INTEGER NOT NULL, outcome TEXT NOT NULL,
        record TEXT NOT NULL, UNIQUE (participant, id));
    CREATE TABLE pushes (
        participant TEXT NOT NULL, id TEXT NOT NULL, signed REAL NOT NULL, PRIMARY KEY (participant, id));
    CREATE TABLE notes (
        participant TEXT NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL, PRIMARY KEY (participant, key));
    """,
    "",  # the records gained fields, which version 1 refuses
    """
    ALTER TABLE setpoints ADD COLUMN stays INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE uploads ADD COLUMN warm BLOB;
    """,
)
_LEAST_ROOM_BYTES = 256 * 1024


class StoreError(GridseamError):
    """The store cannot be read or written now."""


class StoreFile:
    """A file, or memory if there is no path. The agents of a fleet share one."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._lock = threading.Lock()
        self.problem: str | None = None  # from a failure until `recover` succeeds
        self._wanted_bytes = _LEAST_ROOM_BYTES
        try:
            if path:
                path.touch(mode=0o600)
            self._connection = sqlite3.connect(path or ":memory:", timeout=2, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path} cannot be opened ({error}): choose another `state_dir`") from None
        try:
            self._migrate()
            last = self.run("SELECT seq FROM sqlite_sequence WHERE name = 'setpoints'")
            self.sequences = itertools.count(last[0][0] + 1 if last else 1)
        except BaseException:
            self._connection.close()
            raise

    def _migrate(self) -> None:
        try:
            # The lock lasts as long as the process, so two agents can never apply from one store.
            self._connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
                "BEGIN EXCLUSIVE; COMMIT;"
            )
            (version,) = self._connection.execute("PRAGMA user_version").fetchone()
            if version > len(_MIGRATIONS):
                raise InputError(f"{self._path} was written by a newer gridseam: upgrade this one")
            for number, script in enumerate(_MIGRATIONS[version:], version + 1):
                self._connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                remedy = "is in use by another agent: stop that one, or give each its own `state_dir`"
            elif error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                remedy = f"cannot be written ({error}): free space on its disk"
            else:
                remedy = f"is not a usable store ({error}): restore it, or move it away to start afresh"
            raise InputError(f"{self._path} {remedy}") from None

    @contextmanager
    def transaction(self, size: int = 0) -> Iterator[sqlite3.Connection]:
        """`size`: the bytes that it adds, if they are many."""
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            self._wanted_bytes = max(self._wanted_bytes, size)
            raise self._failure(str(error)) from error

    def run(self, sql: str, *values: object) -> list[Any]:
        with self.transaction() as connection:
            return connection.execute(sql, values).fetchall()

    def check_room(self) -> None:
        """A small write may still fit on a full disk, and the next offer not."""
        with suppress(OSError):
            if self._path and shutil.disk_usage(self._path.parent).free < _LEAST_ROOM_BYTES:
                raise self._failure("its disk is full")

    def recover(self) -> None:
        """Raises unless the store takes as much as it last refused."""
        self.check_room()
        self.run("REPLACE INTO notes VALUES ('', 'room', zeroblob(?))", self._wanted_bytes)
        self.run("DELETE FROM notes WHERE participant = ''")
        self.problem, self._wanted_bytes = None, _LEAST_ROOM_BYTES

    def _failure(self, cause: str) -> StoreError:
        self.problem = (
            f"The store {self._path} failed ({cause}): free space on its disk, or repair it. Until then "
            "calls are declined, and setpoints are followed from memory."
        )
        return StoreError(self.problem)

    def close(self) -> None:
        with self._lock:
            self._connection.close()
