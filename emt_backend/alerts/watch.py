"""Raises the alerts for boxes that are offline or do not follow a limit, and forgets old alerts."""

from dataclasses import replace
from datetime import timedelta

from sqlalchemy import delete, select, true

from clscore.messages.commands import Outcome
from emt_backend.alerts.raising import AlertKind, Details, set_alerts
from emt_backend.alerts.tables import alerts
from emt_backend.boxes.links import links
from emt_backend.boxes.live import CAP_W, FLEET, Live
from emt_backend.boxes.tables import boxes
from emt_backend.commands.tables import deliveries
from emt_backend.core.config import AlertSettings
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.workers import take_turn
from steuerbox_web.i18n import N_

OFFLINE = AlertKind("offline", N_("The box is offline."))
NOT_FOLLOWED = AlertKind("limit-not-followed", N_("The site does not follow a limit or command."), "critical")

_TICKS_BETWEEN_CHECKS = 10
_CLEARED_ARE_KEPT = timedelta(days=90)
# Mains voltage may be 10 % high, while wallboxes are set in amperes; and they draw a little when idle.
_TOLERANCE, _IDLE_W = 1.1, 100


def register(fleet: Fleet) -> None:
    period = _TICKS_BETWEEN_CHECKS * fleet.timing.tick

    def check_if_due(work: Work) -> None:
        if take_turn(work.connection, "watch", work.now, work.now + period):
            check_boxes(work, fleet.config.alerts)

    fleet.every(period, lambda: fleet.transact(check_if_due))


def check_boxes(work: Work, settings: AlertSettings) -> None:
    live = Live(work.now, work.timing.silence)
    gone = work.connection.scalars(
        select(links.c.box_id).where(links.c.seen_at.is_not(None), ~live.is_online)
    )
    offline = replace(OFFLINE, patience=timedelta(minutes=settings.offline_minutes))
    set_alerts(work, offline, {box_id: {} for box_id in gone})
    not_followed = replace(NOT_FOLLOWED, patience=timedelta(minutes=settings.limit_minutes))
    set_alerts(work, not_followed, _unconfirmed(work, live) | _above_limit(work, live))
    work.connection.execute(delete(alerts).where(alerts.c.cleared_at < work.now - _CLEARED_ARE_KEPT))


def _unconfirmed(work: Work, live: Live) -> dict[str, Details]:
    sent = deliveries.c
    is_unanswered = (sent.outcome == Outcome.PENDING) & live.is_online
    query = select(sent.box_id, sent.command_id, sent.outcome).join(links, links.c.box_id == sent.box_id)
    rows = work.connection.execute(
        query.where(sent.is_open == true(), (sent.outcome == Outcome.FAILED) | is_unanswered)
    )
    return {box_id: {"command": command_id, "receipt": outcome} for box_id, command_id, outcome in rows}


def _above_limit(work: Work, live: Live) -> dict[str, Details]:
    """Both must be above: the household is not limited, and a car may take the site's own PV power."""
    allowed_w = CAP_W * _TOLERANCE + _IDLE_W
    query = select(boxes.c.id, CAP_W).select_from(FLEET)
    rows = work.connection.execute(
        query.where(live.is_limited, live.charging_w > allowed_w, live.power_w > allowed_w)
    )
    return {box_id: {"limit_w": f"{cap_w:.0f}"} for box_id, cap_w in rows}
