"""Groups with their live figures."""

from datetime import timedelta

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, func, select

from clscore.times import utc_now
from emt_backend.store.boxes import GroupKind, boxes, memberships
from emt_backend.store.live import FLEET, Live


class GroupView(BaseModel):
    name: str
    kind: GroupKind
    boxes: int
    online: int
    limited: int
    power_w: float | None


def list_groups(connection: Connection, silence: timedelta, chosen: ColumnElement[bool]) -> list[GroupView]:
    """By name, counting the chosen boxes only."""
    live = Live(utc_now(), silence)
    query = select(
        memberships.c.group_name.label("name"),
        func.min(memberships.c.kind).label("kind"),
        func.count().label("boxes"),
        func.count().filter(live.is_online).label("online"),
        func.count().filter(live.is_limited).label("limited"),
        func.sum(live.power_w).label("power_w"),
    ).select_from(FLEET.join(memberships, memberships.c.box_id == boxes.c.id))
    rows = connection.execute(query.where(chosen).group_by(memberships.c.group_name).order_by("name"))
    return [GroupView.model_validate(row) for row in rows.mappings()]


def group_kinds(connection: Connection, chosen: ColumnElement[bool]) -> dict[str, GroupKind]:
    """Of the groups of the chosen boxes, by name."""
    query = select(memberships.c.group_name, memberships.c.kind).join(boxes).where(chosen).distinct()
    return {name: GroupKind(kind) for name, kind in connection.execute(query.order_by("group_name"))}
