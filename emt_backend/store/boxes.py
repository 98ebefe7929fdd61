"""The enrolled boxes and their groups."""

from collections.abc import Collection, Mapping
from enum import StrEnum

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Double,
    ForeignKey,
    String,
    Table,
    delete,
    insert,
    select,
    true,
)

from emt_backend.store.schema import metadata

ALL = "all"
"""The group of every box."""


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
