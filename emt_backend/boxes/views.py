"""Boxes and groups as the API and the pages show them. What is not known, or no longer, is None."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, RowMapping, func, select

from clscore.causes import Coded
from clscore.messages.commands import Light
from clscore.times import utc_now
from emt_backend.boxes.links import links
from emt_backend.boxes.live import FLEET, MINIMUM_W, Live
from emt_backend.boxes.tables import GroupKind, boxes, charger_states, memberships, site_states


class GridView(BaseModel):
    """As last reported by the box."""

    state: Light | None
    limit_w: float | None
    until: datetime | None


class ChargerView(BaseModel):
    online: bool | None = None
    plugged: bool | None = None
    power_w: float | None = None
    allowed_a: float | None = None
    reason: str | None = None
    problem: str | None = None
    problem_cause: Coded = Field(None, exclude=True)


class BoxView(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    gateway_id: str
    label: str | None
    grid_area: str | None
    feeder: str | None
    groups: list[str]
    """With its grid area and feeder."""
    minimum_w: float | None
    online: bool
    seen_at: datetime | None
    software: str | None
    power_w: float | None
    """At the grid connection, import positive. Without a grid meter, of the box's own devices."""
    grid: GridView
    chargers: dict[str, ChargerView]


@dataclass(frozen=True)
class Totals:
    boxes: int
    online: int
    limited: int
    power_w: float | None
    """Of the sites with a current reading."""


def list_boxes(
    connection: Connection,
    silence: timedelta,
    chosen: ColumnElement[bool],
    limit: int,
    offset: int = 0,
    order: Sequence[ColumnElement[Any]] = (),
) -> list[BoxView]:
    """In the given order, then in that of their ids."""
    now = utc_now()
    query = (
        select(boxes.c.id, boxes.c.gateway_id, links.c.seen_at, links.c.online_until, links.c.software)
        .add_columns(site_states.c.light, site_states.c.limit_w, site_states.c.until, site_states.c.chargers)
        .add_columns(boxes.c.label, MINIMUM_W.label("minimum_w"), Live(now, silence).power_w.label("power_w"))
        .select_from(FLEET)
    )
    page = query.where(chosen).order_by(*order, boxes.c.id).limit(limit).offset(offset)
    rows = connection.execute(page).mappings().all()
    box_ids = [row["id"] for row in rows]
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for box_id, group, kind in connection.execute(
        select(memberships).where(memberships.c.box_id.in_(box_ids))
    ):
        groups[box_id][group] = kind
    chargers: dict[str, dict[str, ChargerView]] = defaultdict(dict)
    current = select(charger_states).where(charger_states.c.box_id.in_(box_ids), _is_current(now, silence))
    for row in connection.execute(current).mappings():
        power_w = row["power_w"] if row["online"] else None
        chargers[row["box_id"]][row["name"]] = ChargerView.model_validate({**row, "power_w": power_w})
    return [_box_view(row, groups[row["id"]], chargers[row["id"]], now) for row in rows]


def find_box(connection: Connection, silence: timedelta, box_id: str) -> BoxView | None:
    return next(iter(list_boxes(connection, silence, boxes.c.id == box_id, limit=1)), None)


def count_boxes(connection: Connection, chosen: ColumnElement[bool]) -> int:
    return connection.execute(select(func.count()).select_from(FLEET).where(chosen)).scalar_one()


def fleet_totals(connection: Connection, silence: timedelta, chosen: ColumnElement[bool]) -> Totals:
    live = Live(utc_now(), silence)
    counts = (func.count(), func.count().filter(live.is_online), func.count().filter(live.is_limited))
    return Totals(
        *connection.execute(select(*counts, func.sum(live.power_w)).select_from(FLEET).where(chosen)).one()
    )


def _is_current(now: datetime, silence: timedelta) -> ColumnElement[bool]:
    is_online = select(links).where(links.c.box_id == charger_states.c.box_id, links.c.online_until > now)
    return (charger_states.c.received_at > now - silence) & is_online.exists()


def _box_view(
    row: RowMapping, groups: dict[str, str], chargers: dict[str, ChargerView], now: datetime
) -> BoxView:
    names = {kind: name for name, kind in groups.items()}
    derived: dict[str, Any] = {
        "grid_area": names.get(GroupKind.GRID_AREA),
        "feeder": names.get(GroupKind.FEEDER),
        "groups": sorted(groups),
        "online": row["online_until"] is not None and row["online_until"] > now,
        "grid": GridView(state=row["light"], limit_w=row["limit_w"], until=row["until"]),
        "chargers": {name: ChargerView() for name in row["chargers"] or []} | chargers,
    }
    return BoxView.model_validate({**row, **derived})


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
