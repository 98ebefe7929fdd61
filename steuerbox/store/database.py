"""The SQLite file, its transactions and its schema versions."""

import contextlib
import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from clscore.errors import Failure


class StoreError(Failure):
    """The database cannot be read or written."""


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        self._lock = path.with_suffix(".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise Failure(f"{path}: another steuerbox is running on it; stop that one first") from None
        with self._explained():
            self._connection = sqlite3.connect(path, isolation_level=None)
        self.execute("PRAGMA journal_mode = WAL")
        # What has been acknowledged must survive a power cut.
        self.execute("PRAGMA synchronous = FULL")
        self.execute("CREATE TABLE IF NOT EXISTS schema_versions (part TEXT PRIMARY KEY, version INTEGER)")

    def close(self) -> None:
        self._connection.close()
        self._lock.close()

    def execute(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._connection.execute(statement, values).fetchall()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Inside another transaction it joins that one."""
        if self._connection.in_transaction:
            yield
            return
        self.execute("BEGIN IMMEDIATE")
        try:
            yield
            self.execute("COMMIT")
        finally:
            if self._connection.in_transaction:
                self.execute("ROLLBACK")

    def migrate(self, part: str, steps: Sequence[str]) -> None:
        """Runs the statements that this file has not seen. Released steps never change; add new ones."""
        rows = self.execute("SELECT version FROM schema_versions WHERE part = ?", part)
        version = rows[0][0] if rows else 0
        if version > len(steps):
            raise Failure(f"{self.path}: its {part} were written by a newer release; install that release")
        if version < len(steps):
            with self.transaction():
                for statement in steps[version:]:
                    self.execute(statement)
                self.execute("REPLACE INTO schema_versions VALUES (?, ?)", part, len(steps))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise StoreError(f"{self.path}: {error}") from None
