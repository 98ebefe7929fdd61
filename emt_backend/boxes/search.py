"""Choosing boxes by text, group and state."""

from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, or_, select

from emt_backend.access.callers import Caller
from emt_backend.alerts.raising import IS_OPEN
from emt_backend.alerts.tables import alerts
from emt_backend.boxes.links import links
from emt_backend.boxes.live import Live
from emt_backend.boxes.tables import boxes, in_group


class BoxState(StrEnum):
    ANY = "any"
    ONLINE = "online"
    OFFLINE = "offline"
    NEVER_CONNECTED = "never-connected"
    LIMITED = "limited"
    ALERT = "alert"


class BoxOrder(StrEnum):
    ID = "id"
    POWER = "power"
    SILENCE = "silence"


def matching(live: Live, caller: Caller, group: str, state: BoxState, text: str) -> ColumnElement[bool]:
    """Each word of `text` must be part of the box's id, gateway or label."""
    chosen = caller.sees() & in_group(group)
    for word in text.split():
        # SQLite folds the case of ASCII letters only.
        spellings = sorted({word, word.lower(), word.upper(), word.title()}) if not word.isascii() else [word]
        columns = (boxes.c.id, boxes.c.gateway_id, boxes.c.label)
        chosen &= or_(*(column.icontains(each, autoescape=True) for column in columns for each in spellings))
    states = {
        BoxState.ONLINE: live.is_online,
        BoxState.OFFLINE: ~live.is_online,
        BoxState.NEVER_CONNECTED: links.c.seen_at.is_(None),
        BoxState.LIMITED: live.is_limited,
        BoxState.ALERT: boxes.c.id.in_(
            select(alerts.c.box_id).where(IS_OPEN, alerts.c.raised_at <= live.now)
        ),
    }
    return chosen & states[state] if state in states else chosen


def sort_keys(live: Live, order: BoxOrder) -> list[ColumnElement[Any]]:
    if order == BoxOrder.POWER:
        return [live.power_w.desc().nulls_last()]
    return [links.c.seen_at.asc().nulls_last()] if order == BoxOrder.SILENCE else []
