"""Pairing a box's EEBUS devices: the routes, the card on the box's page, and the form."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from clscore.messages.eebus import NewPairing, OrderedPairing, Pairing
from emt_backend.access.callers import Caller
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller, VisibleBox
from emt_backend.boxes.eebus import EebusView, order_pairing, read_eebus
from emt_backend.boxes.sections import BoxSection
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from steuerbox_web.eebus import pairing_forms, read_pairing
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import redirect, render

router = APIRouter(tags=["eebus"])


async def _reported(fleet: TheFleet, box_id: VisibleBox) -> EebusView:
    if (view := await fleet.database.read(read_eebus, box_id)) is None:
        raise HTTPException(404, _("This box has not reported any EEBUS device."))
    return view


Reported = Annotated[EebusView, Depends(_reported)]


async def _device_name(name: str, view: Reported) -> str:
    if name not in view.devices:
        raise HTTPException(404, _("There is no EEBUS device named %(name)s.", name=name[:64]))
    return name


DeviceName = Annotated[str, Depends(_device_name)]


@router.get(
    "/api/v1/boxes/{box_id}/eebus", dependencies=[EVERY_ROLE], response_model_exclude={"v", "message_id"}
)
async def get_eebus(view: Reported) -> EebusView:
    """The box's SKI, its devices and the unpaired devices that it has seen, as it reported them `at`."""
    return view


@router.put("/api/v1/boxes/{box_id}/eebus/devices/{name}", status_code=202, dependencies=[ADMIN])
async def pair(
    fleet: TheFleet,
    caller: TheCaller,
    box_id: VisibleBox,
    view: Reported,
    name: DeviceName,
    pairing: NewPairing,
) -> OrderedPairing:
    """The pairing stands under `waiting` until the box has confirmed it."""
    return await fleet.transact(order_pairing, caller, box_id, view, name, Pairing(**dict(pairing)))


@router.delete("/api/v1/boxes/{box_id}/eebus/devices/{name}", status_code=202, dependencies=[ADMIN])
async def unpair(
    fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, view: Reported, name: DeviceName
) -> OrderedPairing:
    """Ends the pairing. The device then falls back to its failsafe value, and later runs free."""
    return await fleet.transact(order_pairing, caller, box_id, view, name, Pairing())


@router.get("/boxes/{box_id}/eebus", include_in_schema=False, dependencies=[ADMIN])
async def show_page(request: Request, box_id: VisibleBox, view: Reported) -> Response:
    return _render(request, box_id, view, {})


@router.post("/boxes/{box_id}/eebus/{name}", include_in_schema=False, dependencies=[ADMIN])
async def submit(
    request: Request, fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, view: Reported, name: DeviceName
) -> Response:
    form = await Form.read(request)
    if (pairing := read_pairing(form, view, name)) is None:
        return _render(request, box_id, view, {name: form})
    await fleet.transact(order_pairing, caller, box_id, view, name, pairing)
    return redirect(f"/boxes/{box_id}/eebus")


def _render(request: Request, box_id: str, view: EebusView, refused: dict[str, Form]) -> Response:
    template = "eebus/state.html" if "hx-request" in request.headers else "eebus/page.html"
    ordered = view.model_copy(update={"devices": view.devices | view.waiting})
    values = {"forms": pairing_forms(ordered) | refused, "base": f"/boxes/{box_id}/eebus", "box_id": box_id}
    return render(request, template, 422 if refused else 200, status=view, waiting=view.waiting, **values)


async def _load_card(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, Any] | None:
    view = await fleet.database.read(read_eebus, box_id)
    return None if view is None else {"status": view, "waiting": view.waiting}


BOX_SECTIONS = [BoxSection("eebus", N_("EEBUS"), "eebus/card.html", _load_card, order=60, refresh_s=5)]
