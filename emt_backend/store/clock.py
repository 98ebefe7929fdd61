"""The source of `issued_at`: strictly increasing across restarts, workers and a clock that is set back."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import BigInteger, Column, Connection, Integer, Table, case, update

from emt_backend.store.schema import metadata

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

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
