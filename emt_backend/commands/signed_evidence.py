"""Checks the signature of each report of evidence, and keeps the report as it was signed."""

import hashlib
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Row, distinct, func, select, tuple_

from clscore.messages.evidence import EvidenceReport, SignedText
from clscore.records.signing import EVIDENCE_PURPOSE, evidence_text, is_signed
from emt_backend.alerts.raising import raise_alert
from emt_backend.billing.checks import BAD_SIGNATURE, OTHER_KEY
from emt_backend.billing.records import BAD_RECORD, is_its_key, pinned_keys
from emt_backend.commands.tables import intervention_reports
from emt_backend.core.fleet import Arrival, Work
from emt_backend.core.schema import insert_into
from steuerbox_web.evidence import BoxIntervention, Signature

_TABLE = intervention_reports.c


def keep_reports(work: Work, arrivals: list[Arrival[EvidenceReport]]) -> None:
    """A bad one is flagged and still counts, as a receipt does."""
    pinned = pinned_keys(work.connection, {arrival.box_id for arrival in arrivals})
    rows = [_checked(work, arrival.box_id, arrival.message, pinned) for arrival in arrivals]
    work.connection.execute(insert_into(work.connection, intervention_reports).on_conflict_do_nothing(), rows)


def _checked(work: Work, box_id: str, report: EvidenceReport, pinned: dict[str, str]) -> dict[str, Any]:
    text, problem = evidence_text(box_id, report), None
    # PostgreSQL takes no NUL in a text.
    signature, key = ((each or "").replace("\0", " ") for each in (report.signature, report.key))
    if signature and not is_signed(key, EVIDENCE_PURPOSE, text, signature):
        problem = BAD_SIGNATURE
        raise_alert(work, BAD_RECORD, box_id, what=f"evidence {report.intervention.id}, {problem}")
    elif signature and not is_its_key(work, box_id, key, pinned):
        problem = OTHER_KEY
    return {
        "box_id": box_id,
        "intervention_id": report.intervention.id,
        "revision": report.revision,
        "sha256": hashlib.sha256(f"{text}{signature} {key}".encode()).hexdigest(),
        "text": text,
        "signature": signature or None,
        "key": key or None,
        "problem": problem,
    }


def signatures(connection: Connection, of: Collection[tuple[str, str]]) -> dict[tuple[str, str], Signature]:
    """By box and intervention. One that was stored before reports were kept is left out."""
    query = select(
        _TABLE.box_id,
        _TABLE.intervention_id,
        func.count().label("reports"),
        func.count(distinct(_TABLE.revision)).label("revisions"),
        func.max(_TABLE.revision).label("last"),
        func.count(_TABLE.signature).label("signed"),
        func.count(_TABLE.problem).label("flagged"),
    )
    place = _TABLE.box_id, _TABLE.intervention_id
    # The lists of single columns let SQLite use the primary key.
    query = query.where(place[0].in_({box for box, _ in of}), place[1].in_({name for _, name in of}))
    rows = connection.execute(query.where(tuple_(*place).in_(of)).group_by(*place))
    return {(row.box_id, row.intervention_id): _signature(row) for row in rows}


def _signature(tally: Row[Any]) -> Signature:
    if tally.flagged or (tally.signed and tally.reports > tally.revisions):
        return "wrong"
    if tally.revisions <= tally.last:
        return "incomplete"
    return "signed" if tally.signed == tally.reports else "unsigned"


def find_reports(connection: Connection, of: BoxIntervention, limit: int, offset: int) -> list[SignedText]:
    query = select(_TABLE.text, _TABLE.signature, _TABLE.key).filter_by(box_id=of.box, intervention_id=of.id)
    page = query.order_by(_TABLE.revision, _TABLE.sha256).limit(limit).offset(offset)
    return [SignedText(*row) for row in connection.execute(page)]
