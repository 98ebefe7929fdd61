"""The lab's routes and its page. All are coroutines, because the simulators belong to one event loop."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from clslab.devices.car import Car
from clslab.devices.device import Adjustable, Lossy, Refusing, SimulatedDevice
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.wallbox import SimulatedWallbox
from clslab.hardware.journeys import Light
from clslab.hardware.site import SimulatedSite, SiteView
from steuerbox_web.auth import require_role
from steuerbox_web.pages import render

router = APIRouter(dependencies=[require_role("lab")])


async def _site(request: Request, box_id: str) -> SimulatedSite:
    sites: dict[str, SimulatedSite] = request.app.state.sites
    if box_id not in sites:
        raise HTTPException(404, f"there is no such site; the lab has {', '.join(sites)}")
    return sites[box_id]


Site = Annotated[SimulatedSite, Depends(_site)]


async def _charger(site: Site, name: str) -> SimulatedWallbox:
    if name not in site.chargers:
        raise HTTPException(404, f"there is no such charger; the site has {', '.join(site.chargers)}")
    return site.chargers[name]


Charger = Annotated[SimulatedWallbox, Depends(_charger)]


async def _part(
    site: Site, group: Literal["chargers", "devices"], name: str
) -> SimulatedWallbox | SimulatedDevice:
    if group == "chargers":
        return await _charger(site, name)
    if name not in site.devices:
        raise HTTPException(404, f"there is no such device; the site has {', '.join(site.devices) or 'none'}")
    return site.devices[name]


Part = Annotated[SimulatedWallbox | SimulatedDevice, Depends(_part)]


async def _lossy(part: Part) -> Lossy:
    if not isinstance(part, Lossy):
        raise HTTPException(404, "this device has no network that could fail")
    return part


Network = Annotated[Lossy, Depends(_lossy)]
Count = Annotated[int, Query(ge=0, le=1_000_000)]


@router.get("/", include_in_schema=False)
async def page(request: Request) -> Response:
    template = "lab/sites.html" if "hx-request" in request.headers else "lab/page.html"
    sites: dict[str, SimulatedSite] = request.app.state.sites
    adjustable = {
        box_id: [name for name, each in site.devices.items() if isinstance(each, Adjustable)]
        for box_id, site in sites.items()
    }
    views = {box_id: site.view() for box_id, site in sites.items()}
    return render(request, template, sites=views, adjustable=adjustable, journeys=request.app.state.journeys)


@router.post(
    "/sites/{box_id}/light/{light}", include_in_schema=False, status_code=204, dependencies=[Depends(_site)]
)
async def send_light(request: Request, box_id: str, light: Light) -> None:
    if request.app.state.journeys is None:
        raise HTTPException(404, "the lab's configuration has no [backend]")
    await request.app.state.journeys.send(box_id, light)


@router.get("/sites/{box_id}")
async def show_site(site: Site) -> SiteView:
    return site.view()


@router.post("/sites/{box_id}/chargers/{name}/plug")
async def plug(site: Site, charger: Charger) -> SiteView:
    charger.plug(Car())
    return site.view()


@router.post("/sites/{box_id}/chargers/{name}/unplug")
async def unplug(site: Site, charger: Charger) -> SiteView:
    charger.unplug()
    return site.view()


@router.post("/sites/{box_id}/{group}/{name}/reboot")
async def reboot(site: Site, part: Part) -> SiteView:
    part.reboot()
    return site.view()


@router.post("/sites/{box_id}/{group}/{name}/lose")
async def lose(site: Site, network: Network, requests: Count = 0, replies: Count = 0) -> SiteView:
    """So many of the next requests and replies get lost. Without numbers, the losses end."""
    network.lose(requests, replies)
    return site.view()


@router.post("/sites/{box_id}/{group}/{name}/duplicate")
async def duplicate(site: Site, network: Network, replies: Count = 0) -> SiteView:
    network.duplicate(replies)
    return site.view()


@router.post("/sites/{box_id}/devices/{name}/power")
async def set_power(site: Site, name: str, power_w: Annotated[float, Query(ge=0, le=50_000)]) -> SiteView:
    """What the household or an EEBUS heat pump would draw, or what the sun gives."""
    if not isinstance(device := site.devices.get(name), Adjustable):
        raise HTTPException(404, "there is no such household, EEBUS device or PV inverter")
    device.set_power(power_w)
    return site.view()


@router.post("/sites/{box_id}/devices/{name}/refuse")
async def refuse(site: Site, name: str, limits: bool = True) -> SiteView:
    """The device answers each limit with an error, until this is called with `limits=false`."""
    if not isinstance(device := site.devices.get(name), Refusing):
        raise HTTPException(404, "there is no such EEBUS device")
    device.refuse(limits)
    return site.view()


@router.get("/sites/{box_id}/chargers/{name}/datagrams")
async def show_datagrams(charger: Charger, after_s: float = 0) -> list[dict[str, float | str]]:
    """The latest commands that a KEBA received, each with its arrival on the machine's monotonic clock."""
    if not isinstance(charger, SimulatedKeba):
        raise HTTPException(404, "this charger takes no datagrams")
    return [{"at_s": at_s, "text": text} for at_s, text in charger.commands if at_s > after_s]


@router.post("/sites/{box_id}/gateway/{action}")
async def handle_link(site: Site, action: Literal["cut", "restore"]) -> SiteView:
    await site.switch_link(cut=action == "cut")
    return site.view()
