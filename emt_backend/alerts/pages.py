"""/api/v1/alerts, and the page of alerts."""

from typing import Any

from fastapi import APIRouter, Request, Response
from sqlalchemy import ColumnElement, Connection

from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, TheCaller
from emt_backend.alerts.raising import IS_OPEN, Alert, count_alerts, list_alerts, seen_by
from emt_backend.alerts.tables import alerts
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, Search, TheFleet
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry, render
from steuerbox_web.paging import Limit, Offset

NAVIGATION = [NavEntry(N_("Alerts"), "/alerts", icon="alert", order=28, is_main=True)]
router = APIRouter(dependencies=[EVERY_ROLE])


@router.get("/api/v1/alerts", tags=["alerts"])
async def get_alerts(
    fleet: TheFleet,
    caller: TheCaller,
    cleared: bool = False,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[Alert]:
    """The open alerts, critical ones first; or those cleared in the last 90 days, newest first."""
    return await fleet.database.read(list_alerts, _chosen(caller, cleared), limit, offset)


@router.get("/alerts", include_in_schema=False)
async def show_alerts(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    cleared: bool = False,
    kind: Search = "",
    page: PageNumber = 1,
) -> Response:
    def read(connection: Connection) -> dict[str, Any]:
        chosen = _chosen(caller, cleared)
        counts = count_alerts(connection, chosen)
        pager = Pager(counts.get(kind, 0) if kind else sum(counts.values()), page)
        found = list_alerts(
            connection, chosen & (alerts.c.kind == kind) if kind else chosen, ROWS_ON_A_PAGE, pager.offset
        )
        return {"alerts": found, "counts": counts, "pager": pager}

    return render(
        request, "operator/alerts.html", cleared=cleared, kind=kind, **await fleet.database.read(read)
    )


def _chosen(caller: Caller, cleared: bool) -> ColumnElement[bool]:
    return seen_by(caller) & (~IS_OPEN if cleared else IS_OPEN)
