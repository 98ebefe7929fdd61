"""Gives the old release a database that it can open, with as much as possible of what the trial stored."""

import contextlib
import os
import sqlite3
from pathlib import Path

_VERSIONS = "schema_versions"
# The main file last, so that no log outlives the file that it belongs to.
_SUFFIXES = ("-wal", "-shm", "")


def back_up(database: Path, backup: Path) -> None:
    backup.unlink(missing_ok=True)
    _copy(database, _beside(backup, ".draft")).replace(backup)
    os.sync()


def make_usable(database: Path, backup: Path) -> None:
    """Leaves it alone unless the trial has migrated or broken it. Then its rows go into the old tables."""
    if not _beside(database, ".restored").exists():
        if not backup.exists() or _fits(database, backup):
            return
        draft = _copy(backup, _beside(database, ".draft"))
        with contextlib.suppress(sqlite3.DatabaseError):  # beyond reading: the backup is all there is
            _carry_rows_over(database, draft)
        draft.replace(_beside(database, ".restored"))
    _swap_in(database, ".failed-update")


def restore(database: Path, backup: Path) -> None:
    """The last resort, when the old release does not start on the trial's rows."""
    _copy(backup, _beside(database, ".draft")).replace(_beside(database, ".restored"))
    _swap_in(database, ".failed-return")
    backup.unlink()


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _open(path: Path, mode: str = "rw") -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(_uri(path, mode), uri=True, isolation_level=None))


def _uri(path: Path, mode: str) -> str:
    return f"{path.absolute().as_uri()}?mode={mode}"


def _copy(source: Path, draft: Path) -> Path:
    for suffix in ("-journal", *_SUFFIXES):
        _beside(draft, suffix).unlink(missing_ok=True)
    with _open(source) as origin, _open(draft, "rwc") as copy:
        origin.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # one file, which can be renamed
    return draft


def _swap_in(database: Path, kept_as: str) -> None:
    # The mirror holds the trial's tables, and the box would take it for the newer copy.
    for suffix in _SUFFIXES:
        _beside(database.with_suffix(".spare"), suffix).unlink(missing_ok=True)
    for suffix in _SUFFIXES:
        with contextlib.suppress(FileNotFoundError):
            _beside(database, suffix).replace(_beside(database, kept_as + suffix))
    os.sync()
    _beside(database, ".restored").replace(database)
    os.sync()


def _fits(database: Path, backup: Path) -> bool:
    """Parts that only the trial knows do no harm."""
    query = f"SELECT part, version FROM {_VERSIONS}"
    try:
        with _open(database) as live, _open(backup) as old:
            is_whole: bool = live.execute("PRAGMA quick_check").fetchone() == ("ok",)
            return is_whole and set(old.execute(query)) <= set(live.execute(query))
    except sqlite3.DatabaseError:
        return False


def _carry_rows_over(database: Path, draft: Path) -> None:
    with _open(draft) as merged:
        merged.execute("ATTACH ? AS trial", [_uri(database, "rw")])
        merged.execute("BEGIN")
        entries = merged.execute("SELECT type, name, sql FROM main.sqlite_master").fetchall()
        # Triggers guard tables that may only grow.
        triggers = {name: sql for kind, name, sql in entries if kind == "trigger"}
        for name in triggers:
            merged.execute(f'DROP TRIGGER main."{name}"')
        for kind, name, sql in entries:
            if kind == "table" and name != _VERSIONS:
                _carry_table(merged, name, has_rowid="WITHOUT ROWID" not in sql.upper())
        for sql in triggers.values():
            merged.execute(sql)
        merged.execute("COMMIT")


def _carry_table(merged: sqlite3.Connection, table: str, has_rowid: bool) -> None:
    """A table that has lost a column, or whose rows break the old rules, stays as it was before the trial."""
    names = [row[1] for row in merged.execute(f'PRAGMA main.table_info("{table}")')]
    # In brackets, since SQLite takes an unknown name in double quotes for a text.
    columns = ", ".join(f"[{name}]" for name in names)
    order = "ORDER BY rowid" if has_rowid else ""
    merged.execute("SAVEPOINT one_table")
    try:
        merged.execute(f"DELETE FROM main.[{table}]")
        merged.execute(
            f"INSERT INTO main.[{table}] ({columns}) SELECT {columns} FROM trial.[{table}] {order}"
        )
    except sqlite3.DatabaseError:
        merged.execute("ROLLBACK TO one_table")
    merged.execute("RELEASE one_table")
