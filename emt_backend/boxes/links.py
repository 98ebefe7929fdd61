"""Whether each box is connected, and whether we know what it holds."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import Column, ColumnElement, Connection, Select, String, Table, or_, select, update

from emt_backend.boxes.tables import box_key, boxes
from emt_backend.core.schema import UtcTime, metadata

_MOST_ASKED = 1000

links = Table(
    "links",
    metadata,
    box_key(),
    Column("seen_at", UtcTime),
    # Each sign of life moves this on, so a silent box goes offline without anybody writing.
    Column("online_until", UtcTime),
    # The box's last Hello; null once it may have missed something.
    Column("greeted_at", UtcTime),
    Column("asked_at", UtcTime),
    Column("software", String),
)


def hold_boxes(connection: Connection, box_ids: Collection[str]) -> set[str]:
    """Those that are enrolled. Until the transaction ends, no other worker handles their messages."""
    return set(connection.scalars(holding(boxes.c.id.in_(box_ids))))


def holding(chosen: ColumnElement[bool]) -> Select[str]:
    # One order of locking keeps workers from deadlock. SQLite has one writer anyway.
    return select(boxes.c.id).where(chosen).order_by(boxes.c.id).with_for_update(key_share=True)


def online_boxes(connection: Connection, now: datetime) -> list[str]:
    return list(connection.scalars(select(links.c.box_id).where(links.c.online_until > now)))


def doubt_all(connection: Connection, deadline: datetime) -> None:
    """Every box owes a Hello, and counts as offline unless it is heard by the deadline."""
    connection.execute(update(links).values(greeted_at=None, asked_at=None))
    connection.execute(update(links).where(links.c.online_until > deadline).values(online_until=deadline))


def doubt_some(connection: Connection, box_ids: Collection[str], now: datetime, deadline: datetime) -> None:
    """The same for these boxes, which are noted as asked."""
    chosen = update(links).where(links.c.box_id.in_(box_ids))
    connection.execute(chosen.values(greeted_at=None, asked_at=now))
    connection.execute(chosen.where(links.c.online_until > deadline).values(online_until=deadline))


def claim_overdue_hellos(
    connection: Connection, now: datetime, not_asked_since: datetime, online_since: datetime
) -> list[str]:
    """Of all boxes, as many as can answer before the next call."""
    owing = select(links.c.box_id).where(_owes_hello(not_asked_since), links.c.online_until > online_since)
    chosen = links.c.box_id.in_(owing.limit(_MOST_ASKED).with_for_update(skip_locked=True))
    return list(
        connection.scalars(update(links).where(chosen).values(asked_at=now).returning(links.c.box_id))
    )


def _owes_hello(not_asked_since: datetime) -> ColumnElement[bool]:
    return links.c.greeted_at.is_(None) & or_(links.c.asked_at.is_(None), links.c.asked_at <= not_asked_since)


def claim_ungreeted(
    connection: Connection, box_ids: Collection[str], now: datetime, not_asked_since: datetime
) -> list[str]:
    """Those of the boxes that owe a Hello; they are noted as asked."""
    claim = update(links).where(links.c.box_id.in_(box_ids), _owes_hello(not_asked_since))
    return list(connection.scalars(claim.values(asked_at=now).returning(links.c.box_id)))
