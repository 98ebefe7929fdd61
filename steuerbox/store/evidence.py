"""The box's own copy of the evidence. Each change is stored with the report that tells the backend."""

import json
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC, datetime

from clscore.messages.evidence import (
    EVIDENCE_TOPIC,
    KEPT_FOR,
    EvidenceReport,
    Intervention,
    Sample,
    SignedText,
)
from clscore.records.signing import evidence_text
from steuerbox.control.cycle import Decision
from steuerbox.control.grid.evidence import RunningIntervention, observed, unmetered_targets
from steuerbox.model.clock import CLOCK_IS_SET_FROM
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

_SCHEMA = [
    """CREATE TABLE interventions (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE, began_s REAL NOT NULL, released_s REAL, json TEXT NOT NULL
    )""",
    """CREATE TABLE intervention_samples (
        intervention INTEGER, at_s REAL, power_w REAL, PRIMARY KEY (intervention, at_s)
    ) WITHOUT ROWID""",
    "ALTER TABLE intervention_samples ADD COLUMN doubt TEXT",
    "ALTER TABLE intervention_samples ADD COLUMN doubt_cause TEXT",
    # `text` is compressed, since a lasting limit adds a report every quarter-hour for years.
    """CREATE TABLE intervention_reports (
        intervention INTEGER, revision INTEGER, text BLOB NOT NULL, signature TEXT, key TEXT,
        PRIMARY KEY (intervention, revision)
    )""",
    "ALTER TABLE interventions ADD COLUMN signed_reports INTEGER NOT NULL DEFAULT 0",
]
_TIDY_EVERY_S = 86400.0
_NUMBER = "(SELECT number FROM interventions WHERE id = ?)"


class EvidenceStore:
    def __init__(
        self,
        database: Database,
        outbox: Outbox,
        box_id: str,
        sign: Callable[[EvidenceReport], EvidenceReport],
    ) -> None:
        database.migrate("interventions", _SCHEMA)
        self._database = database
        self._outbox = outbox
        self._box_id = box_id
        self._sign = sign
        self._store = JsonStore(database, "running interventions", RunningIntervention)
        self.running = self._store.load()
        self._tidy_at_s = 0.0

    def record(self, snapshot: Snapshot, decision: Decision) -> None:
        """After each cycle. It also forgets what need no longer be kept."""
        book = decision.state.commands
        self.save(
            observed(self.running, book, decision.grid, decision.compliance, unmetered_targets(snapshot))
        )
        if book.clock.is_confirmed and snapshot.monotonic_s >= self._tidy_at_s:
            self._tidy_at_s = snapshot.monotonic_s + _TIDY_EVERY_S
            self.forget_old(book.clock.now)

    def save(self, entries: Iterable[RunningIntervention]) -> None:
        """Raises StoreError, and then leaves `running` as it was."""
        if not (changed := [each for each in entries if each != self.running.get(each.intervention.id)]):
            return
        with self._database.transaction():
            stored = {entry.intervention.id: self._write(entry) for entry in changed}
        entries_now = (self.running | stored).items()
        self.running = {key: entry for key, entry in entries_now if entry.intervention.released_at is None}

    def _write(self, entry: RunningIntervention) -> RunningIntervention:
        intervention, before = entry.intervention, self.running.get(entry.intervention.id)
        self._database.execute(
            "INSERT INTO interventions (id, began_s, released_s, json) VALUES (?, ?, ?, ?)"
            " ON CONFLICT DO UPDATE SET released_s = excluded.released_s, json = excluded.json"
            " WHERE json != excluded.json",
            intervention.id,
            intervention.began_at.timestamp(),
            intervention.released_at and intervention.released_at.timestamp(),
            intervention.model_dump_json(),
        )
        for sample in entry.unsent:
            self._database.execute(
                f"INSERT OR IGNORE INTO intervention_samples VALUES ({_NUMBER}, ?, ?, ?, ?)",
                intervention.id,
                sample.at.timestamp(),
                sample.power_w,
                sample.doubt,
                sample.doubt_cause and json.dumps(sample.doubt_cause),
            )
        if entry.is_due(before):
            report = EvidenceReport(intervention=intervention, revision=entry.revision, samples=entry.unsent)
            self._issue(self._sign(report))
            entry = replace(entry, revision=entry.revision + 1, unsent=())
        if intervention.released_at is None:
            self._store.put(intervention.id, entry)
        else:
            self._store.remove(intervention.id)
        return entry

    def _issue(self, report: EvidenceReport) -> None:
        self._outbox.add(EVIDENCE_TOPIC, report)
        self._database.execute(
            f"INSERT OR IGNORE INTO intervention_reports VALUES ({_NUMBER}, ?, ?, ?, ?)",
            report.intervention.id,
            report.revision,
            _compressed(evidence_text(self._box_id, report)),
            report.signature,
            report.key,
        )
        if report.signature:
            self._database.execute(
                "UPDATE interventions SET signed_reports = signed_reports + 1 WHERE id = ?",
                report.intervention.id,
            )

    def is_signed(self, intervention_id: str) -> bool:
        """Whether every report so far is."""
        return self._database.execute(
            "SELECT signed_reports > (SELECT max(revision) FROM intervention_reports"
            " WHERE intervention = number) FROM interventions WHERE id = ?",
            intervention_id,
        ) == [(1,)]

    def reports(self, intervention_id: str, limit: int, offset: int = 0) -> list[SignedText]:
        rows = self._database.execute(
            f"SELECT text, signature, key FROM intervention_reports WHERE intervention = {_NUMBER}"
            " ORDER BY revision LIMIT ? OFFSET ?",
            intervention_id,
            limit,
            offset,
        )
        return [SignedText(_expanded(text), signature, key) for text, signature, key in rows]

    def interventions(
        self,
        limit: int,
        offset: int = 0,
        *,
        only: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[Intervention]:
        """Newest first, of those that reach into the time from `start` to `end`."""
        rows = self._database.execute(
            "SELECT json FROM interventions WHERE coalesce(id = ?, 1)"
            " AND coalesce(released_s >= ?, 1) AND coalesce(began_s < ?, 1)"
            " ORDER BY began_s DESC, number DESC LIMIT ? OFFSET ?",
            only,
            start and start.timestamp(),
            end and end.timestamp(),
            limit,
            offset,
        )
        return [Intervention.model_validate_json(text) for (text,) in rows]

    def samples(self, intervention_id: str, start: datetime, limit: int) -> list[Sample]:
        rows = self._database.execute(
            "SELECT at_s, power_w, doubt, doubt_cause FROM intervention_samples"
            f" WHERE intervention = {_NUMBER} AND at_s >= ? ORDER BY at_s LIMIT ?",
            intervention_id,
            start.timestamp(),
            limit,
        )
        return [
            Sample(
                at=datetime.fromtimestamp(at_s, UTC),
                power_w=power_w,
                doubt=doubt,
                doubt_cause=cause and json.loads(cause),
            )
            for at_s, power_w, doubt, cause in rows
        ]

    def forget_old(self, now: datetime) -> None:
        """Call it only with a time that an outside source has confirmed."""
        old = "FROM interventions WHERE released_s BETWEEN ? AND ?"
        # What was recorded with an unset clock is of unknown age, and stays.
        bounds = CLOCK_IS_SET_FROM.timestamp(), (now - KEPT_FOR).timestamp()
        with self._database.transaction():
            for table in "intervention_samples", "intervention_reports":
                self._database.execute(
                    f"DELETE FROM {table} WHERE intervention IN (SELECT number {old})", *bounds
                )
            self._database.execute(f"DELETE {old}", *bounds)


def _compressed(text: str) -> bytes:
    # The default window and tables would take 256 KiB of memory.
    packer = zlib.compressobj(wbits=11, memLevel=3)
    return packer.compress(text.encode()) + packer.flush()


def _expanded(stored: bytes) -> str:
    """A garbled report is empty, so that the download goes on and the verifier names it."""
    try:
        return zlib.decompress(stored).decode()
    except (zlib.error, TypeError):
        return ""
