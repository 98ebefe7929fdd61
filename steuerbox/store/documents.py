"""The newest document from the backend on each topic."""

from datetime import datetime
from typing import TypeVar

from clscore.messages.base import Document, MessageError
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore

DocumentT = TypeVar("DocumentT", bound=Document)


class Documents:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._held: dict[str, Document] = {}

    def load(self, topic: str, kind: type[DocumentT]) -> DocumentT | None:
        document = self._store(topic, kind).load().get("newest")
        if document is not None:
            self._held[topic] = document
        return document

    def held(self, topic: str, kind: type[DocumentT]) -> DocumentT | None:
        """What `load` or `replace` has left, without asking the database."""
        document = self._held.get(topic)
        return document if isinstance(document, kind) else None

    def replace(self, topic: str, document: DocumentT) -> bool:
        """False for a repetition. Raises MessageError for one that is out of date."""
        held = self._held.get(topic)
        if held is not None and document.issued_at < held.issued_at:
            raise MessageError(f"out of date: the box holds one from {held.issued_at.isoformat()}")
        if held is not None and document.issued_at == held.issued_at:
            return False
        self._store(topic, type(document)).put("newest", document)
        self._held[topic] = document
        return True

    def issue_times(self) -> dict[str, datetime]:
        return {topic: document.issued_at for topic, document in self._held.items()}

    def _store(self, topic: str, kind: type[DocumentT]) -> JsonStore[DocumentT]:
        return JsonStore(self._database, f"document {topic}", kind)
