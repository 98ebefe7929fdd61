"""Jobs run on every worker. Those that must happen once take a turn here first."""

from datetime import datetime, timedelta

from sqlalchemy import Column, Connection, Integer, String, Table, update

from emt_backend.store.schema import UtcTime, insert_into, metadata

turns = Table(
    "turns",
    metadata,
    Column("name", String, primary_key=True),
    Column("next_at", UtcTime, nullable=False),
    Column("failures", Integer, nullable=False),
)

_LONGEST_PAUSE = timedelta(days=1)


def take_turn(connection: Connection, name: str, now: datetime, next_at: datetime) -> bool:
    """True for one caller, and for no other until `next_at`."""
    first = insert_into(connection, turns).values(name=name, next_at=now, failures=0)
    connection.execute(first.on_conflict_do_nothing())
    # A turn far ahead was set by a wrong clock.
    is_due = (turns.c.next_at <= now) | (turns.c.next_at > now + _LONGEST_PAUSE)
    return bool(
        connection.execute(update(turns).where(turns.c.name == name, is_due).values(next_at=next_at)).rowcount
    )
