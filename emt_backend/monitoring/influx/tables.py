"""Samples that InfluxDB has not taken yet."""

import zlib
from dataclasses import dataclass

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Integer,
    LargeBinary,
    Table,
    delete,
    func,
    select,
    tuple_,
)

from emt_backend.core.schema import insert_into, metadata

influx_outbox = Table(
    "influx_outbox",
    metadata,
    Column("at_s", BigInteger, primary_key=True, autoincrement=False),
    Column("part", Integer, primary_key=True, autoincrement=False),
    Column("line_count", Integer, nullable=False),
    Column("packed", LargeBinary, nullable=False),
)

MOST_LINES = 5000
"""In one request, as InfluxDB recommends."""

_MOST_PARTS = 200
_ROW = influx_outbox.c
_KEY = _ROW.at_s, _ROW.part


@dataclass(frozen=True)
class Batch:
    keys: list[tuple[int, int]]
    lines: bytes


def pack(at_s: int, lines: list[str]) -> list[dict[str, object]]:
    parts = [lines[first : first + MOST_LINES] for first in range(0, len(lines), MOST_LINES)]
    return [
        {"at_s": at_s, "part": number, "line_count": len(part)}
        | {"packed": zlib.compress("\n".join(part).encode())}
        for number, part in enumerate(parts)
    ]


def enqueue(connection: Connection, parts: list[dict[str, object]], most_bytes: int) -> bool:
    """Whether older samples had to go for it."""
    connection.execute(insert_into(connection, influx_outbox).on_conflict_do_nothing(), parts)
    if waiting_bytes(connection) <= most_bytes:
        return False
    from_newest = func.sum(func.length(_ROW.packed)).over(order_by=_ROW.at_s.desc())
    sizes = select(_ROW.at_s, from_newest.label("size")).subquery()
    newest_s = select(func.max(_ROW.at_s)).scalar_subquery()
    too_old = select(func.max(sizes.c.at_s)).where(sizes.c.size > most_bytes, sizes.c.at_s < newest_s)
    dropping = delete(influx_outbox).where(_ROW.at_s <= (connection.scalar(too_old) or 0))
    return connection.execute(dropping).rowcount > 0


def waiting_bytes(connection: Connection) -> int:
    return connection.scalar(select(func.sum(func.length(_ROW.packed)))) or 0


def has_waiting(connection: Connection) -> bool:
    return connection.scalar(select(_ROW.at_s).limit(1)) is not None


def oldest_batch(connection: Connection) -> Batch | None:
    keys, line_count = [], 0
    for at_s, part, count in connection.execute(
        select(*_KEY, _ROW.line_count).order_by(*_KEY).limit(_MOST_PARTS)
    ).all():
        if (line_count := line_count + count) > MOST_LINES:
            break
        keys.append((at_s, part))
    if not keys:
        return None
    parts = connection.scalars(select(_ROW.packed).where(tuple_(*_KEY).in_(keys)).order_by(*_KEY))
    return Batch(keys, b"\n".join(map(zlib.decompress, parts)))


def forget(connection: Connection, batch: Batch) -> None:
    connection.execute(delete(influx_outbox).where(tuple_(*_KEY).in_(batch.keys)))
