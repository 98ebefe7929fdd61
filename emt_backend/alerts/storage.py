"""The alert for a box whose card is full or whose database is damaged."""

from sqlalchemy import select

from clscore.messages import topics
from clscore.messages.status import SiteStatus
from emt_backend.alerts.raising import AlertKind, clear_alert, open_key, raise_alert
from emt_backend.alerts.tables import alerts
from emt_backend.core.fleet import Arrival, Fleet, Work
from steuerbox_web.i18n import N_

STORAGE = AlertKind("storage", N_("The storage of the box has a fault: %(problem)s"))


def register(fleet: Fleet) -> None:
    fleet.on(topics.SITE_STATUS, SiteStatus.decode, _follow_status)


def _follow_status(work: Work, arrivals: list[Arrival[SiteStatus]]) -> None:
    said = {arrival.box_id: arrival.message.storage_problem for arrival in arrivals}
    keys = [open_key(STORAGE, box_id) for box_id in said]
    rows = work.connection.execute(
        select(alerts.c.box_id, alerts.c.details).where(alerts.c.open_key.in_(keys))
    )
    held = {row.box_id: row.details["problem"] for row in rows}
    for box_id, problem in sorted(said.items()):
        if problem is None and box_id in held:
            clear_alert(work, STORAGE, box_id)
        elif problem is not None and problem != held.get(box_id):
            raise_alert(work, STORAGE, box_id, problem=problem.replace("\0", ""))
