"""SQLite, set up so that a commit survives a power cut."""

import sqlite3
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, DateTime, Dialect, Engine, TypeDecorator, create_engine, event

from gridseam.core.errors import InputError

_BUSY_S = 30
_READERS = 4


class UtcDateTime(TypeDecorator[datetime]):
    """SQLite drops a time zone without converting, so every moment is stored and read as UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)

    # SQLAlchemy's own format for SQLite, in a quarter of its time.
    def bind_processor(self, dialect: Dialect) -> Any:
        return _as_text if dialect.name == "sqlite" else super().bind_processor(dialect)

    def result_processor(self, dialect: Dialect, coltype: Any) -> Any:
        return _from_text if dialect.name == "sqlite" else super().result_processor(dialect, coltype)


@lru_cache(maxsize=64)  # the rows of one statement often share their moments
def _in_utc(moment: datetime) -> str:
    return moment.isoformat(" ", "microseconds").removesuffix("+00:00")


def _as_text(moment: datetime | None) -> str | None:
    return None if moment is None else _in_utc(moment.astimezone(UTC))


def _from_text(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(f"{text}+00:00")


def sqlite_engine(path: Path, writer: bool = True) -> Engine:
    """The one connection that writes, or a few that only read and never wait for it.

    One writer also keeps clear of a rare WAL corruption in SQLite before 3.51.3.
    """
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        pool_size=1 if writer else _READERS,
        max_overflow=0,
        hide_parameters=True,
        connect_args={"timeout": _BUSY_S, "isolation_level": None},
    )
    pragmas = ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON") if writer else ("query_only=ON",)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        driver: Any = connection.connection.driver_connection
        try:
            driver.execute("BEGIN IMMEDIATE" if writer else "BEGIN")
        except sqlite3.Error:  # again, the slow way, so that SQLAlchemy reports it as it does any other
            connection.exec_driver_sql("BEGIN IMMEDIATE" if writer else "BEGIN")

    return engine


def claim(path: Path) -> sqlite3.Connection:
    """Become the only process that uses this database, until the returned lock is closed or the process dies.

    A new database is readable by its owner only.
    """
    lock = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch(mode=0o600)
        # A second, empty database is a lock that works wherever SQLite does.
        lock = sqlite3.connect(
            f"{path.resolve()}-lock", timeout=2, isolation_level=None, check_same_thread=False
        )
        lock.execute("PRAGMA journal_mode=OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if lock:
            lock.close()
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{path} is in use by another process: stop that one, or use another file"
            ) from None
        raise InputError(f"{path} cannot be opened ({error}): choose a place that you can write to") from None
    return lock
