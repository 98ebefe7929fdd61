"""Upward messages that wait until the backend confirms them.

The rule: a message is added in the transaction that stores what it reports, and leaves only when the backend
says that it has stored it too. So a power cut neither loses a report nor leaves one of something that the box
has forgotten. A broker's acknowledgement is not enough, since a broker may lose what it has taken. The price
is that a message can arrive twice, and the backend must take a repeat as harmless.
"""

import asyncio
from collections.abc import Iterable
from typing import NamedTuple

from clscore.messages.base import Confirmed
from steuerbox.store.database import Database

_SCHEMA = [
    """CREATE TABLE outbox (
        position INTEGER PRIMARY KEY,
        message_id TEXT NOT NULL UNIQUE, topic TEXT NOT NULL, payload BLOB NOT NULL
    )"""
]


class Waiting(NamedTuple):
    message_id: str
    topic: str
    payload: bytes


class Outbox:
    def __init__(self, database: Database, *, has_receiver: bool = True) -> None:
        """Without a receiver nothing is kept, since nobody would ever confirm it."""
        self._has_receiver = has_receiver
        database.migrate("outbox", _SCHEMA)
        self._database = database
        self.changed = asyncio.Event()
        """Set when a message comes or goes; the sender clears it."""

    def add(self, topic: str, message: Confirmed) -> None:
        """Call it in the transaction that stores what the message reports."""
        if not self._has_receiver:
            return
        self._database.execute(
            "INSERT OR IGNORE INTO outbox (message_id, topic, payload) VALUES (?, ?, ?)",
            message.message_id,
            topic,
            message.encode(),
        )
        self.changed.set()

    def oldest(self, most: int) -> list[Waiting]:
        """Nothing while a fault could still take back what the messages report."""
        if not self._database.is_safe:
            return []
        rows = self._database.execute(
            "SELECT message_id, topic, payload FROM outbox ORDER BY position LIMIT ?", most
        )
        return [Waiting(*row) for row in rows]

    def confirm(self, message_ids: Iterable[str]) -> None:
        with self._database.transaction():
            for message_id in message_ids:
                self._database.execute("DELETE FROM outbox WHERE message_id = ?", message_id)
        self.changed.set()

    def postpone(self, message_ids: Iterable[str]) -> None:
        """Moves messages to the end, so that those the backend never confirms cannot block the others."""
        with self._database.transaction():
            for message_id in message_ids:
                self._database.execute(
                    "UPDATE outbox SET position = (SELECT max(position)+1 FROM outbox) WHERE message_id = ?",
                    message_id,
                )
