"""The enrolled boxes and their groups, what each last reported, and the documents that it should hold."""

from collections.abc import Collection, Mapping
from enum import StrEnum

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    String,
    Table,
    delete,
    insert,
    select,
    true,
)

from emt_backend.core.schema import UtcTime, metadata

ALL = "all"
"""The group of every box."""

EVERY_BOX = "*"


class GroupKind(StrEnum):
    GRID_AREA = "grid-area"
    FEEDER = "feeder"
    TAG = "tag"


def box_key() -> Column[str]:
    """The key of a table whose rows belong to a box."""
    return Column("box_id", String, ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True)


boxes = Table(
    "boxes",
    metadata,
    Column("id", String, primary_key=True),
    Column("gateway_id", String, nullable=False, index=True),
    Column("secret_sha256", String, nullable=False),
    Column("minimum_w", Double),
    Column("label", String),
)

memberships = Table(
    "memberships",
    metadata,
    box_key(),
    Column("group_name", String, primary_key=True, index=True),
    Column("kind", String, nullable=False, server_default=GroupKind.TAG.value),
)


def in_group(group: str, box_id: ColumnElement[str] = boxes.c.id) -> ColumnElement[bool]:
    if group == ALL:
        return true()
    members = memberships.alias()
    return box_id.in_(select(members.c.box_id).where(members.c.group_name == group))


def enrolled_among(connection: Connection, box_ids: Collection[str]) -> set[str]:
    return set(connection.scalars(select(boxes.c.id).where(boxes.c.id.in_(box_ids))))


def group_names(connection: Connection) -> list[str]:
    return [ALL, *connection.scalars(select(memberships.c.group_name).distinct().order_by("group_name"))]


def set_groups(connection: Connection, groups: Mapping[str, Mapping[str, GroupKind]]) -> None:
    """Takes the groups of each box id."""
    connection.execute(delete(memberships).where(memberships.c.box_id.in_(groups)))
    rows = [
        {"box_id": box_id, "group_name": name, "kind": kind}
        for box_id, kinds in groups.items()
        for name, kind in kinds.items()
    ]
    if rows:
        connection.execute(insert(memberships), rows)


site_states = Table(
    "site_states",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("light", String, nullable=False),
    Column("limit_w", Double),
    Column("until", UtcTime),
    Column("minimum_w", Double),
    Column("chargers", JSON, nullable=False),
    Column("power_w", Double),
    Column("controllable_w", Double),
)

device_lists = Table(
    "device_lists",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("devices", JSON, nullable=False),
)

charger_states = Table(
    "charger_states",
    metadata,
    box_key(),
    Column("name", String, primary_key=True),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("online", Boolean, nullable=False),
    Column("plugged", Boolean),
    Column("power_w", Double),
    Column("allowed_a", Double, nullable=False),
    Column("reason", String, nullable=False),
    Column("problem", String),
    Column("problem_cause", JSON(none_as_null=True)),
)


history = Table(
    "history",
    metadata,
    Column("step_s", Integer, primary_key=True, autoincrement=False),
    Column("start_s", BigInteger, primary_key=True, autoincrement=False),
    # No foreign key: it would need a second index, with a scattered write for every box and minute.
    Column("box_id", String, primary_key=True),
    Column("samples", Integer, nullable=False),
    Column("power_sum_w", Double, nullable=False),
    Column("plan_samples", Integer, nullable=False),
    Column("plan_sum_w", Double, nullable=False),
    # The lowest that held.
    Column("limit_w", Double),
    sqlite_with_rowid=False,
)


documents = Table(
    "documents",
    metadata,
    # A box id, or EVERY_BOX.
    Column("audience", String, primary_key=True),
    Column("topic", String, primary_key=True),
    Column("issued_at", UtcTime, nullable=False),
    Column("content_sha256", String, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)


eebus_states = Table(
    "eebus_states",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)
