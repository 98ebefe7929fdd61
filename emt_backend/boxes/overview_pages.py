"""The overview, of the caller's whole fleet or of one group, and the list of groups."""

from dataclasses import replace
from datetime import datetime
from enum import StrEnum
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import ColumnElement, Connection, select

from clscore.messages import topics
from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR, utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, TheCaller
from emt_backend.alerts.raising import IS_OPEN, count_alerts, list_alerts, seen_by
from emt_backend.alerts.tables import alerts
from emt_backend.boxes import charts as fleet_charts
from emt_backend.boxes.history import QUARTER_S, Step, summed_history
from emt_backend.boxes.tables import ALL, EVERY_BOX, GroupKind, documents, history, in_group
from emt_backend.boxes.views import count_boxes, fleet_totals, list_groups
from emt_backend.broker.logins import is_box_id
from emt_backend.commands.receipts import recent_commands
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, Search, TheFleet, reused
from emt_backend.dispatch.flexibility import SlotTotal, sum_plans
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, render

_MOST_LISTED = 5

NAVIGATION = [
    NavEntry(N_("Overview"), "/", icon="home", order=10, group=N_("Fleet"), is_main=True),
    NavEntry(N_("Groups"), "/groups", icon="tag", order=25),
]
router = APIRouter(include_in_schema=False, dependencies=[EVERY_ROLE])


class Part(StrEnum):
    FIGURES = "figures"
    CHARTS = "charts"
    ACTIVITY = "activity"


@router.get("/")
async def show_overview(
    request: Request, fleet: TheFleet, caller: TheCaller, part: Part | None = None
) -> Response:
    return await _overview(request, fleet, caller, ALL, part)


@router.get("/groups/{group}")
async def show_group(
    request: Request, fleet: TheFleet, caller: TheCaller, group: str, part: Part | None = None
) -> Response:
    if not is_box_id(group) or not await fleet.database.read(count_boxes, in_group(group) & caller.sees()):
        raise HTTPException(404, _("There is no group %(group)s.", group=group[:64]))
    return await _overview(request, fleet, caller, group, part)


@router.get("/groups")
async def show_groups(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    q: Search = "",
    kind: Search = "",
    page: PageNumber = 1,
) -> Response:
    groups = await fleet.database.read(list_groups, fleet.timing.silence, caller.sees())
    found = [each for each in groups if q.strip().lower() in each.name.lower() and kind in ("", each.kind)]
    found.sort(key=lambda each: list(GroupKind).index(each.kind))
    pager = Pager(len(found), page)
    return render(request, "operator/groups.html", groups=found[pager.offset :][:ROWS_ON_A_PAGE], pager=pager)


async def _overview(
    request: Request, fleet: Fleet, caller: Caller, group: str, part: Part | None
) -> Response:
    read, now = fleet.database.read, utc_now()
    values: dict[str, Any] = {"group": group}
    if part in (None, Part.FIGURES):
        values |= await reused(
            request, (Part.FIGURES, caller.groups, group), lambda: read(_figures, fleet, caller, group, now)
        )
    if part in (None, Part.ACTIVITY):
        values |= await reused(
            request, (Part.ACTIVITY, caller, group), lambda: read(_activity, caller, group)
        )
    if part in (None, Part.CHARTS):
        steps, slots = await reused(
            request, (Part.CHARTS, caller.groups, group), lambda: read(_curves, caller, group, now)
        )
        prices = await read(_prices)
        slot = prices.slot_at(now) if prices else None
        values |= {
            "power_chart": fleet_charts.power_chart(steps, slots, now),
            "flexibility_chart": fleet_charts.flexibility_chart(slots, now),
            "price_chart": fleet_charts.price_chart(prices, now),
            "price_now": prices.eur_per_mwh[slot] if prices and slot is not None else None,
            "prices_generated": bool(prices and prices.generated),
        }
    return render(request, f"operator/overview/{part or 'page'}.html", **values)


def _figures(
    connection: Connection, fleet: Fleet, caller: Caller, group: str, now: datetime
) -> dict[str, Any]:
    chosen = in_group(group) & caller.sees()
    return {
        "totals": fleet_totals(connection, fleet.timing.silence, chosen),
        "plan": sum_plans(connection, now, 1, chosen)[0],
        "alert_count": sum(count_alerts(connection, _open_alerts(caller, group)).values()),
    }


def _activity(connection: Connection, caller: Caller, group: str) -> dict[str, Any]:
    commands = recent_commands(connection, ROWS_ON_A_PAGE, replace(caller, narrowed_to=group), only_open=True)
    active = [
        each for each in commands if getattr(each.command, "state", None) != "green" and each.kind != "revoke"
    ]
    return {
        "commands": active[:_MOST_LISTED],
        "alerts": list_alerts(connection, _open_alerts(caller, group), _MOST_LISTED),
    }


def _open_alerts(caller: Caller, group: str) -> ColumnElement[bool]:
    return IS_OPEN & seen_by(caller) & in_group(group, alerts.c.box_id)


def _curves(
    connection: Connection, caller: Caller, group: str, now: datetime
) -> tuple[list[Step], list[SlotTotal]]:
    sampled = in_group(group, history.c.box_id) & caller.sees(history.c.box_id)
    return (
        summed_history(connection, sampled, QUARTER_S, now - fleet_charts.PAST),
        sum_plans(connection, now, fleet_charts.AHEAD // QUARTER_HOUR + 1, in_group(group) & caller.sees()),
    )


def _prices(connection: Connection) -> Prices | None:
    payload = connection.scalar(
        select(documents.c.payload).filter_by(audience=EVERY_BOX, topic=topics.PRICES)
    )
    return Prices.decode(payload) if payload else None
