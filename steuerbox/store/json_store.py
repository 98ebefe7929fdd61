"""Typed values by key, kept as JSON."""

import contextlib
import logging
from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from steuerbox.store.database import Database

log = logging.getLogger(__name__)

_SCHEMA = ["CREATE TABLE shelves (shelf TEXT, key TEXT, json TEXT NOT NULL, PRIMARY KEY (shelf, key))"]

T = TypeVar("T")


class JsonStore(Generic[T]):
    """A stored type may gain fields with defaults. Any other change needs a migration.

    Its field names are the schema; tests/compat/stored_shapes.json holds them, under the name given here.
    """

    def __init__(self, database: Database, name: str, kind: type[T]) -> None:
        database.migrate("shelves", _SCHEMA)
        self._database = database
        self._name = name
        self._adapter = TypeAdapter(kind)

    def load(self) -> dict[str, T]:
        """In the order in which the keys were first stored."""
        return self._read("SELECT key, json FROM shelves WHERE shelf = ? ORDER BY rowid", self._name)

    def newest(self, most: int) -> list[T]:
        """The last that were added, newest first."""
        query = "SELECT key, json FROM shelves WHERE shelf = ? ORDER BY rowid DESC LIMIT ?"
        return list(self._read(query, self._name, most).values())

    def damaged(self) -> dict[str, str]:
        """The text of each entry that `load` leaves out, for an owner who cannot do without it."""
        if self._name not in self._database.unreadable:
            return {}
        rows = self._database.execute("SELECT key, json FROM shelves WHERE shelf = ?", self._name)
        whole, _ = self._parsed(rows)
        return {key: str(text) for key, text in rows if key not in whole}

    def _read(self, query: str, *values: object) -> dict[str, T]:
        """An entry that is garbled in both files is left out, and stays where it is."""
        entries, is_whole = self._parsed(self._database.execute(query, *values))
        if not is_whole:
            self._database.doubt(query, *values)
            entries, is_whole = self._parsed(self._database.execute(query, *values))
        if not is_whole and self._name not in self._database.unreadable:
            log.error("%s: an entry in %s is damaged, and is left out", self._database.path, self._name)
            self._database.unreadable.add(self._name)
        return entries

    def _parsed(self, rows: list[tuple[str, str]]) -> tuple[dict[str, T], bool]:
        entries = {}
        for key, text in rows:
            with contextlib.suppress(ValidationError):
                entries[key] = self._adapter.validate_json(text)
        return entries, len(entries) == len(rows)

    def put(self, key: str, value: T) -> None:
        self.put_json(key, self._adapter.dump_json(value))

    def put_json(self, key: str, content: bytes) -> None:
        self._database.execute(
            "INSERT INTO shelves VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET json = excluded.json",
            self._name,
            key,
            content.decode(),
        )

    def remove(self, key: str) -> None:
        self._database.execute("DELETE FROM shelves WHERE shelf = ? AND key = ?", self._name, key)
