"""The page with the whole site's plan, what each device is doing and why, and the last charges."""

from fastapi import APIRouter, Request, Response

from steuerbox.api.access import TheBox
from steuerbox.pages.site_chart import site_chart
from steuerbox.pages.wording import device_name, device_phrase, sentence
from steuerbox.runtime.box import Box
from steuerbox_web.auth import require_role
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry, render

router = APIRouter(include_in_schema=False, dependencies=[require_role("owner")])
NAVIGATION = [NavEntry(N_("Plan"), "/plan", icon="chart", order=15, roles=("owner",), is_main=True)]

_CHARGES_SHOWN = 20
_WIRING = ("input", "output")


@router.get("/plan")
async def page(request: Request, box: TheBox) -> Response:
    charges = box.store.past_charges.newest(_CHARGES_SHOWN)
    return render(request, "customer/plan.html", 200, charges=charges, **_parts(box))


@router.get("/plan/live")
async def live(request: Request, box: TheBox) -> Response:
    return render(request, "customer/plan_live.html", 200, **_parts(box))


def _parts(box: Box) -> dict[str, object]:
    view = box.status()
    wallboxes = [
        (name, sentence(each, view.at), each.power_w, None, each.problem)
        for name, each in view.chargers.items()
    ]
    others = [
        (device_name(each), device_phrase(each, view.at), each.power_w, each.soc_percent, each.problem)
        for each in view.devices
        if each.problem or each.kind not in _WIRING
    ]
    return {
        "view": view,
        "chart": site_chart(box.controller.state.schedule, view.at),
        "rows": wallboxes + others,
    }
