"""Opens the database, and runs transactions off the event loop."""

import asyncio
import contextlib
import contextvars
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.engine.interfaces import DBAPIConnection
from sqlalchemy.exc import DBAPIError, InterfaceError, NoSuchModuleError, OperationalError

from clscore.errors import Failure
from emt_backend.core.migrate import migrate

P = ParamSpec("P")
T = TypeVar("T")

_THREADS = 4
_SQLITE_LOCK_TIMEOUT_S = 20
_DEADLOCK_DETECTED = "40P01"
_TRIES_AFTER_DEADLOCK = 3
# A database host that goes silent must not keep a thread for ever.
_POSTGRESQL_LIMITS = {"connect_timeout": "10", "keepalives_idle": "30", "tcp_user_timeout": "60000"}


class DatabaseUnavailable(Failure):
    """The database is down, locked or full. The transaction may succeed later."""


class _Deadlock(DatabaseUnavailable):
    """PostgreSQL has undone this transaction so that another can go on."""


class Database:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._readers = ThreadPoolExecutor(_THREADS, "database-read")
        # SQLite takes one writer at a time, and a queue is fairer and quicker than its polling for the lock.
        self._writers = ThreadPoolExecutor(1 if engine.name == "sqlite" else _THREADS, "database-write")

    async def read(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await self._run(lambda connection: query(connection, *args, **kwargs), writes=False)

    async def write(
        self, change: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Returns once the change is on disk."""
        return await self._run(lambda connection: change(connection, *args, **kwargs), writes=True)

    @contextlib.contextmanager
    def transaction(self, *, writes: bool = True) -> Iterator[Connection]:
        """Blocks; for commands and threads."""
        try:
            with self._engine.connect().execution_options(writes=writes) as connection, connection.begin():
                yield connection
        except (OperationalError, InterfaceError) as error:
            is_deadlock = getattr(error.orig, "sqlstate", None) == _DEADLOCK_DETECTED
            raise (_Deadlock if is_deadlock else DatabaseUnavailable)(
                _describe(self._engine.url, error)
            ) from None

    async def _run(self, function: Callable[[Connection], T], *, writes: bool) -> T:
        def in_transaction() -> T:
            for _ in range(_TRIES_AFTER_DEADLOCK):
                with contextlib.suppress(_Deadlock), self.transaction(writes=writes) as connection:
                    return function(connection)
            with self.transaction(writes=writes) as connection:
                return function(connection)

        threads = self._writers if writes else self._readers
        context = contextvars.copy_context()  # so that a refusal is in the reader's language
        return await asyncio.get_running_loop().run_in_executor(threads, context.run, in_transaction)

    def close(self) -> None:
        self._readers.shutdown(cancel_futures=True)
        self._writers.shutdown(cancel_futures=True)
        self._engine.dispose()


@contextlib.contextmanager
def open_database(url: URL) -> Iterator[Database]:
    """Creates the tables, or brings them up to date."""
    with open_as_it_is(url) as database:
        try:
            with database.transaction() as connection:
                migrate(connection, name_of(url))
        except DBAPIError as error:
            raise Failure(_describe(url, error)) from None
        yield database


def open_as_it_is(url: URL) -> contextlib.AbstractContextManager[Database]:
    return contextlib.closing(Database(_create_engine(url)))


def _create_engine(url: URL) -> Engine:
    options: dict[str, Any] = {"pool_size": 2 * _THREADS, "hide_parameters": True}
    try:
        if url.get_backend_name() != "sqlite":
            limited = url.set(query={**_POSTGRESQL_LIMITS, **url.query})
            engine = create_engine(limited, pool_pre_ping=True, **options)
            event.listen(engine, "connect", _prepare_postgresql)
            return engine
        engine = create_engine(url, connect_args={"timeout": _SQLITE_LOCK_TIMEOUT_S}, **options)
    except (ImportError, NoSuchModuleError) as error:
        raise Failure(f"database {name_of(url)}: its driver is not installed ({error})") from None
    event.listen(engine, "connect", _prepare_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_postgresql(connection: DBAPIConnection, _record: object) -> None:
    from emt_backend.core._psycopg import TextWithoutNull  # psycopg is optional

    connection.adapters.register_dumper(str, TextWithoutNull)
    # A worker that hangs must not hold its boxes for ever.
    connection.cursor().execute("SET idle_in_transaction_session_timeout = '60s'")
    connection.commit()


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None
    # FULL, because a box forgets what we have acknowledged.
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A transaction that reads before it writes would fail if another process wrote in between.
    connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options()["writes"] else "BEGIN")


def name_of(url: URL) -> str:
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return url.set(query={}).render_as_string(hide_password=True)


def _describe(url: URL, error: DBAPIError) -> str:
    cause = str(error.orig).partition("\n")[0]
    return f"database {name_of(url)}: {cause}"
