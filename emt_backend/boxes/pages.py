"""The list of boxes, and each box's page."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from markupsafe import Markup
from sqlalchemy import Connection, select

from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, TheCaller, VisibleBox, no_such_box
from emt_backend.alerts.raising import IS_OPEN, list_alerts
from emt_backend.alerts.tables import alerts
from emt_backend.boxes import charts as fleet_charts
from emt_backend.boxes import history
from emt_backend.boxes.live import Live
from emt_backend.boxes.search import BoxOrder, BoxState, matching, sort_keys
from emt_backend.boxes.sections import BoxSection, box_sections
from emt_backend.boxes.tables import ALL, boxes, device_lists
from emt_backend.boxes.views import count_boxes, find_box, group_kinds, list_boxes
from emt_backend.commands.receipts import recent_commands
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, Search, TheFleet
from emt_backend.dispatch.flexibility import read_reports, slots_of
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry, render

_MOST_COMMANDS = 8

NAVIGATION = [NavEntry(N_("Boxes"), "/boxes", icon="box", order=20, is_main=True, also=("/enrol", "/verify"))]
router = APIRouter(include_in_schema=False, dependencies=[EVERY_ROLE])


class Period(StrEnum):
    HOURS = "hours"
    DAY = "day"
    MONTH = "month"
    YEAR = "year"


class Part(StrEnum):
    STATE = "state"
    CHARTS = "charts"
    DETAILS = "details"


_PERIODS = {
    Period.HOURS: (timedelta(hours=3), history.MINUTE_S),
    Period.DAY: (timedelta(days=1), history.QUARTER_S),
    Period.MONTH: (timedelta(days=30), history.HOUR_S),
    Period.YEAR: (timedelta(days=365), history.DAY_S),
}


@dataclass(frozen=True)
class _Card:
    section: BoxSection
    content: Markup


@router.get("/boxes")
async def show_boxes(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    q: Search = "",
    group: Search = "",
    state: BoxState = BoxState.ANY,
    sort: BoxOrder = BoxOrder.ID,
    page: PageNumber = 1,
) -> Response:
    live = Live(utc_now(), fleet.timing.silence)
    chosen = matching(live, caller, group or ALL, state, q)
    is_refresh = "hx-request" in request.headers

    def read(connection: Connection) -> dict[str, Any]:
        pager = Pager(count_boxes(connection, chosen), page)
        found = list_boxes(
            connection, live.silence, chosen, ROWS_ON_A_PAGE, pager.offset, sort_keys(live, sort)
        )
        alerted = list_alerts(connection, IS_OPEN & alerts.c.box_id.in_([box.id for box in found]), 1000)
        groups = {} if is_refresh else group_kinds(connection, caller.sees())
        return {"boxes": found, "pager": pager, "alerts": alerted, "groups": groups}

    template = "operator/box_rows.html" if is_refresh else "operator/boxes.html"
    return render(request, template, **await fleet.database.read(read))


@router.get("/boxes/{box_id}")
async def show_box(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    box_id: VisibleBox,
    period: Period = Period.HOURS,
    part: Part | None = None,
) -> Response:
    values: dict[str, Any] = {"box_id": box_id, "period": period}
    if part != Part.CHARTS:
        values |= await fleet.database.read(_state, fleet, caller, box_id)
    if part in (None, Part.CHARTS):
        values |= await fleet.database.read(_charts, box_id, period, utc_now())
    if part is None:
        cards = [
            await _card(request, fleet, caller, box_id, section) for section in box_sections(request, caller)
        ]
        values["cards"] = [card for card in cards if card]
    return render(request, f"operator/box/{part or 'page'}.html", **values)


@router.get("/boxes/{box_id}/sections/{name}")
async def show_section(
    request: Request, fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, name: str
) -> Response:
    section = next((each for each in box_sections(request, caller) if each.name == name), None)
    if section is None:
        raise HTTPException(404)
    card = await _card(request, fleet, caller, box_id, section)
    return Response(card.content if card else "", media_type="text/html")


async def _card(
    request: Request, fleet: Fleet, caller: Caller, box_id: str, section: BoxSection
) -> _Card | None:
    if (values := await section.load(fleet, caller, box_id)) is None:
        return None
    content = render(request, section.template, 200, **{"box_id": box_id, **values})
    return _Card(section, Markup(bytes(content.body).decode()))


def _state(connection: Connection, fleet: Fleet, caller: Caller, box_id: str) -> dict[str, Any]:
    if (box := find_box(connection, fleet.timing.silence, box_id)) is None:
        raise no_such_box()
    report = read_reports(connection, boxes.c.id == box_id).get(box_id)
    slots = slots_of(report) if report and box.online else []
    return {
        "box": box,
        "devices": connection.scalar(select(device_lists.c.devices).filter_by(box_id=box_id)) or [],
        "plan": next((slot for slot in slots if slot.covers(utc_now())), None),
        "alerts": list_alerts(connection, IS_OPEN & (alerts.c.box_id == box_id), ROWS_ON_A_PAGE),
        "commands": recent_commands(connection, _MOST_COMMANDS, caller, box_id),
    }


def _charts(connection: Connection, box_id: str, period: Period, now: datetime) -> dict[str, Any]:
    length, step_s = _PERIODS[period]
    steps = history.box_history(connection, box_id, step_s, now - length, now)
    report = read_reports(connection, boxes.c.id == box_id).get(box_id)
    return {
        "history_chart": fleet_charts.history_chart(steps, now - length, now),
        "plan_chart": fleet_charts.plan_chart(slots_of(report) if report else [], now),
        "planned_at": report.at if report else None,
    }
