"""The lab's routes and its page. All are coroutines, because the simulators belong to one event loop."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from clslab.devices.car import Car
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.wallbox import SimulatedWallbox
from clslab.hardware.site import SimulatedSite, SiteView
from steuerbox_web.pages import render

router = APIRouter()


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


@router.get("/", include_in_schema=False)
async def page(request: Request) -> Response:
    template = "lab/sites.html" if "hx-request" in request.headers else "lab/page.html"
    sites = {box_id: site.view() for box_id, site in request.app.state.sites.items()}
    return render(request, template, sites=sites)


@router.get("/sites/{box_id}")
async def show_site(site: Site) -> SiteView:
    return site.view()


@router.post("/sites/{box_id}/chargers/{name}/{action}")
async def handle_charger(
    site: Site, charger: Charger, action: Literal["plug", "unplug", "reboot"]
) -> SiteView:
    match action:
        case "plug":
            charger.plug(Car())
        case "unplug":
            charger.unplug()
        case "reboot":
            charger.reboot()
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
