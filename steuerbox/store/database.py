"""The SQLite file, its transactions and its schema versions.

The rule: a write counts once it is in the file and in its mirror, and nobody hears of it before. A box lives
on a memory card, which may garble a page that was written long ago, and SQLite's own log guards only against
power cuts. So each transaction's statements are noted and repeated on the mirror, which means that they must
give the same result twice: pass times and ids as values. Both files carry a stamp of lineage and revision,
which tells a stale or foreign file from a current one.

A damaged file is put aside and made again from the other; only if both are damaged are rows salvaged. While
the card takes nothing, a copy in memory answers the reads and writes are refused, since control must go on
whatever becomes of storage. `is_safe` says whether the rule holds at present, and `tend` works back to it.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from clscore.errors import Failure
from clscore.files import is_card_fault
from steuerbox.store import sqlite_files as files
from steuerbox.store.mirror import Mirror, Statement
from steuerbox.store.salvage import salvage
from steuerbox.store.sqlite_files import FAULTS, Finding, Stamp

log = logging.getLogger(__name__)

_VERSIONS = "CREATE TABLE IF NOT EXISTS schema_versions (part TEXT PRIMARY KEY, version INTEGER)"
_READS = ("SELECT", "PRAGMA")
_CHANGES_ROWS = ("INSERT", "REPLACE", "UPDATE", "DELETE")
_DONE_BEFORE = ("already exists", "duplicate column name")


class StoreError(Failure):
    """The database cannot be read or written."""


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.refusal: str | None = None
        """Why the last write failed."""
        self.damage: str | None = None
        """What is wrong with the file, until it has been put aside."""
        self.needs_restart = False
        """Rows are lost that the running box counts on. The next start rescues what it can."""
        self.unreadable: set[str] = set()
        """The shelves of which an entry has been left out."""
        self.has_safe_limit = False
        """One holds in place of a command that could not be read."""
        self.has_lost_rows = False
        """Both files were damaged at this start."""
        self._lock = _lock(path)
        self._mirror = Mirror(path)
        self._stamp = Stamp()
        self._written: list[Statement] | None = None
        self._is_in_memory = self._is_starting = self._is_salvaged = False
        self._connection = self._open()
        self._stamp = files.stamp_of(self._connection)
        self.tend()
        with self.starting():
            self.execute(_VERSIONS)

    def close(self) -> None:
        self._connection.close()
        self._mirror.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    @property
    def is_safe(self) -> bool:
        """Whether all that can be read is on the card twice, and so may be told to others."""
        return self._mirror.is_in_step and not self._is_in_memory and not self.needs_restart

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """Inside, what the card does not take waits in memory, since the box must start all the same."""
        before, self._is_starting = self._is_starting, True
        try:
            yield
        finally:
            self._is_starting = before

    def execute(self, statement: str, *values: object) -> list[Any]:
        verb = statement.lstrip()[:7].upper()
        if verb.startswith(_READS):
            return self._run(statement, values)
        with self.transaction():
            assert self._written is not None
            connection, before = (
                self._connection,
                (self._connection.total_changes, self._schema_version(verb)),
            )
            rows = self._run(statement, values, is_write=True)
            if connection is not self._connection or before != (
                connection.total_changes,
                self._schema_version(verb),
            ):
                self._written.append((statement, values))
            return rows

    def _schema_version(self, verb: str) -> object:
        return None if verb.startswith(_CHANGES_ROWS) else self._run("PRAGMA schema_version")

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Inside another transaction it joins that one."""
        if self._written is not None:
            yield
            return
        self._written = []
        try:
            yield
            if self._written:
                self._commit(self._written)
        finally:
            self._written = None
            self._roll_back()

    def migrate(self, part: str, steps: Sequence[str]) -> None:
        """Runs the statements that this file has not seen. Released steps never change; add new ones."""
        rows = self.execute("SELECT version FROM schema_versions WHERE part = ?", part)
        version = rows[0][0] if rows else 0
        if version > len(steps):
            raise Failure(f"{self.path}: its {part} were written by a newer release; install that release")
        if version < len(steps):
            with self.transaction():
                for statement in steps[version:]:
                    try:
                        self.execute(statement)
                    except StoreError as error:
                        # A salvage may have saved a table and lost its version.
                        if rows or not any(sign in str(error) for sign in _DONE_BEFORE):
                            raise
                self.execute("REPLACE INTO schema_versions VALUES (?, ?)", part, len(steps))

    def doubt(self, statement: str, *values: object) -> None:
        """For a query that gave nonsense. If the mirror answers otherwise, the file is made again from it."""
        if (
            self._mirror.read(statement, values) not in (None, self._run(statement, values))
            and not self._written
        ):
            self._mend("an entry is garbled")

    def tend(self) -> None:
        """Gets back to two files that take writes, if the card allows it. Call it every few seconds."""
        if self.needs_restart:
            return
        try:
            if self._is_in_memory:
                self._move_to_card()
            if not self._mirror.is_in_step:
                self._mirror.follow(self._connection)
        except FAULTS as error:
            self.refusal = files.describe(error)
            return
        if self.refusal is not None and self._written is None:
            with contextlib.suppress(StoreError), self.transaction():
                self._commit([])

    async def inspect(self) -> float:
        """Looks, in a thread, for damage that no query has met. Returns the processor time it took."""

        def examine_both() -> tuple[list[Finding], float]:
            began_s = time.thread_time()
            found = [files.examine(each, is_in_use=True) for each in (self.path, self._mirror.path)]
            return found, time.thread_time() - began_s

        if not self.is_safe:
            return 0.0
        before = self._connection, self._mirror.openings
        (main, mirror), cost_s = await asyncio.to_thread(examine_both)
        if self.is_safe and before == (self._connection, self._mirror.openings):
            self._judge(main, mirror)
        return cost_s

    def _judge(self, main: Finding, mirror: Finding) -> None:
        is_comparable = main.stamp == mirror.stamp and not main.damage and not mirror.damage
        if damage := mirror.damage or (is_comparable and _wiped(mirror, main)):
            self._mirror.condemn(damage)
        if damage := main.damage or (is_comparable and _wiped(main, mirror)):
            self._mend(damage)
        self.tend()

    def _open(self) -> sqlite3.Connection:
        paths = self.path, files.beside(self.path, "-wal"), self._mirror.path
        is_new = not any(map(files.size_of, paths))
        found = Finding() if is_new else files.examine(self.path)
        self.damage = found.damage or self._mirror.objection_to(found)
        if self.damage is None:
            try:
                return files.open_for_writing(self.path)
            except FAULTS as error:
                self.refusal, self._is_in_memory = files.describe(error), True
            if is_new:
                return files.in_memory()
            with contextlib.suppress(*FAULTS), files.reading(self.path) as connection:
                return files.copy_to_memory(connection)
            self.damage = self.refusal
        self._is_in_memory = True
        # The mirror is written second, so it may lack one transaction, which nobody has been told of.
        if (copy := self._mirror.copy(found.stamp._replace(revision=found.stamp.revision - 1))) is not None:
            return copy
        self._is_salvaged = self.has_lost_rows = True
        return salvage([self.path, self._mirror.path])

    def _move_to_card(self) -> None:
        files.require_room(self._connection, self.path.parent)
        if self.damage is None and files.size_of(self.path):
            self.damage = files.examine(self.path).damage
        if self.damage is not None:
            kept = files.put_aside(self.path, "salvaged" if self._is_salvaged else "damaged")
            log.error("%s is damaged (%s), and is kept as %s", self.path, self.damage, kept.name)
            self.damage = None
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(contextlib.closing(files.open_for_writing(self.path)))
            files.copy_to_file(self._connection, connection)
            on_failure.pop_all()
        self._connection.close()
        self._connection, self._is_in_memory, self._is_salvaged = connection, False, False

    def _mend(self, damage: str) -> bool:
        if self._is_in_memory or self.needs_restart:
            return False
        self.damage = damage
        copy = self._mirror.copy(self._stamp)
        if copy is None and self._is_starting:
            self._connection.close()
            copy, self._is_salvaged = salvage([self.path, self._mirror.path]), True
            self.has_lost_rows = True
        if copy is None:
            self.needs_restart = True
            return False
        self._use_memory(copy)
        self.tend()
        return True

    def _use_memory(self, copy: sqlite3.Connection) -> None:
        self._connection.close()
        self._mirror.close()
        self._connection, self._is_in_memory = copy, True

    def _run(self, statement: str, values: Sequence[object] = (), *, is_write: bool = False) -> list[Any]:
        """Tries again where mending the file, or doing without it, can help."""
        while True:
            try:
                if is_write or self._written:
                    self._begin()
                return self._connection.execute(statement, values).fetchall()
            except FAULTS as error:
                if not self._works_around(error, is_write):
                    raise StoreError(f"{self.path}: {files.describe(error)}") from None

    def _begin(self) -> None:
        """SQLite ends a transaction on some errors, and so does mending. Its writes are done again."""
        if not self._connection.in_transaction:
            self._connection.execute("BEGIN IMMEDIATE")
            for statement, values in self._written or ():
                self._connection.execute(statement, values)

    def _works_around(self, error: Exception, is_write: bool) -> bool:
        if files.is_bad_statement(error):
            return False
        self._roll_back()
        if files.is_damage(error):
            return self._mend(files.describe(error))
        if is_write:
            self.refusal = files.describe(error)
        return is_write and self._wait_in_memory()

    def _wait_in_memory(self) -> bool:
        if self._is_starting and not self._is_in_memory:
            self._roll_back()
            with contextlib.suppress(*FAULTS):
                self._use_memory(files.copy_to_memory(self._connection))
                return True
        return False

    def _commit(self, written: list[Statement]) -> None:
        stamp = Stamp(self._stamp.lineage or 1 + secrets.randbelow(2**31 - 1), self._stamp.revision + 1)
        stamping = f"PRAGMA application_id = {stamp.lineage}", f"PRAGMA user_version = {stamp.revision}"
        while True:
            if not self.is_safe and not (
                self._is_starting and (self._is_in_memory or self._wait_in_memory())
            ):
                raise StoreError(
                    f"{self.path}: {self.damage or self.refusal or 'its mirror takes no writes'}"
                )
            try:
                self._begin()
                for statement in (*stamping, "COMMIT"):
                    self._connection.execute(statement)
                break
            except FAULTS as error:
                if not self._works_around(error, is_write=True):
                    raise StoreError(f"{self.path}: {files.describe(error)}") from None
        self._stamp = stamp
        if not self._is_in_memory:
            self._mirror.repeat([*written, *((each, ()) for each in stamping)])
            self.refusal = None
            if not self._mirror.is_in_step:
                self.tend()

    def _roll_back(self) -> None:
        with contextlib.suppress(*FAULTS):
            if self._connection.in_transaction:
                self._connection.execute("ROLLBACK")


def _wiped(one: Finding, other: Finding) -> str | None:
    return "some of its values are wiped" if one.zeroed > other.zeroed else None


def _lock(path: Path) -> int | None:
    """None where not even an empty file can be made; nothing can be written there either."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        descriptor = os.open(path.with_suffix(".lock"), os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        if is_card_fault(error):
            return None
        raise
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise Failure(f"{path}: another steuerbox is running on it; stop that one first") from None
    return descriptor
