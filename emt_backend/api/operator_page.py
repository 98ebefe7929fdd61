"""The operator page: boxes, the traffic light, and recent commands."""

import math
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError
from sqlalchemy import Connection, true

from clscore.messages.commands import Light
from emt_backend.api.access import ADMIN, TheCaller
from emt_backend.api.app import TheFleet
from emt_backend.fleet.access import SYSTEM
from emt_backend.fleet.commands import issue_command
from emt_backend.fleet.core import Fleet
from emt_backend.fleet.orders.base import Refusal
from emt_backend.fleet.orders.grid_state import GridStateOrder
from emt_backend.fleet.receipts import recent_commands
from emt_backend.fleet.views import fleet_totals, list_boxes
from emt_backend.store.boxes import ALL, group_names
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

BOXES_ON_A_PAGE = 50
_RECENT_COMMANDS = 8
_HIGHEST_LIMIT_KW = 1000

NAVIGATION = [NavEntry(N_("Boxes"), "/", icon="box", order=10)]
router = APIRouter(include_in_schema=False, dependencies=[ADMIN])

PageNumber = Annotated[int, Query(ge=1)]


@router.get("/")
async def show_page(request: Request, fleet: TheFleet, page: PageNumber = 1, to: str = "") -> Response:
    return await _render_page(request, fleet, page, Form({"to": to}))


@router.get("/live")
async def show_live_parts(request: Request, fleet: TheFleet, page: PageNumber = 1) -> Response:
    return render(request, "operator/live.html", **await fleet.database.read(_live_values, fleet, page))


@router.post("/light")
async def set_light(request: Request, fleet: TheFleet, caller: TheCaller, page: PageNumber = 1) -> Response:
    form = await Form.read(request)
    if order := _read_order(form):
        try:
            await issue_command(fleet, order, caller)
        except Refusal as refusal:
            form.reject(WHOLE_FORM, _(refusal.template, **refusal.values))
        else:
            # The choice stays, or the next click would go to the whole fleet.
            return redirect(f"/?{urlencode({'page': page, 'to': form.values['to']})}")
    return await _render_page(request, fleet, page, form)


def _read_order(form: Form) -> GridStateOrder | None:
    state = form.choice("state", list(Light))
    # The page hides the limit for the other colours.
    limit_kw = (
        form.number("limit_kw", 0, _HIGHEST_LIMIT_KW, required=False) if state == Light.YELLOW else None
    )
    fields = {
        "kind": "grid-state",
        "state": state,
        "limit_w": None if limit_kw is None else round(limit_kw * 1000, 3),
        "until": form.moment("until", required=False),
    }
    if form.errors:
        return None
    scope, _colon, name = form.values.get("to", "").partition(":")
    audience = {"group": name if scope == "group" else None, "boxes": [name] if scope == "box" else None}
    try:
        return GridStateOrder.model_validate(fields | audience)
    except ValidationError:
        form.reject("to", _("Choose one of the options."))
        return None


async def _render_page(request: Request, fleet: Fleet, page: int, form: Form) -> Response:
    values = await fleet.database.read(_live_values, fleet, page)
    groups = await fleet.database.read(group_names)
    audiences = {f"group:{group}": _("Group %(name)s", name=group) for group in groups}
    audiences[f"group:{ALL}"] = _("All boxes")
    audiences |= {f"box:{box.id}": box.id for box in values["boxes"]}
    if form.values.get("to") and form.values["to"] not in audiences:
        # What was chosen has gone from this page; the browser must not fall back to all boxes.
        audiences = {"": ""} | audiences
    status_code = 422 if form.errors else 200
    return render(request, "operator/page.html", status_code, form=form, audiences=audiences, **values)


def _live_values(connection: Connection, fleet: Fleet, page: int) -> dict[str, Any]:
    silence = fleet.timing.silence
    totals = fleet_totals(connection, silence, true())
    pages = max(1, math.ceil(totals.boxes / BOXES_ON_A_PAGE))
    page = min(page, pages)
    return {
        "totals": totals,
        "page": page,
        "pages": pages,
        "boxes": list_boxes(connection, silence, true(), BOXES_ON_A_PAGE, (page - 1) * BOXES_ON_A_PAGE),
        "commands": recent_commands(connection, _RECENT_COMMANDS, SYSTEM),
        "prices_generated": fleet.config.prices.generated,
    }
