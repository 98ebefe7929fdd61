"""Why a box is away. A gateway without its profile is as silent as a dead one, so other signs must tell."""

from datetime import datetime
from enum import StrEnum

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, RowMapping, select

from clscore.gwa import GwaResult
from clscore.times import utc_now
from emt_backend.alerts.raising import AlertKind, set_alerts
from emt_backend.boxes.links import links
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Fleet, Work
from emt_backend.gateways.tables import channels, gateways
from steuerbox_web.i18n import N_

_TICKS_BETWEEN_ALERTS = 5

PROFILE_GONE = AlertKind(
    "profile-gone", N_("The gateway %(gateway)s has no profile for this box. Order it again.")
)
ADMINISTRATOR_CHANGED = AlertKind(
    "administrator-changed", N_("The gateway %(gateway)s has another administrator. Record the new one.")
)


class LinkState(StrEnum):
    CONNECTED = "connected"
    PROFILE_GONE = "profile-gone"
    ADMINISTRATOR_CHANGED = "administrator-changed"
    OUTAGE = "outage"
    """The profile is there, but the administrator cannot reach the gateway either."""
    GATEWAY_ALIVE = "gateway-alive"
    """Its administrator reaches the gateway, or another box behind it is online."""
    UNKNOWN = "unknown"


_MEANINGS = {
    GwaResult.NO_PROFILE: LinkState.PROFILE_GONE,
    GwaResult.NOT_ADMINISTERED: LinkState.ADMINISTRATOR_CHANGED,
    GwaResult.GATEWAY_UNREACHABLE: LinkState.OUTAGE,
    GwaResult.CHANNEL_FAILED: LinkState.GATEWAY_ALIVE,
    GwaResult.OK: LinkState.GATEWAY_ALIVE,
}


class ChannelView(BaseModel):
    box_id: str
    gateway_id: str
    administrator: str | None
    changed_at: datetime | None
    mode: str | None
    state: LinkState
    detail: str | None
    """The administrator's own words, or why it could not be asked."""
    seen_at: datetime | None
    can_order: bool
    """The box's address and certificate are on record, so its profiles can be written."""


def register(fleet: Fleet) -> None:
    fleet.every(_TICKS_BETWEEN_ALERTS * fleet.timing.tick, lambda: fleet.transact(_raise_alerts))


def is_away(now: datetime) -> ColumnElement[bool]:
    return links.c.online_until.is_(None) | (links.c.online_until <= now)


def list_channels(
    connection: Connection, chosen: ColumnElement[bool], limit: int | None = None, offset: int = 0
) -> list[ChannelView]:
    """Boxes that are away come first."""
    now = utc_now()
    neighbour, its_link = boxes.alias(), links.alias()
    gateway_alive = (
        select(neighbour.c.id)
        .join(its_link, its_link.c.box_id == neighbour.c.id)
        .where(neighbour.c.gateway_id == boxes.c.gateway_id, its_link.c.online_until > now)
    )
    query = (
        select(
            boxes.c.id.label("box_id"), boxes.c.gateway_id, gateways.c.administrator, gateways.c.changed_at
        )
        .add_columns(channels.c.terms, channels.c.answered_at, channels.c.result, channels.c.detail)
        .add_columns(channels.c.box_certificate.is_not(None).label("can_order"), links.c.seen_at)
        .add_columns(is_away(now).label("is_away"), gateway_alive.exists().label("gateway_alive"))
        .select_from(
            boxes.outerjoin(links)
            .outerjoin(channels)
            .outerjoin(gateways, gateways.c.id == boxes.c.gateway_id)
        )
        .where(chosen)
        .order_by(is_away(now).desc(), boxes.c.gateway_id, boxes.c.id)
    )
    return [_view(row) for row in connection.execute(query.limit(limit).offset(offset)).mappings()]


def _view(row: RowMapping) -> ChannelView:
    def is_news(moment: datetime | None) -> bool:
        return moment is not None and (row["seen_at"] is None or moment > row["seen_at"])

    if not row["is_away"]:
        state = LinkState.CONNECTED
    elif row["result"] and is_news(row["answered_at"]):
        state = _MEANINGS[row["result"]]
    elif is_news(row["changed_at"]):
        state = LinkState.PROFILE_GONE
    else:
        state = LinkState.GATEWAY_ALIVE if row["gateway_alive"] else LinkState.UNKNOWN
    detail = row["detail"] if row["is_away"] and is_news(row["answered_at"]) else None
    mode = row["terms"] and row["terms"]["mode"]
    return ChannelView.model_validate({**row, "state": state, "detail": detail or None, "mode": mode})


def _raise_alerts(work: Work) -> None:
    has_signs = gateways.c.changed_at.is_not(None) | channels.c.result.in_(
        [GwaResult.NO_PROFILE, GwaResult.NOT_ADMINISTERED]
    )
    away = list_channels(work.connection, is_away(work.now) & has_signs)
    for kind in (PROFILE_GONE, ADMINISTRATOR_CHANGED):
        set_alerts(
            work,
            kind,
            {each.box_id: {"gateway": each.gateway_id} for each in away if each.state == kind.name},
        )
