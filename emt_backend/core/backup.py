"""A backup is a gzipped SQLite database, whichever database it came from or goes to."""

import contextlib
import gzip
import os
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from sqlalchemy import (
    JSON,
    URL,
    Connection,
    MetaData,
    NullPool,
    Row,
    Table,
    Text,
    cast,
    create_engine,
    delete,
    func,
    insert,
    select,
    text,
)
from sqlalchemy.exc import DBAPIError

from clscore.errors import Failure, InputError
from emt_backend.core.database import name_of, open_as_it_is
from emt_backend.core.migrate import migrate, revisions_of

_GZIP, _SQLITE = b"\x1f\x8b", b"SQLite format 3\0"

_ROWS_AT_ONCE = 500


def write_backup(url: URL, target: Path) -> None:
    """Of one moment, while the backend runs. The file appears only when it is whole."""
    if target.exists():
        raise InputError(f"{target}: exists already; give a new name")
    if not target.parent.is_dir():
        raise InputError(f"{target.parent}: is not a folder")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".unfinished-") as folder:
        plain, packed = Path(folder, "plain"), Path(folder, "packed")
        with _explained(f"database {name_of(url)}"):
            _snapshot(url, plain)
        packed.touch(0o600)
        with plain.open("rb") as source, packed.open("wb") as file:
            with gzip.GzipFile("", "wb", 3, file) as packing:
                shutil.copyfileobj(source, packing)
            file.flush()
            os.fsync(file.fileno())
        packed.replace(target)


def _snapshot(url: URL, plain: Path) -> None:
    nothing = Failure(f"database {name_of(url)}: the backend has not used it, so there is nothing to back up")
    is_sqlite = url.get_backend_name() == "sqlite"
    if is_sqlite and not Path(str(url.database)).exists():
        raise nothing
    with open_as_it_is(url) as database, database.transaction(writes=False) as source:
        if not is_sqlite:
            source.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"))
        if not (revisions := revisions_of(source)):
            raise nothing
        if not is_sqlite:
            with _scratch(plain) as copy:
                migrate(copy, name_of(url), revisions)
                copy_to_sqlite(source, copy)
            return
    with contextlib.closing(sqlite3.connect(str(url.database))) as direct:
        direct.execute("VACUUM INTO ?", [str(plain)])


def restore_backup(backup: Path, url: URL, scratch_dir: Path) -> None:
    """All or nothing, into a database that the backend has not used."""
    with open_as_it_is(url) as database, tempfile.TemporaryDirectory(dir=scratch_dir) as folder:
        place = f"database {name_of(url)}"
        with _explained(place), database.transaction(writes=False) as target:
            _require_unused(target, place)
        plain = Path(folder, "plain")
        _unpack(backup, plain)
        _check_and_migrate(backup, plain)
        with _explained(place):
            if url.get_backend_name() == "sqlite":
                with (
                    contextlib.closing(sqlite3.connect(plain)) as source,
                    contextlib.closing(sqlite3.connect(str(url.database))) as direct,
                ):
                    source.backup(direct)
            else:
                with database.transaction() as target, _scratch(plain) as copy:
                    _require_unused(target, place)
                    migrate(target, name_of(url))
                    copy_to_postgresql(copy, target)


def _require_unused(target: Connection, place: str) -> None:
    if revisions_of(target):
        way = "move the file away" if target.dialect.name == "sqlite" else "name a new, empty database"
        raise Failure(f"{place}: is in use, and a restore overwrites nothing; stop the backend and {way}")


def _unpack(backup: Path, plain: Path) -> None:
    """Also takes one that a download has unpacked."""
    try:
        file = backup.open("rb")
    except OSError as error:
        raise InputError(f"{backup}: cannot be read: {error.strerror}") from None
    with file, plain.open("wb") as target:
        source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        try:
            if source.read(len(_SQLITE)) != _SQLITE:
                raise InputError(f"{backup}: is not a backup of the backend")
            target.write(_SQLITE)
            shutil.copyfileobj(source, target)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{backup}: is damaged: {error}") from None


def _check_and_migrate(backup: Path, plain: Path) -> None:
    with _explained(f"{backup}: is damaged", InputError), _scratch(plain) as copy:
        if (verdict := copy.scalar(text("PRAGMA integrity_check(1)"))) != "ok":
            raise InputError(f"{backup}: is damaged: {' '.join(verdict.split())}")
        if not revisions_of(copy):
            raise InputError(f"{backup}: is not a backup of the backend")
        migrate(copy, str(backup))


@contextlib.contextmanager
def _scratch(path: Path) -> Iterator[Connection]:
    with create_engine(URL.create("sqlite", database=str(path)), poolclass=NullPool).begin() as connection:
        connection.execute(text("PRAGMA synchronous = OFF"))
        yield connection


@contextlib.contextmanager
def _explained(place: str, failure: type[Failure] = Failure) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
        raise failure(f"{place}: {cause}") from None


def copy_to_sqlite(source: Connection, target: Connection) -> None:
    for table in _emptied(target, _tables(target)):
        for rows in _read(source, table):
            target.execute(insert(table), [row._asdict() for row in rows])


def copy_to_postgresql(source: Connection, target: Connection) -> None:
    quote = target.dialect.identifier_preparer.quote
    for table in _emptied(target, _tables(source)):
        statement = f"COPY {quote(table.name)} ({', '.join(map(quote, table.columns.keys()))}) FROM STDIN"
        try:
            with target.connection.cursor().copy(statement) as copy:
                for row in chain.from_iterable(_read(source, table)):
                    copy.write_row(row)
        except target.dialect.loaded_dbapi.Error as error:
            raise DBAPIError(statement, None, error) from None
        for key in table.primary_key:
            if sequence := target.scalar(select(func.pg_get_serial_sequence(quote(table.name), key.name))):
                target.execute(select(func.setval(sequence, func.greatest(func.max(key), 1))))
    target.execute(text("ANALYZE"))


def _tables(sqlite: Connection) -> list[Table]:
    """Each after those that it refers to. JSON counts as text, which keeps its null apart from SQL's."""
    found = MetaData()
    found.reflect(sqlite, only=lambda name, _: name != "alembic_version")
    for table in found.tables.values():
        for column in table.columns:
            if isinstance(column.type, JSON):
                column.type = Text()
    return found.sorted_tables


def _emptied(target: Connection, tables: list[Table]) -> list[Table]:
    """Some migrations put a first row in."""
    for table in reversed(tables):
        target.execute(delete(table))
    return tables


def _read(source: Connection, table: Table) -> Iterator[Sequence[Row[Any]]]:
    columns = [cast(each, Text).label(each.name) if isinstance(each.type, Text) else each for each in table.c]
    with source.execute(select(*columns), execution_options={"yield_per": _ROWS_AT_ONCE}) as result:
        yield from result.partitions()
