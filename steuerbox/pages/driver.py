"""Where a driver starts and stops a charge. Of other drivers it shows only that a wallbox is taken."""

from fastapi import APIRouter, HTTPException, Request, Response

from steuerbox.api.access import ChargerName, TheBox
from steuerbox.model.charge_requests import ChargeRequest, Mode
from steuerbox.pages.logins import DRIVER, driver_of
from steuerbox.pages.wording import badge, sentence
from steuerbox.runtime.box import Box
from steuerbox_web.auth import principal_of, require_role
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(prefix="/driver", include_in_schema=False, dependencies=[require_role(DRIVER)])
NAVIGATION = [NavEntry(N_("Charging"), "/driver", icon="bolt", order=10, roles=(DRIVER,))]


@router.get("")
async def driver_home(request: Request, box: TheBox) -> Response:
    view, me = box.status(), driver_of(principal_of(request))
    cards = [
        {
            "name": name,
            "charger": charger,
            "is_free": (holder := _holder(box, name)) is None,
            "badge": badge(charger) if holder in (None, me) else (_("Taken"), ""),
            "sentence": sentence(charger, view.at) if holder == me else None,
        }
        for name, charger in view.chargers.items()
    ]
    return render(
        request, "billing/driver.html", cards=cards, is_fast=box.preferences.default_request.mode is Mode.FAST
    )


@router.post("/{name}/start")
async def driver_start(request: Request, name: ChargerName, box: TheBox) -> Response:
    form, me, usual = (
        await Form.read(request),
        driver_of(principal_of(request)),
        box.preferences.default_request,
    )
    if _holder(box, name) not in (None, me):
        raise HTTPException(409, _("Somebody else is charging here."))
    # A wish that waited for a car would bill whoever came next to this driver.
    if not box.controller.state.charge_points[name].plugged:
        raise HTTPException(409, _("Plug in your car first."))
    if form.flag("fast"):
        wish = ChargeRequest(vehicle=usual.vehicle, mode=Mode.FAST, driver=me)
    else:
        departure = usual.next_departure(box.controller.now()) if usual.mode is Mode.COST else None
        wish = ChargeRequest(
            **usual.model_dump(include=set(ChargeRequest.model_fields)), departure=departure, driver=me
        )
    await box.charging.start(name, wish)
    return redirect("/driver")


@router.post("/{name}/stop")
async def driver_stop(request: Request, name: ChargerName, box: TheBox) -> Response:
    if _holder(box, name) == driver_of(principal_of(request)):
        box.charging.stop(name)
    return redirect("/driver")


def _holder(box: Box, name: str) -> str | None:
    """Empty for the owner's charge."""
    charge = box.controller.state.charge_points[name].charge
    identity = box.recording.identify(charge) if charge else None
    return identity.id if identity else None
