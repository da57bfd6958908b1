"""Transactions on SQLite or PostgreSQL, each on a thread, so that the event loop never waits for a disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from gridseam.core.errors import InputError
from gridseam_coordinator.signals import Bell, Topic
from gridseam_coordinator.store.batching import BATCH, Batcher, read_together, write_alone, write_together
from gridseam_serving.problems import outage
from gridseam_serving.sqlite import claim, sqlite_engine

P = ParamSpec("P")
T = TypeVar("T")

_READERS = 2
_POSTGRES_WRITERS = 4
_MIGRATION_LOCK = 0x67726964
_IDLE_LIMIT = "idle_in_transaction_session_timeout"
_READ_ONLY = "25006"
_FORMS = "write sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"


def notify(connection: Connection, *topics: Topic) -> None:
    """Ring these bells once this transaction has committed."""
    connection.info.setdefault("topics", set()).update(topics)


def require_writable(connection: Connection) -> None:
    """Inside `read`: fail as in an outage if PostgreSQL has become a standby, or read-only."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("DELETE FROM state WHERE false")


class Database:
    """Opening it brings the schema up to date."""

    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.file = Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        self.bells = {topic: Bell() for topic in Topic}
        self._lock = claim(self.file) if self.file else None
        if self.file:
            self._writer, reader = sqlite_engine(self.file), sqlite_engine(self.file, writer=False)
            self._writing = Batcher(self._writer, write_together, 1, BATCH)
        else:
            self._writer = _postgres_engine(self.url, _POSTGRES_WRITERS, "READ COMMITTED")
            reader = _postgres_engine(self.url, _READERS, "REPEATABLE READ")
            self._writing = Batcher(self._writer, write_alone, _POSTGRES_WRITERS, 1)
        self._reading = Batcher(reader, read_together, _READERS, BATCH)
        shown = self.file or self.url.set(query={}).render_as_string(hide_password=True)
        try:
            self.write_now(migrate)
        except DBAPIError as error:
            self.close()
            raise InputError(
                f"the database {shown} cannot be used ({outage(error)}): check its URL"
            ) from None
        except CommandError:
            self.close()
            raise InputError(
                f"the database {shown} was written by a newer gridseam or another program: "
                "upgrade gridseam, or name another database"
            ) from None

    async def read(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Call `work(connection, ...)` on one consistent view of the database."""
        result: T = await self._reading.submit(lambda connection: work(connection, *args, **kwargs))
        return result

    async def write(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Call `work(connection, ...)` in a transaction. It is on disk when this returns."""

        def run(connection: Connection) -> tuple[T, set[Topic]]:
            return work(connection, *args, **kwargs), connection.info.pop("topics", set())

        result: T
        result, topics = await self._writing.submit(run)
        for topic in topics:
            self.bells[topic].ring()
        return result

    def write_now(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`write` on the calling thread, for use before the service starts."""
        with self._writer.begin() as connection:
            return work(connection, *args, **kwargs)

    def close(self) -> None:
        self._reading.close()
        self._writing.close()
        if self._lock:
            self._lock.close()


def migrate(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":  # replicas may start together
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    command.upgrade(config, "head")


def _parse(url: str) -> URL:
    try:
        parsed = make_url(url) if "://" in url else URL.create("sqlite", database=url)
    except (ArgumentError, ValueError):
        raise InputError(f"the database URL is malformed: {_FORMS}") from None
    backend = parsed.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InputError(f"a {backend} database is not supported: {_FORMS}")
    if parsed.host or parsed.database in (None, "", ":memory:"):
        raise InputError(f"the database must be a file, so that a submission outlives a crash: {_FORMS}")
    return parsed


def _postgres_engine(url: URL, connections: int, isolation: str) -> Engine:
    defaults: dict[str, object] = {
        "connect_timeout": 5,
        "keepalives_idle": 10,
        "keepalives_interval": 5,
        "tcp_user_timeout": 30_000,
        "application_name": "gridseam",
        "client_encoding": "utf8",
        "target_session_attrs": "read-write",
    }
    try:
        engine = create_engine(
            url,
            pool_size=connections,
            max_overflow=0,
            pool_pre_ping=True,
            hide_parameters=True,
            isolation_level=isolation,
            connect_args={key: value for key, value in defaults.items() if key not in url.query},
        )
    except ImportError:
        raise InputError("PostgreSQL needs its driver: pip install 'gridseam[postgres]'") from None
    # A replica that freezes inside a transaction must not keep its row locks.
    idle_limit = None if _IDLE_LIMIT in str(url.query.get("options")) else f"{_IDLE_LIMIT} = '60s'"

    @event.listens_for(engine, "connect", insert=True)
    def set_up_session(driver: Any, _: object) -> None:
        # A pooler such as PgBouncer makes up the process id, and may run each transaction in another
        # session. Neither a prepared statement nor a setting can then outlive its transaction.
        if driver.execute("SELECT pg_backend_pid()").fetchone() != (driver.info.backend_pid,):
            driver.prepare_threshold = None
        elif idle_limit:
            driver.execute(f"SET {idle_limit}")
        driver.commit()

    @event.listens_for(engine, "begin")
    def set_up_transaction(connection: Connection) -> None:
        driver: Any = connection.connection.driver_connection
        if idle_limit and driver.prepare_threshold is None:
            connection.exec_driver_sql(f"SET LOCAL {idle_limit}")

    @event.listens_for(engine, "handle_error")
    def leave_a_standby(context: ExceptionContext) -> None:
        if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
            context.is_disconnect = True  # new connections may find the primary
            raise OperationalError(None, None, context.original_exception)

    return engine
