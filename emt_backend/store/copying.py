"""Copies all tables between SQLite and PostgreSQL. Both are at the same revisions, of any release."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from sqlalchemy import JSON, Connection, MetaData, Row, Table, Text, cast, delete, func, insert, select, text
from sqlalchemy.exc import DBAPIError

_ROWS_AT_ONCE = 500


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
