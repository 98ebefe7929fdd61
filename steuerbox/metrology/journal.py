"""Where everything signed is kept for good, numbered, and queued for the backend."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple, get_args

from clscore.messages.base import MAX_PAYLOAD_BYTES, new_id
from clscore.messages.records import RECORD_TOPIC, Missing, RecordReport, RecordsWanted, Series
from clscore.records.dating import FIRST_CREDIBLE, listed_within
from clscore.records.logbook import parse_entry, text_digest
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

_SCHEMA = [
    """CREATE TABLE journal (
        series TEXT, number INTEGER, at_s REAL NOT NULL, subject TEXT NOT NULL, digest TEXT NOT NULL,
        text TEXT NOT NULL, key TEXT NOT NULL, signature TEXT, wallbox_key TEXT, wallbox_transaction TEXT,
        PRIMARY KEY (series, number)
    )""",
    "CREATE INDEX journal_by_subject ON journal (series, subject, number)",
    *(
        f"CREATE TRIGGER journal_no_{verb} BEFORE {verb} ON journal "
        "BEGIN SELECT RAISE(ABORT, 'signed entries are never changed'); END"
        for verb in ("update", "delete")
    ),
]
_COLUMNS = "series, number, text, key, signature, wallbox_key, wallbox_transaction"
_FIELDS = ("series", "number", "text", "key", "signature", "wallbox_key", "transaction")
_BATCH = 100


class Head(NamedTuple):
    number: int = 0
    digest: str = ""


class Journal:
    """A row's subject is a charge's driver, an entry's kind, or the digest of a wallbox's record."""

    def __init__(self, database: Database, outbox: Outbox) -> None:
        database.migrate("journal", _SCHEMA)
        self.database = database
        self._outbox = outbox
        names = JsonStore(database, "journal", str)
        self.id = names.load().get("id") or self._signed_name() or new_id()[:12]
        if not names.load():
            names.put("id", self.id)

    def _signed_name(self) -> str | None:
        """For a salvaged database that has kept its entries and lost their name."""
        query = "SELECT text FROM journal WHERE series = 'logbook' ORDER BY number DESC LIMIT 1"
        entries = [parse_entry(text) for (text,) in self.database.execute(query)]
        return next((entry.journal for entry in entries if entry), None)

    def head(self, series: Series, subject: str | None = None) -> Head:
        narrowed = "" if subject is None else "AND subject = ?"
        rows = self.database.execute(
            f"SELECT number, digest FROM journal WHERE series = ? {narrowed} ORDER BY number DESC LIMIT 1",
            series,
            *([] if subject is None else [subject]),
        )
        return Head(*rows[0]) if rows else Head()

    def report(self, series: Series, number: int, **content: Any) -> RecordReport:
        """The same id each time, so that the outbox holds a record once."""
        message_id = f"{self.id}-{series}-{number}"
        return RecordReport(message_id=message_id, journal=self.id, series=series, number=number, **content)

    def add(self, report: RecordReport, at: datetime, subject: str, digest: str | None = None) -> None:
        with self.database.transaction():
            self.database.execute(
                f"INSERT INTO journal (at_s, subject, digest, {_COLUMNS}) VALUES (?,?,?,?,?,?,?,?,?,?)",
                at.timestamp(),
                subject,
                digest or text_digest(report.text),
                *(getattr(report, name) for name in _FIELDS),
            )
            self._send(report)

    def sealed_keys(self) -> list[str]:
        query = "SELECT DISTINCT key FROM journal WHERE series = 'logbook' AND subject = 'seal'"
        return [key for (key,) in self.database.execute(query)]

    def get(self, series: Series, number: int) -> RecordReport | None:
        return next(iter(self._select("series = ? AND number = ?", series, number)), None)

    def newest(self, series: Series, most: int, before: int | None = None) -> list[RecordReport]:
        return self._select(
            "series = ? AND number < ? ORDER BY number DESC LIMIT ?", series, before or 2**31, most
        )

    def batches(
        self,
        series: Series,
        first: int = 1,
        span: tuple[datetime, datetime] | None = None,
        subject: str | None = None,
    ) -> Iterator[list[RecordReport]]:
        """In order, and in batches so that a long export leaves the event loop free."""
        where, values = "series = ?", list[object]([series])
        if subject is not None:
            where, values = f"{where} AND subject = ?", [*values, subject]
        if span is not None:
            where += " AND (at_s >= ? AND at_s < ? OR number IN (SELECT value FROM json_each(?)))"
            values += [max(span[0], FIRST_CREDIBLE).timestamp(), span[1].timestamp()]
            values.append(json.dumps(self._undated_within(series, span)))
        while batch := self._select(
            f"{where} AND number >= ? ORDER BY number LIMIT {_BATCH}", *values, first
        ):
            yield batch
            first = batch[-1].number + 1

    def _undated_within(self, series: Series, span: tuple[datetime, datetime]) -> list[int]:
        query = "SELECT 1 FROM journal WHERE series = ? AND at_s < ? LIMIT 1"
        if not self.database.execute(query, series, FIRST_CREDIBLE.timestamp()):
            return []
        return listed_within(span, self._times(series), [at for _, at in self._times("logbook")])

    def _times(self, series: Series) -> list[tuple[int, datetime]]:
        rows = self.database.execute(
            "SELECT number, at_s FROM journal WHERE series = ? ORDER BY number", series
        )
        return [(number, datetime.fromtimestamp(at_s, UTC)) for number, at_s in rows]

    def send_again(self, wanted: RecordsWanted) -> None:
        missing = list(wanted.missing.get(self.id, ()))
        if wanted.is_complete:
            named = {each.series for each in missing}
            missing += [Missing(series=series, first=1) for series in get_args(Series) if series not in named]
        with self.database.transaction():
            for each in missing[:10]:
                order = "DESC LIMIT 1" if each.last is None else f"LIMIT {_BATCH}"
                where = f"series = ? AND number BETWEEN ? AND ? ORDER BY number {order}"
                for report in self._select(where, each.series, each.first, each.last or 2**31):
                    self._send(report)

    def _send(self, report: RecordReport) -> None:
        # A broker would close the connection on it, again and again.
        if len(report.encode()) <= MAX_PAYLOAD_BYTES:
            self._outbox.add(RECORD_TOPIC, report)

    def _select(self, where: str, *values: object) -> list[RecordReport]:
        """Without validation: a damaged row must be shown and sent, so that it is found."""
        rows = self.database.execute(f"SELECT {_COLUMNS} FROM journal WHERE {where}", *values)
        return [
            RecordReport.model_construct(
                message_id=f"{self.id}-{row[0]}-{row[1]}",
                journal=self.id,
                **dict(zip(_FIELDS, row, strict=True)),
            )
            for row in rows
        ]
