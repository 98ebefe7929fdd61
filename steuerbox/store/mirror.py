"""A second file that repeats every transaction, so that damage to one file loses nothing."""

import contextlib
import logging
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from steuerbox.store import sqlite_files as files
from steuerbox.store.sqlite_files import FAULTS, Finding, Stamp

log = logging.getLogger(__name__)

Statement = tuple[str, Sequence[object]]


def mirror_of(database: Path) -> Path:
    return database.with_suffix(".spare")


class Mirror:
    def __init__(self, database: Path) -> None:
        self.path = mirror_of(database)
        self.openings = 0
        self._connection: sqlite3.Connection | None = None
        self._damage: str | None = None

    @property
    def is_in_step(self) -> bool:
        return self._connection is not None

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def condemn(self, damage: str) -> None:
        self.close()
        self._damage = damage

    def follow(self, source: sqlite3.Connection) -> None:
        """Gets in step with it, by a full copy if need be. Raises one of FAULTS."""
        if self._damage is None:
            try:
                return self._open_like(source)
            except FAULTS as error:
                if not files.is_damage(error) and not files.is_bad_statement(error):
                    raise
                self._damage = files.describe(error)
        files.require_room(source, self.path.parent)
        kept = files.put_aside(self.path, "damaged")
        log.error("%s is damaged (%s), and is kept as %s", self.path, self._damage, kept.name)
        self._damage = None
        self._open_like(source)

    def _open_like(self, source: sqlite3.Connection) -> None:
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(contextlib.closing(files.open_for_writing(self.path)))
            if files.stamp_of(connection) != files.stamp_of(source):
                files.require_room(source, self.path.parent)
                files.copy_to_file(source, connection)
            on_failure.pop_all()
        self._connection = connection
        self.openings += 1

    def repeat(self, transaction: Sequence[Statement]) -> None:
        """Falls out of step if that fails."""
        assert self._connection is not None
        try:
            for statement, values in (("BEGIN IMMEDIATE", ()), *transaction, ("COMMIT", ())):
                self._connection.execute(statement, values)
        except FAULTS as error:
            self.close()
            if files.is_damage(error):
                self._damage = files.describe(error)

    def read(self, statement: str, values: Sequence[object]) -> list[Any] | None:
        with contextlib.suppress(*FAULTS):
            if self._connection is not None:
                return self._connection.execute(statement, values).fetchall()
        return None

    def objection_to(self, main: Finding) -> str | None:
        """What only a comparison shows. Before either file is in use."""
        stamp = Stamp()
        with contextlib.suppress(*FAULTS), files.reading(self.path) as connection:
            stamp = files.stamp_of(connection)
        if main.stamp.lineage not in (0, stamp.lineage):
            return None  # somebody has put another database in its place
        if stamp.revision == 0 or (stamp.revision <= main.stamp.revision and not main.zeroed):
            return None
        own = files.examine(self.path)
        if own.damage is None and stamp.revision > main.stamp.revision:
            return "it lacks its latest changes"
        return "some of its values are wiped" if own.damage is None and own.zeroed < main.zeroed else None

    def copy(self, least: Stamp) -> sqlite3.Connection | None:
        """In memory, if the file is whole and no older than that. The mirror is out of step afterwards."""
        self.close()
        found = files.examine(self.path)
        self._damage = self._damage or found.damage
        if self._damage is None and found.stamp.revision >= least.revision:
            with contextlib.suppress(*FAULTS), files.reading(self.path) as connection:
                return files.copy_to_memory(connection)
        return None
