"""The enrolled boxes and their groups."""

from collections.abc import Collection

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
)

memberships = Table(
    "memberships", metadata, box_key(), Column("group_name", String, primary_key=True, index=True)
)


def in_group(group: str) -> ColumnElement[bool]:
    if group == ALL:
        return true()
    return boxes.c.id.in_(select(memberships.c.box_id).where(memberships.c.group_name == group))


def enrolled_among(connection: Connection, box_ids: Collection[str]) -> set[str]:
    return set(connection.scalars(select(boxes.c.id).where(boxes.c.id.in_(box_ids))))


def group_names(connection: Connection) -> list[str]:
    return [ALL, *connection.scalars(select(memberships.c.group_name).distinct().order_by("group_name"))]


def set_groups(connection: Connection, box_id: str, groups: Collection[str]) -> None:
    connection.execute(delete(memberships).where(memberships.c.box_id == box_id))
    if rows := [{"box_id": box_id, "group_name": group} for group in set(groups) - {ALL}]:
        connection.execute(insert(memberships), rows)
