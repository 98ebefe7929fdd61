"""Typed values by key, kept as JSON."""

from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from steuerbox.store.database import Database, StoreError

_SCHEMA = ["CREATE TABLE shelves (shelf TEXT, key TEXT, json TEXT NOT NULL, PRIMARY KEY (shelf, key))"]

T = TypeVar("T")


class Shelf(Generic[T]):
    """A stored type may gain fields with defaults. Any other change needs a migration."""

    def __init__(self, database: Database, name: str, kind: type[T]) -> None:
        database.migrate("shelves", _SCHEMA)
        self._database = database
        self._name = name
        self._adapter = TypeAdapter(kind)

    def load(self) -> dict[str, T]:
        """In the order in which the keys were first stored."""
        rows = self._database.execute(
            "SELECT key, json FROM shelves WHERE shelf = ? ORDER BY rowid", self._name
        )
        return self._parsed(rows)

    def newest(self, most: int) -> list[T]:
        """The last that were added, newest first."""
        rows = self._database.execute(
            "SELECT key, json FROM shelves WHERE shelf = ? ORDER BY rowid DESC LIMIT ?", self._name, most
        )
        return list(self._parsed(rows).values())

    def _parsed(self, rows: list[tuple[str, str]]) -> dict[str, T]:
        try:
            return {key: self._adapter.validate_json(text) for key, text in rows}
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise StoreError(f"{self._database.path}: an entry in {self._name} is damaged: {cause}") from None

    def put(self, key: str, value: T) -> None:
        self._database.execute(
            "INSERT INTO shelves VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET json = excluded.json",
            self._name,
            key,
            self._adapter.dump_json(value).decode(),
        )

    def remove(self, key: str) -> None:
        self._database.execute("DELETE FROM shelves WHERE shelf = ? AND key = ?", self._name, key)
