"""The gateway's meter values, and the page on which the customer allows or stops their sharing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from clscore.messages.gateway_meter import Consent, MeterValue
from clscore.times import utc_now
from steuerbox.api.access import TheBox
from steuerbox.runtime.box import Box
from steuerbox_web.auth import require_role
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(dependencies=[require_role("owner")])
NAVIGATION = [NavEntry(N_("Meter"), "/meter", icon="gauge", order=60, roles=("owner",))]

_ON_THE_PAGE = 8


class GatewayMeter(BaseModel):
    consent: Consent | None
    values: list[MeterValue]


@router.get("/api/v1/gateway-meter", tags=["meter"])
async def get_gateway_meter(box: TheBox, limit: Annotated[int, Query(ge=1, le=3000)] = 96) -> GatewayMeter:
    """The consent in force, and the newest values first."""
    return GatewayMeter(consent=box.gateway_meter.consent(), values=box.gateway_meter.values(limit))


@router.get("/meter", include_in_schema=False)
async def show(request: Request, box: TheBox) -> Response:
    return _page(request, box, Form())


@router.post("/meter/consent", include_in_schema=False)
async def give(request: Request, box: TheBox) -> Response:
    form = await Form.read(request)
    if not form.flag("agreed") or not _can_share(box):
        form.reject("agreed", _("Tick the box if you agree."))
        return _page(request, box, form)
    box.gateway_meter.decide(True, utc_now())
    return redirect("/meter")


@router.post("/meter/revoke", include_in_schema=False)
async def revoke(box: TheBox) -> Response:
    box.gateway_meter.decide(False, utc_now())
    return redirect("/meter")


def _can_share(box: Box) -> bool:
    return box.config.gateway_meter is not None and box.config.channel is not None


def _page(request: Request, box: Box, form: Form) -> Response:
    store = box.gateway_meter
    return render(
        request,
        "trust/meter.html",
        422 if form.errors else 200,
        form=form,
        is_read=box.config.gateway_meter is not None,
        can_share=_can_share(box),
        consent=store.consent(),
        decisions=store.decisions(_ON_THE_PAGE),
        values=store.values(_ON_THE_PAGE),
    )
