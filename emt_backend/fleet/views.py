"""Boxes as the API and the pages show them. What is not known, or no longer, is None."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, RowMapping, func, select

from clscore.messages.commands import Light
from clscore.times import utc_now
from emt_backend.store.boxes import boxes, memberships
from emt_backend.store.links import links
from emt_backend.store.status import charger_states, site_states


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


class BoxView(BaseModel):
    id: str
    gateway_id: str
    groups: list[str]
    minimum_w: float | None
    online: bool
    seen_at: datetime | None
    software: str | None
    grid: GridView
    chargers: dict[str, ChargerView]

    @property
    def power_w(self) -> float | None:
        """Of all its wallboxes; unknown if that of any is."""
        known = [each.power_w for each in self.chargers.values() if each.power_w is not None]
        return sum(known) if known and len(known) == len(self.chargers) else None


@dataclass(frozen=True)
class Totals:
    boxes: int
    online: int
    limited: int
    power_w: float | None
    """Of the wallboxes with a current reading."""


def list_boxes(
    connection: Connection, silence: timedelta, chosen: ColumnElement[bool], limit: int, offset: int = 0
) -> list[BoxView]:
    """In the order of their ids."""
    now = utc_now()
    query = (
        select(boxes.c.id, boxes.c.gateway_id, links.c.seen_at, links.c.online_until, links.c.software)
        .add_columns(site_states.c.light, site_states.c.limit_w, site_states.c.until, site_states.c.chargers)
        .add_columns(func.coalesce(boxes.c.minimum_w, site_states.c.minimum_w).label("minimum_w"))
        .select_from(boxes.outerjoin(links).outerjoin(site_states))
    )
    page = query.where(chosen).order_by(boxes.c.id).limit(limit).offset(offset)
    rows = connection.execute(page).mappings().all()
    box_ids = [row["id"] for row in rows]
    groups = defaultdict(list)
    for box_id, group in connection.execute(select(memberships).where(memberships.c.box_id.in_(box_ids))):
        groups[box_id].append(group)
    chargers: dict[str, dict[str, ChargerView]] = defaultdict(dict)
    current = select(charger_states).where(charger_states.c.box_id.in_(box_ids), _is_current(now, silence))
    for row in connection.execute(current).mappings():
        power_w = row["power_w"] if row["online"] else None
        chargers[row["box_id"]][row["name"]] = ChargerView.model_validate({**row, "power_w": power_w})
    return [_box_view(row, groups[row["id"]], chargers[row["id"]], now) for row in rows]


def find_box(connection: Connection, silence: timedelta, box_id: str) -> BoxView | None:
    return next(iter(list_boxes(connection, silence, boxes.c.id == box_id, limit=1)), None)


def fleet_totals(connection: Connection, silence: timedelta) -> Totals:
    now = utc_now()
    is_online = links.c.online_until > now
    is_limited = is_online & (site_states.c.light != Light.GREEN)
    counts = select(func.count(), func.count().filter(is_online), func.count().filter(is_limited))
    enrolled, online, limited = connection.execute(
        counts.select_from(boxes.outerjoin(links).outerjoin(site_states))
    ).one()
    power = select(func.sum(charger_states.c.power_w)).where(
        charger_states.c.online, _is_current(now, silence)
    )
    return Totals(enrolled, online, limited, connection.scalar(power))


def _is_current(now: datetime, silence: timedelta) -> ColumnElement[bool]:
    is_online = select(links).where(links.c.box_id == charger_states.c.box_id, links.c.online_until > now)
    return (charger_states.c.received_at > now - silence) & is_online.exists()


def _box_view(row: RowMapping, groups: list[str], chargers: dict[str, ChargerView], now: datetime) -> BoxView:
    derived: dict[str, Any] = {
        "groups": sorted(groups),
        "online": row["online_until"] is not None and row["online_until"] > now,
        "grid": GridView(state=row["light"], limit_w=row["limit_w"], until=row["until"]),
        "chargers": {name: ChargerView() for name in row["chargers"] or []} | chargers,
    }
    return BoxView.model_validate({**row, **derived})
