"""The agent's memory across crashes: one SQLite file, held by one process."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from gridseam.errors import GridseamError, InputError
from gridseam.network import Record
from gridseam_agent.records import Applied, Judgement, RoundReport, SentOffer

R = TypeVar("R", bound=Record)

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
)
_PUSH_MEMORY_S = 3600  # far longer than a signature stays fresh


class StoreError(GridseamError):
    """The store cannot be read or written now."""


@dataclass(frozen=True, slots=True)
class Entry:
    """A stored setpoint without its dispatch."""

    id: str
    round: int
    revision: int
    outcome: Judgement
    starts: datetime
    ends: datetime
    issued: datetime


class Database:
    """A file, or memory if there is no path. The agents of a fleet share one."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._lock = threading.Lock()
        try:
            if path:
                path.touch(mode=0o600)
            self._connection = sqlite3.connect(path or ":memory:", timeout=2, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path} cannot be opened ({error}): choose another `state_dir`") from None
        try:
            self._migrate()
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
            else:
                remedy = f"is not a usable store ({error}): restore it, or move it away to start afresh"
            raise InputError(f"{self._path} {remedy}") from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise StoreError(f"the store {self._path} failed ({error}): check its disk") from error

    def close(self) -> None:
        with self._lock:
            self._connection.close()


class Store:
    """One participant's rows."""

    def __init__(self, database: Database, participant: str) -> None:
        self._database = database
        self._participant = participant

    def add_offer(self, offer: SentOffer, body: bytes | None) -> None:
        call = offer.call
        times = (call.starts_at.timestamp(), call.gate_at.timestamp())
        values = (self._participant, *_key(offer), call.round, *times, offer.model_dump_json())
        with self._database.transaction() as connection:
            added = connection.execute("REPLACE INTO offers VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", values)
            if body is not None:
                connection.execute("INSERT INTO uploads VALUES (?, ?)", (added.lastrowid, body))

    def update_offer(self, offer: SentOffer) -> None:
        sql = "UPDATE offers SET record = ?4 WHERE participant = ?1 AND id = ?2 AND digest = ?3"
        self._run(sql, *_key(offer), offer.model_dump_json())

    def offers(self, call_id: str) -> list[SentOffer]:
        """The answers to a call, oldest first. Only the operator's recheck makes a second."""
        sql = "SELECT record FROM offers WHERE participant = ?1 AND id = ?2 ORDER BY sequence"
        return [SentOffer.model_validate_json(record) for (record,) in self._run(sql, call_id)]

    def upload(self, offer: SentOffer) -> bytes | None:
        sql = "SELECT body FROM offers JOIN uploads ON offer = sequence"
        rows = self._run(f"{sql} WHERE participant = ?1 AND id = ?2 AND digest = ?3", *_key(offer))
        return rows[0][0] if rows else None

    def add_setpoint(self, applied: Applied, *, again: bool = False) -> None:
        """Fails for an instruction that is stored already, unless the operator had it judged `again`."""
        given, verb = applied.instruction, "REPLACE" if again else "INSERT"
        self._run(
            f"{verb} INTO setpoints VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)",
            *(given.id, given.round),
            *(moment.timestamp() for moment in (given.valid_from, given.valid_until, given.issued_at)),
            *(given.revision, applied.outcome, applied.model_dump_json()),
        )

    def update_setpoint(self, applied: Applied) -> None:
        sql = "UPDATE setpoints SET record = ?3 WHERE participant = ?1 AND id = ?2"
        self._run(sql, applied.instruction.id, applied.model_dump_json())

    def setpoint(self, instruction_id: str) -> Applied | None:
        sql = "SELECT record FROM setpoints WHERE participant = ?1 AND id = ?2"
        return self._one(Applied, sql, instruction_id)

    def setpoints_after(self, sequence: int, limit: int) -> list[tuple[int, Applied]]:
        sql = "SELECT sequence, record FROM setpoints WHERE participant = ?1 AND sequence > ?2"
        sql += " ORDER BY sequence LIMIT ?3"
        return [(row[0], Applied.model_validate_json(row[1])) for row in self._run(sql, sequence, limit)]

    def entries(self) -> list[Entry]:
        sql = (
            "SELECT id, round, revision, outcome, starts, ends, issued FROM setpoints WHERE participant = ?1"
        )
        return [Entry(row[0], row[1], row[2], row[3], *map(_moment, row[4:])) for row in self._run(sql)]

    def rounds(self) -> list[tuple[int, datetime]]:
        """The number and the start of each stored round, the latest start first."""
        sql = (
            "SELECT round, starts FROM offers WHERE participant = ?1 UNION "
            "SELECT round, starts FROM setpoints WHERE participant = ?1 ORDER BY starts DESC, round DESC"
        )
        return [(number, _moment(starts)) for number, starts in self._run(sql)]

    def report(self, number: int, starts_at: datetime | None = None) -> RoundReport | None:
        starts_at = starts_at or next((start for found, start in self.rounds() if found == number), None)
        if starts_at is None:
            return None
        where, key = "WHERE participant = ?1 AND round = ?2 AND starts = ?3", (number, starts_at.timestamp())
        offers = self._run(f"SELECT record FROM offers {where} ORDER BY sequence", *key)
        setpoints = self._run(f"SELECT record FROM setpoints {where} ORDER BY revision", *key)
        return RoundReport(
            round=number,
            starts_at=starts_at,
            offers=[SentOffer.model_validate_json(record) for (record,) in offers],
            setpoints=[Applied.model_validate_json(record) for (record,) in setpoints],
        )

    def take_push(self, instruction_id: str, signed_s: float) -> bool:
        """False for a replay: a retry by the coordinator is signed later than the attempt before."""
        self._run("DELETE FROM pushes WHERE participant = ?1 AND signed < ?2", signed_s - _PUSH_MEMORY_S)
        sql = "INSERT INTO pushes VALUES (?1, ?2, ?3) ON CONFLICT (participant, id)"
        sql += " DO UPDATE SET signed = ?3 WHERE signed < ?3"
        with self._database.transaction() as connection:
            return connection.execute(sql, (self._participant, instruction_id, signed_s)).rowcount > 0

    def note(self, key: str, record: type[R]) -> R | None:
        return self._one(record, "SELECT record FROM notes WHERE participant = ?1 AND key = ?2", key)

    def set_note(self, key: str, record: Record) -> None:
        self._run("INSERT OR REPLACE INTO notes VALUES (?1, ?2, ?3)", key, record.model_dump_json())

    def prune(self, keep_rounds: int, now: datetime) -> None:
        """Forget older rounds, but never an open one, a valid setpoint, or the last state of the stores."""
        rounds = self.rounds()
        if len(rounds) > keep_rounds:
            cut = rounds[keep_rounds - 1][1].timestamp(), now.timestamp()
            self._run(
                "DELETE FROM setpoints WHERE participant = ?1 AND starts < ?2 AND ends < ?3 "
                "AND sequence IS NOT "
                "(SELECT max(sequence) FROM setpoints WHERE participant = ?1 AND outcome = 'accepted')",
                *cut,
            )
            self._run(
                "DELETE FROM offers WHERE participant = ?1 AND starts < ?2 AND gate < ?3 AND (round, starts) "
                "NOT IN (SELECT round, starts FROM setpoints WHERE participant = ?1)",
                *cut,
            )

    def _one(self, record: type[R], sql: str, key: str) -> R | None:
        rows = self._run(sql, key)
        return record.model_validate_json(rows[0][0]) if rows else None

    def _run(self, sql: str, *values: object) -> list[Any]:
        with self._database.transaction() as connection:
            return connection.execute(sql, (self._participant, *values)).fetchall()


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _key(offer: SentOffer) -> tuple[str, str]:
    return offer.call.id, offer.digest or ""
