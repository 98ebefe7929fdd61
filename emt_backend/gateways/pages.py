"""The page of gateways and their administrators, and the channel on a box's page."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError

from clscore.errors import InputError
from emt_backend.access.callers import Caller
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller, VisibleBox
from emt_backend.boxes.sections import BoxSection
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.gateways.channels import (
    MOST_GATEWAYS,
    Assignment,
    ChannelRecord,
    UnknownGateways,
    record_administrator,
    record_channel,
    recorded_channel,
)
from emt_backend.gateways.link_causes import list_channels
from emt_backend.gateways.routes import get_channel
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

_ROWS_ON_A_PAGE = 50
_HOUR_S = 3600


async def _load_section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, Any]:
    return {"channel": await get_channel(fleet, box_id)}


NAVIGATION = [NavEntry(N_("Gateways"), "/gateways", icon="plug", order=70, group=N_("Administration"))]
BOX_SECTIONS = [
    BoxSection("channel", N_("Channel"), "gateways/box.html", _load_section, order=70, refresh_s=5)
]
BODY_LIMITS = {"/gateways": 2**20}
router = APIRouter(prefix="/gateways", include_in_schema=False)


@router.get("", dependencies=[EVERY_ROLE])
async def show_gateways(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    page: Annotated[int, Query(ge=1, le=10**6)] = 1,
    recorded: int | None = None,
) -> Response:
    return await _render_list(request, fleet, caller, Form({"is_change": "on"}), page, recorded)


@router.post("", dependencies=[ADMIN])
async def submit_administrator(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    # As pasted from a spreadsheet or a mail, and perhaps as the certificates name them.
    gateway_ids = re.findall(r"[^\s,;\"]+", re.sub(r"\.SMGW\b", "", form.values.get("gateways", "").upper()))
    name = form.values.get("administrator", "").strip()
    try:
        assignment = Assignment(administrator=name, gateways=gateway_ids, is_change=form.flag("is_change"))
        changed = await fleet.transact(record_administrator, caller, assignment)
        return redirect(f"/gateways?recorded={len(changed)}")
    except ValidationError as error:
        rules = {
            "administrator": _("Use up to 64 letters, digits, - and _, without spaces."),
            "gateways": _("List 1 to %(count)s gateway ids, each without spaces.", count=MOST_GATEWAYS),
        }
        for finding in error.errors():
            form.reject(str(finding["loc"][0]), rules[str(finding["loc"][0])])
    except UnknownGateways as error:
        form.reject("gateways", _(error.template, gateways=error.names))
    return await _render_list(request, fleet, caller, form, 1, None)


async def _render_list(
    request: Request, fleet: Fleet, caller: Caller, form: Form, page: int, recorded: int | None
) -> Response:
    offset = (page - 1) * _ROWS_ON_A_PAGE
    rows = await fleet.database.read(list_channels, caller.sees(), _ROWS_ON_A_PAGE + 1, offset)
    return render(
        request,
        "gateways/list.html" if "hx-request" in request.headers else "gateways/page.html",
        422 if form.errors else 200,
        form=form,
        channels=rows[:_ROWS_ON_A_PAGE],
        page=page,
        has_more=len(rows) > _ROWS_ON_A_PAGE,
        recorded=recorded,
        administrators=list(fleet.config.headend.administrators),
    )


@router.get("/channels/{box_id}", dependencies=[ADMIN])
async def show_channel(request: Request, fleet: TheFleet, box_id: VisibleBox) -> Response:
    record = await fleet.database.read(recorded_channel, box_id)
    defaults = {
        key: each.default for key, each in ChannelRecord.model_fields.items() if not each.is_required()
    }
    values = record.model_dump(mode="json") if record else defaults
    return await _render_channel(request, fleet, box_id, Form(values))


@router.post("/channels/{box_id}", dependencies=[ADMIN])
async def submit_channel(
    request: Request, fleet: TheFleet, caller: TheCaller, box_id: VisibleBox
) -> Response:
    form = await Form.read(request)
    typed = {key: text for key in ChannelRecord.model_fields if (text := form.values.get(key, "").strip())}
    seconds = {key: form.number(key, 1, 48 * _HOUR_S) for key in ("idle_s", "lifetime_s")}
    not_a_certificate = _("Paste the certificate, from BEGIN CERTIFICATE to END CERTIFICATE.")
    try:
        record = ChannelRecord.model_validate(typed | seconds)
        await fleet.transact(record_channel, caller, box_id, record)
        return redirect("/gateways")
    except ValidationError as error:
        rules = {
            "box_address": _("Write an address and a port, such as 192.168.1.10:4433."),
            "box_cert": not_a_certificate,
        }
        for key in (str(finding["loc"][0]) for finding in error.errors()):
            form.reject(key, rules.get(key, _("This value is not allowed here.")))
    except InputError:
        form.reject("box_cert", not_a_certificate)
    return await _render_channel(request, fleet, box_id, form)


async def _render_channel(request: Request, fleet: Fleet, box_id: str, form: Form) -> Response:
    channel = await get_channel(fleet, box_id)
    return render(request, "gateways/channel.html", 422 if form.errors else 200, form=form, channel=channel)
