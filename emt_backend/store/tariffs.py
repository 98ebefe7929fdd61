"""Tariffs, and which box has which from when."""

from collections import defaultdict
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Column, ColumnElement, Connection, ForeignKey, String, Table, Text, select

from clscore.market.tariff import TariffFile, Versions
from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata, upsert

tariffs = Table(
    "tariffs",
    metadata,
    Column("id", String, primary_key=True),
    # A TariffFile as JSON, which carries its own format version.
    Column("content", Text, nullable=False),
)

assignments = Table(
    "tariff_assignments",
    metadata,
    box_key(),
    Column("valid_from", UtcTime, primary_key=True),
    Column("tariff_id", String, ForeignKey("tariffs.id"), nullable=False, index=True),
    Column("made_at", UtcTime, nullable=False),
)


class Assignment(BaseModel, frozen=True):
    tariff_id: str
    valid_from: datetime
    made_at: datetime


def load_tariffs(connection: Connection, *which: ColumnElement[bool]) -> dict[str, Versions]:
    rows = connection.execute(select(tariffs).where(*which).order_by(tariffs.c.id))
    return {row.id: TariffFile.model_validate_json(row.content).tariff for row in rows}


def load_tariff(connection: Connection, tariff_id: str) -> Versions | None:
    return load_tariffs(connection, tariffs.c.id == tariff_id).get(tariff_id)


def store_tariff(connection: Connection, tariff_id: str, versions: Versions) -> None:
    content = TariffFile(version=1, tariff=versions).model_dump_json(exclude_none=True)
    upsert(connection, tariffs, [{"id": tariff_id, "content": content}])


def load_assignments(connection: Connection, which: ColumnElement[bool]) -> dict[str, tuple[Assignment, ...]]:
    """By box, oldest first."""
    by_box: dict[str, list[Assignment]] = defaultdict(list)
    query = select(assignments).where(which).order_by(assignments.c.valid_from)
    for row in connection.execute(query).mappings():
        by_box[row["box_id"]].append(Assignment.model_validate(row))
    return {box_id: tuple(held) for box_id, held in by_box.items()}
