"""What workers agree on through the database: whose turn a job is, the next `issued_at`, and who is alive."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Integer,
    Interval,
    String,
    Table,
    case,
    delete,
    func,
    literal,
    select,
    update,
)

from emt_backend.core.schema import UtcTime, insert_into, metadata

turns = Table(
    "turns",
    metadata,
    Column("name", String, primary_key=True),
    Column("next_at", UtcTime, nullable=False),
    Column("failures", Integer, nullable=False),
)

_LONGEST_PAUSE = timedelta(days=1)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

_NOW = func.timezone("UTC", func.clock_timestamp(), type_=UtcTime)


def take_turn(connection: Connection, name: str, now: datetime, next_at: datetime) -> bool:
    """True for one caller, and for no other until `next_at`."""
    first = insert_into(connection, turns).values(name=name, next_at=now, failures=0)
    connection.execute(first.on_conflict_do_nothing())
    # A turn far ahead was set by a wrong clock.
    is_due = (turns.c.next_at <= now) | (turns.c.next_at > now + _LONGEST_PAUSE)
    return bool(
        connection.execute(update(turns).where(turns.c.name == name, is_due).values(next_at=next_at)).rowcount
    )


issue_clock = Table(
    "issue_clock",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("last_us", BigInteger, nullable=False),
)


def next_issue_time(connection: Connection, now: datetime) -> datetime:
    """Locks the clock until the transaction ends, so that issuers commit in the order of their times."""
    now_us, last_us = (now - _EPOCH) // _MICROSECOND, issue_clock.c.last_us
    advance = update(issue_clock).values(last_us=case((last_us < now_us, now_us), else_=last_us + 1))
    issued_us: int = connection.execute(advance.returning(last_us)).scalar_one()
    return _EPOCH + issued_us * _MICROSECOND


workers = Table(
    "workers",
    metadata,
    Column("id", String, primary_key=True),
    Column("alive_until", UtcTime, nullable=False),
)


def report_alive(connection: Connection, worker_id: str, patience: timedelta) -> tuple[bool, set[str]]:
    """Whether it still counted as alive, and all that do now. PostgreSQL only."""
    silent = select(workers.c.id).where(workers.c.alive_until < _NOW).with_for_update(skip_locked=True)
    connection.execute(delete(workers).where(workers.c.id.in_(silent)))
    alive = set(connection.scalars(select(workers.c.id)))
    report = insert_into(connection, workers).values(
        id=worker_id, alive_until=_NOW + literal(patience, Interval)
    )
    later = {"alive_until": report.excluded.alive_until}
    connection.execute(report.on_conflict_do_update(index_elements=["id"], set_=later))
    return worker_id in alive, alive | {worker_id}


def resign(connection: Connection, worker_id: str) -> None:
    connection.execute(delete(workers).where(workers.c.id == worker_id))
