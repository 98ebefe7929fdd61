"""Whether each box is connected, and whether we know what it holds."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import Column, Connection, String, Table, or_, select, update

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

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


def online_boxes(connection: Connection, now: datetime) -> list[str]:
    return list(connection.scalars(select(links.c.box_id).where(links.c.online_until > now)))


def doubt_all(connection: Connection, deadline: datetime) -> None:
    """Every box owes a Hello, and counts as offline unless it is heard by the deadline."""
    connection.execute(update(links).values(greeted_at=None, asked_at=None))
    connection.execute(update(links).where(links.c.online_until > deadline).values(online_until=deadline))


def claim_ungreeted(
    connection: Connection, box_ids: Collection[str], now: datetime, not_asked_since: datetime
) -> list[str]:
    """Those of the boxes that owe a Hello; they are noted as asked."""
    due = or_(links.c.asked_at.is_(None), links.c.asked_at <= not_asked_since)
    claim = update(links).where(links.c.box_id.in_(box_ids), links.c.greeted_at.is_(None), due)
    return list(connection.scalars(claim.values(asked_at=now).returning(links.c.box_id)))
