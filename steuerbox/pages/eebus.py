"""The installer's page and routes for pairing EEBUS devices."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from clscore.messages.eebus import EebusStatus, NewPairing, Pairing
from steuerbox.api.access import TheBox
from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.pages.logins import INSTALLER
from steuerbox_web.auth import require_role
from steuerbox_web.eebus import pairing_forms, read_pairing
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(dependencies=[require_role(INSTALLER)], tags=["eebus"])
NAVIGATION = [NavEntry(N_("EEBUS"), "/eebus", icon="key", order=60, roles=(INSTALLER,))]


async def _eebus(box: TheBox) -> EebusPairings:
    if (eebus := box.eebus) is None:
        raise HTTPException(404, _("This box has no EEBUS device in its configuration."))
    return eebus


TheEebus = Annotated[EebusPairings, Depends(_eebus)]


async def _device_name(name: str, eebus: TheEebus) -> str:
    if name not in eebus.status().devices:
        raise HTTPException(404, _("There is no EEBUS device named %(name)s.", name=name[:64]))
    return name


DeviceName = Annotated[str, Depends(_device_name)]


@router.get("/api/v1/eebus", response_model_exclude={"v", "message_id"})
async def get_eebus(eebus: TheEebus) -> EebusStatus:
    """The box's SKI, its devices, and the unpaired devices that it has seen."""
    return eebus.status()


@router.put("/api/v1/eebus/devices/{name}", status_code=204)
async def pair(eebus: TheEebus, name: DeviceName, pairing: NewPairing) -> None:
    """Pairs a configured device by its SKI."""
    eebus.pair(name, Pairing(**dict(pairing)))


@router.delete("/api/v1/eebus/devices/{name}", status_code=204)
async def unpair(eebus: TheEebus, name: DeviceName) -> None:
    """Ends the pairing of a device."""
    eebus.pair(name, Pairing())


@router.get("/eebus", include_in_schema=False)
async def show_page(request: Request, box: TheBox) -> Response:
    eebus = box.eebus
    return _render(request, eebus.status() if eebus else None, {})


@router.post("/eebus/{name}", include_in_schema=False)
async def submit(request: Request, eebus: TheEebus, name: DeviceName) -> Response:
    form, status = await Form.read(request), eebus.status()
    if (pairing := read_pairing(form, status, name)) is None:
        return _render(request, status, {name: form})
    eebus.pair(name, pairing)
    return redirect("/eebus")


def _render(request: Request, status: EebusStatus | None, refused: dict[str, Form]) -> Response:
    is_live = "hx-request" in request.headers and status is not None
    values = {"status": status, "forms": pairing_forms(status) | refused, "base": "/eebus", "waiting": ()}
    template = "eebus/state.html" if is_live else "eebus/page.html"
    return render(request, template, 422 if refused else 200, box_id=None, **values)
