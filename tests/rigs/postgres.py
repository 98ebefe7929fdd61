"""Which database a backend test gets, and one real PostgreSQL for the run, started on first use.

Tests marked `both_databases` run on SQLite and on PostgreSQL; `--postgresql` moves all others there too.
"""

import atexit
import contextlib
import functools
import itertools
from pathlib import Path

import psycopg
from sqlalchemy import make_url, text

from clslab.fleet.postgres import find_postgres, running_postgres
from emt_backend.core.database import open_database
from tests.support import program

kind = "sqlite"
"""Set by the fixture `database_kind`."""

_numbers = itertools.count()


@functools.cache
def postgres():
    if find_postgres() is None:
        program("initdb")  # skips, or fails in CI
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(running_postgres())


@functools.cache
def _template():
    """It sorts and tells the time as a German server does, and unlike SQLite."""
    url = make_url(postgres().new_database())
    _execute(url, "CREATE DATABASE german TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'de-DE'")
    _execute(url, "ALTER ROLE CURRENT_USER SET timezone = 'Europe/Berlin'")
    return url


def _execute(url, statement):
    address = url.set(drivername="postgresql").render_as_string(hide_password=False)
    with psycopg.connect(address, autocommit=True) as connection:
        connection.execute(statement)


def postgres_url():
    """Of a new, empty database."""
    name = f"test{next(_numbers)}"
    _execute(_template(), f"CREATE DATABASE {name} TEMPLATE german")
    return _template().set(database=name).render_as_string(hide_password=False)


@functools.cache
def _postgres_url_of(_folder):
    return postgres_url()


def database_in(folder):
    """A URL of the current kind, the same for each call with this folder."""
    return _postgres_url_of(folder) if kind == "postgresql" else f"sqlite:///{folder}/backend.sqlite"


def stored_bytes(url):
    """All that a reader of the database could find."""
    if url.get_backend_name() == "sqlite":
        file = Path(url.database)
        return b"".join(path.read_bytes() for path in file.parent.glob(f"{file.name}*"))
    with open_database(url) as database, database.transaction() as connection:
        return connection.scalar(text("SELECT schema_to_xml('public', true, false, '')::text")).encode()


@contextlib.contextmanager
def unreachable(url):
    """An outage of this one database."""
    _execute(_template(), f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS false")
    _execute(
        _template(),
        f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{url.database}'",
    )
    yield
    _execute(_template(), f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS true")
