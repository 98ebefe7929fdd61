"""Verifies and keeps what boxes have signed, and pins their keys."""

import hashlib
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, func, select, update

from clscore.messages import topics
from clscore.messages.commands import Receipt
from clscore.messages.evidence import KEPT_FOR
from clscore.messages.records import RECORD_TOPIC, WANTED_TOPIC, RecordReport, RecordsWanted
from clscore.records import signing as receipts
from clscore.records.keys import BadKey, parse_key
from clscore.records.logbook import parse_entry
from clscore.records.signing import is_signed
from clscore.times import utc_now
from emt_backend.access.audit import audit, audit_each
from emt_backend.access.callers import SYSTEM, Caller
from emt_backend.alerts.raising import IS_OPEN, AlertKind, clear_alert, raise_alert
from emt_backend.alerts.tables import alerts
from emt_backend.billing.checks import BAD_SIGNATURE, CONFLICT, OTHER_KEY, check_report
from emt_backend.billing.gaps import review_gaps
from emt_backend.billing.tables import box_keys, record_heads, signed_records
from emt_backend.commands.tables import intervention_reports
from emt_backend.core.fleet import Arrival, Fleet, Timing, Work
from emt_backend.core.schema import insert_into, upsert
from steuerbox_web.i18n import N_

KEY_CHANGED = AlertKind("key-changed", N_("The box signs with a key that an administrator has not accepted."))
BAD_RECORD = AlertKind("bad-record", N_("Something that the box signed has failed the check: %(what)s"))
SEAL_BROKEN = AlertKind("seal-broken", N_("The box issues no billable records: %(cause)s"))

_ALERT_LASTS = timedelta(days=14)
_TABLE = signed_records.c


def register(fleet: Fleet) -> None:
    fleet.on(RECORD_TOPIC, RecordReport.decode, store_records)
    fleet.on(topics.RECEIPT, Receipt.decode, _store_receipts)
    fleet.every(timedelta(days=1), lambda: fleet.transact(_tidy_up))


def pinned_keys(connection: Connection, box_ids: Collection[str]) -> dict[str, str]:
    query = select(box_keys.c.box_id, box_keys.c.key).filter_by(state="pinned")
    return {row.box_id: row.key for row in connection.execute(query.where(box_keys.c.box_id.in_(box_ids)))}


def pin_key(connection: Connection, caller: Caller, box_id: str, key: str) -> None:
    """What was held back for this key counts from now on. What the old one signed before stays verified."""
    if pinned_keys(connection, [box_id]).get(box_id) == key:
        return
    work = Work(connection, utc_now(), Timing())
    connection.execute(delete(box_keys).filter_by(box_id=box_id))
    upsert(connection, box_keys, [{"box_id": box_id, "state": "pinned", "key": key}])
    audit(connection, caller, "box.key", box_id, sha256=parse_key(key).fingerprint)
    clear_alert(work, KEY_CHANGED, box_id)
    held_back = (
        select(signed_records).filter_by(box_id=box_id, key=key, problem=OTHER_KEY).order_by(_TABLE.id)
    )
    for row in connection.execute(held_back).all():
        place = {name: getattr(row, name) for name in ("box_id", "series", "journal", "number")}
        problem = CONFLICT if any(each.problem is None for each in _copies(connection, place)) else None
        connection.execute(update(signed_records).filter_by(id=row.id).values(problem=problem))
        if problem is None and row.series == "logbook":
            _follow_seal(work, box_id, row.content.decode())
    evidence = update(intervention_reports).filter_by(box_id=box_id, key=key, problem=OTHER_KEY)
    connection.execute(evidence.values(problem=None))
    # A receipt names no key, so those under the new one have looked forged.
    doubted = select(signed_records).filter_by(box_id=box_id, series="receipt", problem=BAD_SIGNATURE)
    for row in connection.execute(doubted).all():
        if is_signed(key, receipts.PURPOSE, row.content.decode(), row.signature):
            connection.execute(update(signed_records).filter_by(id=row.id).values(problem=None, key=key))
    if not count_flagged(connection, box_id, only_open=True):
        clear_alert(work, BAD_RECORD, box_id)


def store_records(work: Work, arrivals: list[Arrival[RecordReport]]) -> None:
    pinned = pinned_keys(work.connection, {arrival.box_id for arrival in arrivals})
    changed = {
        (each.box_id, each.message.journal, each.message.series)
        for each in _append_in_order(work, arrivals, pinned)
        if _store(work, each, pinned)
    }
    for box_id, journal, series in sorted(changed):
        if gaps := review_gaps(work.connection, box_id, journal, series):
            work.send(box_id, WANTED_TOPIC, RecordsWanted(missing={journal: gaps}).encode())


def _append_in_order(
    work: Work, arrivals: list[Arrival[RecordReport]], pinned: dict[str, str]
) -> list[Arrival[RecordReport]]:
    """Stores the usual record, good and next in its series, in a few statements for all. Returns the rest."""
    connection, box_ids = work.connection, {arrival.box_id for arrival in arrivals}
    heads = connection.execute(select(record_heads).where(record_heads.c.box_id.in_(box_ids))).all()
    due = {head[:3]: head.highest + 1 if head.whole_to == head.highest else None for head in heads}
    newcomers = box_ids - pinned.keys() - {head.box_id for head in heads}
    rest, unusual, rows, moved = [], set(), [], {}
    for arrival in arrivals:
        box_id, report = arrival.box_id, arrival.message
        series = box_id, report.journal, report.series
        key = pinned.get(box_id) or (report.key if box_id in newcomers and _is_plain(report.key) else None)
        is_next = box_id not in unusual and report.key == key and report.number == due.get(series, 1)
        if not is_next or (checked := check_report(box_id, report))[0] is not None:
            unusual.add(box_id)
            rest.append(arrival)
            continue
        pinned[box_id], due[series], moved[series] = report.key, report.number + 1, report.number
        rows.append(_row(work, arrival, *checked))
        if report.series == "logbook":
            _follow_seal(work, box_id, report.text)
    if rows:
        connection.execute(insert_into(connection, signed_records).on_conflict_do_nothing(), rows)
    ends = [dict(zip(record_heads.c.keys(), (*key, last, last), strict=True)) for key, last in moved.items()]
    upsert(connection, record_heads, ends)
    first_keys = {box_id: pinned[box_id] for box_id in sorted(newcomers & pinned.keys())}
    upsert(connection, box_keys, [{"box_id": b, "state": "pinned", "key": k} for b, k in first_keys.items()])
    fingerprints = {box_id: {"sha256": parse_key(key).fingerprint} for box_id, key in first_keys.items()}
    audit_each(connection, SYSTEM, "box.key", fingerprints)
    return rest


def _digest(report: RecordReport) -> str:
    return hashlib.sha256(report.model_dump_json(exclude={"message_id"}).encode()).hexdigest()


def _row(
    work: Work, arrival: Arrival[RecordReport], problem: str | None, at: datetime | None, subject: str
) -> dict[str, Any]:
    report = arrival.message
    return report.model_dump(include={"series", "journal", "number", "key", "signature", "wallbox_key"}) | {
        "box_id": arrival.box_id,
        "sha256": _digest(report),
        "content": report.text.encode(),
        "wallbox_transaction": report.transaction,
        "at": at or work.now,
        "subject": subject,
        "problem": problem,
        "is_settled": problem in (None, OTHER_KEY, CONFLICT),
    }


def _store(work: Work, arrival: Arrival[RecordReport], pinned: dict[str, str]) -> bool:
    """Whether it was news."""
    connection, box_id, report = work.connection, arrival.box_id, arrival.message
    place = {"box_id": box_id, "series": report.series, "journal": report.journal, "number": report.number}
    sha256, copies = _digest(report), _copies(connection, place)
    if same := next((each for each in copies if each.sha256 == sha256), None):
        if not same.is_settled:  # The box has no better copy, so asking once more would not help.
            connection.execute(update(signed_records).filter_by(id=same.id).values(is_settled=True))
        return not same.is_settled
    problem, at, subject = check_report(box_id, report)
    if problem is None and not is_its_key(work, box_id, report.key, pinned):
        problem = OTHER_KEY
    elif problem is None and any(each.problem is None for each in copies):
        problem = CONFLICT
    row = _row(work, arrival, problem, at, subject)
    connection.execute(insert_into(connection, signed_records).on_conflict_do_nothing(), [row])
    if problem not in (None, OTHER_KEY):
        raise_alert(work, BAD_RECORD, box_id, what=f"{report.series} {report.number}, {problem}")
    elif problem is None and report.series == "logbook" and _is_newest(connection, place):
        _follow_seal(work, box_id, report.text)
    if problem is None and copies and not count_flagged(connection, box_id, only_open=True):
        clear_alert(work, BAD_RECORD, box_id)
    return True


def _copies(connection: Connection, place: dict[str, Any]) -> list[Row[Any]]:
    query = select(_TABLE.id, _TABLE.sha256, _TABLE.problem, _TABLE.is_settled).filter_by(**place)
    return list(connection.execute(query))


def _is_newest(connection: Connection, place: dict[str, Any]) -> bool:
    """An old start that fills a gap must not clear the alert of a later one."""
    later = select(_TABLE.id).filter_by(**{key: place[key] for key in ("box_id", "series", "journal")})
    later = later.where(_TABLE.number > place["number"], _TABLE.subject.in_(("start", "seal", "seal-broken")))
    return connection.scalar(later.limit(1)) is None


def _is_plain(key: str) -> bool:
    try:
        return parse_key(key).der.hex() == key
    except BadKey:
        return False


def is_its_key(work: Work, box_id: str, key: str, pinned: dict[str, str]) -> bool:
    """A box's first key is pinned, and any other is offered to the administrator."""
    if box_id not in pinned and _is_plain(key):
        pin_key(work.connection, SYSTEM, box_id, key)
        pinned[box_id] = key
    if pinned.get(box_id) != key:
        upsert(work.connection, box_keys, [{"box_id": box_id, "state": "offered", "key": key}])
        raise_alert(work, KEY_CHANGED, box_id)
    return pinned.get(box_id) == key


def _follow_seal(work: Work, box_id: str, text: str) -> None:
    entry = parse_entry(text)
    if entry and entry.kind == "seal-broken":
        raise_alert(work, SEAL_BROKEN, box_id, cause=entry.details.get("cause", "")[:500].replace("\0", ""))
    elif entry and entry.kind in ("seal", "start"):
        clear_alert(work, SEAL_BROKEN, box_id)


def count_flagged(connection: Connection, box_id: str, *, only_open: bool = False) -> int:
    """`only_open` leaves out those of which a good copy has come."""
    query = select(func.count()).where(_TABLE.box_id == box_id, _TABLE.problem.is_not(None))
    if only_open:
        good = signed_records.alias()
        same = (good.c[name] == _TABLE[name] for name in ("box_id", "series", "journal", "number"))
        is_mended = select(good.c.id).where(good.c.problem.is_(None), *same).exists()
        query = query.where(~is_mended | (_TABLE.problem == CONFLICT))
    return connection.scalar(query) or 0


def _store_receipts(work: Work, arrivals: list[Arrival[Receipt]]) -> None:
    """A bad one is flagged and still counts, since the channel vouches for it and control must go on."""
    pinned, rows = pinned_keys(work.connection, {arrival.box_id for arrival in arrivals}), []
    for arrival in arrivals:
        box_id, receipt = arrival.box_id, arrival.message
        if (key := pinned.get(box_id)) is None:
            continue
        text, signature = receipts.receipt_text(box_id, receipt), (receipt.signature or "").replace("\0", "")
        problem = None if is_signed(key, receipts.PURPOSE, text, signature) else BAD_SIGNATURE
        if problem:
            raise_alert(work, BAD_RECORD, box_id, what=f"receipt {receipt.command_id}, {problem}")
        place = {"box_id": box_id, "series": "receipt", "journal": receipt.command_id, "number": receipt.step}
        content = {
            "content": text.encode(),
            "sha256": hashlib.sha256(f"{text}{signature}".encode()).hexdigest(),
        }
        rest = {"key": key, "signature": signature, "at": work.now, "subject": "", "problem": problem}
        rows.append(place | content | rest | {"is_settled": True})
    if rows:
        work.connection.execute(insert_into(work.connection, signed_records).on_conflict_do_nothing(), rows)


def _tidy_up(work: Work) -> None:
    work.connection.execute(
        delete(signed_records).filter_by(series="receipt").where(_TABLE.at < work.now - KEPT_FOR)
    )
    # Some faults can never be mended. The box's page goes on counting them.
    is_old = IS_OPEN & (alerts.c.kind == BAD_RECORD.name) & (alerts.c.raised_at < work.now - _ALERT_LASTS)
    for box_id in work.connection.scalars(select(alerts.c.box_id).where(is_old)).all():
        clear_alert(work, BAD_RECORD, box_id)
