"""The workers of a cluster that are alive, by the database's clock."""

from datetime import timedelta

from sqlalchemy import Column, Connection, Interval, String, Table, delete, func, literal, select

from emt_backend.store.schema import UtcTime, insert_into, metadata

workers = Table(
    "workers",
    metadata,
    Column("id", String, primary_key=True),
    Column("alive_until", UtcTime, nullable=False),
)

_NOW = func.timezone("UTC", func.clock_timestamp(), type_=UtcTime)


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
