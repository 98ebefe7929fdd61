"""The logbook's entries. Each is signed as JSON text, and holds the hash of the one before."""

import hashlib
from typing import Literal

from pydantic import BaseModel, ValidationError

from clscore.causes import Coded
from clscore.times import Instant

PURPOSE = "logbook entry"

Kind = Literal["start", "seal", "seal-broken", "clock", "meter", "tariff", "drivers", "update"]


class LogEntry(BaseModel, frozen=True):
    v: Literal[1] = 1
    box: str
    journal: str
    number: int
    previous: str
    """The SHA-256 of the text of the entry before; empty on the first."""
    at: Instant
    kind: str
    """One of `Kind`, or one that a later release has added."""
    details: dict[str, str]
    causes: dict[str, Coded] = {}
    """For those details that are causes."""


class SignedEntry(BaseModel, frozen=True):
    """All that is needed to check an entry elsewhere."""

    text: str
    signature: str
    key: str
    entry: LogEntry | None
    """None if the text is damaged."""


def parse_entry(text: str) -> LogEntry | None:
    try:
        return LogEntry.model_validate_json(text)
    except ValidationError:
        return None


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
