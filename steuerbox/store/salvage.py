"""The last resort: whatever rows can still be read from damaged files."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from steuerbox.store.sqlite_files import FAULTS, in_memory, reading

_LAST_ROWID = 2**62
_SMALL_STEPS = 1000


def salvage(paths: Iterable[Path]) -> sqlite3.Connection:
    """A database in memory. Where two files hold the same row, the first one's counts."""
    rescued = in_memory()
    for path in paths:
        with contextlib.suppress(*FAULTS), reading(path) as source:
            source.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file that has lost its end
            entries = [
                row[1:]
                for row in _rows(source, "sqlite_master", "type, name, sql")
                if isinstance(row[3], str)
            ]
            for kind, name, sql in entries:
                with contextlib.suppress(ValueError, *FAULTS):  # an earlier file has brought it
                    rescued.execute(sql)
                if kind == "table":
                    with contextlib.suppress(*FAULTS):
                        _copy_table(source, rescued, name, has_rowid="WITHOUT ROWID" not in sql.upper())
    return rescued


def _copy_table(source: sqlite3.Connection, rescued: sqlite3.Connection, table: str, has_rowid: bool) -> None:
    described = rescued.execute("SELECT name, pk FROM pragma_table_info(?)", [table]).fetchall()
    columns = ", ".join(f"[{name}]" for name, _ in described)
    if has_rowid:
        rows, columns = _rows(source, table, columns), f"rowid, {columns}"
    else:
        rows = _rows_from_both_ends(source, table, columns, [name for name, is_key in described if is_key])
    for row in rows:
        with contextlib.suppress(*FAULTS):
            rescued.execute(
                f"INSERT OR IGNORE INTO [{table}] ({columns}) VALUES ({','.join('?' * len(row))})", row
            )


def _rows(source: sqlite3.Connection, table: str, columns: str) -> Iterator[Any]:
    """One by one, stepping over the pages that cannot be read."""
    query = f"SELECT rowid, {columns} FROM [{table}] WHERE rowid > ? ORDER BY rowid LIMIT 1"
    after, failures = -_LAST_ROWID, 0
    while after < _LAST_ROWID:
        try:
            row = source.execute(query, [after]).fetchone()
        except FAULTS:
            failures += 1
            after = max(after, 0) + (1 if failures <= _SMALL_STEPS else failures + max(after, 0) // 100)
            continue
        if row is None:
            return
        yield row
        after, failures = max(row[0], after + 1), 0


def _rows_from_both_ends(
    source: sqlite3.Connection, table: str, columns: str, keys: list[str]
) -> Iterator[Any]:
    for direction in ("ASC", "DESC"):
        order = ", ".join(f"[{key}] {direction}" for key in keys)
        with contextlib.suppress(*FAULTS):
            yield from source.execute(f"SELECT {columns} FROM [{table}] ORDER BY {order}")
