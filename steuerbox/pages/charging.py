"""The customer's main page: each wallbox, with its running charge or the form that starts one."""

from collections.abc import Mapping

from fastapi import APIRouter, Request, Response

from steuerbox.api.access import ChargerName, TheBox
from steuerbox.model.charge_requests import ChargeRequestError
from steuerbox.model.status import BoxState
from steuerbox.pages.charge_forms import departure_days, read_request, show_refusal, usual_charge
from steuerbox.pages.energy_bar import energy_bar
from steuerbox.pages.price_chart import price_chart
from steuerbox.pages.wording import badge, device_name, sentence
from steuerbox.runtime.box import Box
from steuerbox_web.auth import require_role
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(include_in_schema=False, dependencies=[require_role("owner")])
NAVIGATION = [NavEntry(N_("Charging"), "/", icon="bolt", order=10, roles=("owner",), is_main=True)]


@router.get("/")
async def home(request: Request, box: TheBox) -> Response:
    return _page(request, box, {})


@router.get("/live")
async def live(request: Request, box: TheBox) -> Response:
    """The parts of the page that change by themselves. They hold no control, so no input is ever lost."""
    return render(request, "customer/live.html", 200, **_live_parts(box.status()))


@router.post("/chargers/{name}/start")
async def start(request: Request, name: ChargerName, box: TheBox) -> Response:
    form = await Form.read(request)
    if wish := read_request(form, box.preferences.vehicles, box.status().at):
        try:
            await box.charging.start(name, wish)
            return _back_to(name, box)
        except ChargeRequestError as error:
            show_refusal(form, error)
    return _page(request, box, {name: form})


@router.post("/chargers/{name}/stop")
async def stop(name: ChargerName, box: TheBox) -> Response:
    box.charging.stop(name)
    return _back_to(name, box)


def _back_to(name: str, box: Box) -> Response:
    return redirect("/" if name == next(iter(box.status().chargers)) else f"/#charger-{name}")


def _live_parts(view: BoxState) -> dict[str, object]:
    troubled = [(device_name(each), each) for each in view.devices if each.problem]
    return {"view": view, "cards": _cards(view), "bar": energy_bar(view.power), "troubled": troubled}


def _cards(view: BoxState) -> list[dict[str, object]]:
    return [
        {
            "name": name,
            "charger": charger,
            "sentence": sentence(charger, view.at),
            "badge": badge(charger),
            "chart": price_chart(view, charger.charge),
        }
        for name, charger in view.chargers.items()
    ]


def _page(request: Request, box: Box, refused: Mapping[str, Form]) -> Response:
    view, preferences = box.status(), box.preferences
    forms = {}
    for name, charger in view.chargers.items():
        # While the default runs, the usual charge is still only one tap away.
        charge = charger.charge
        last = charge if charge and not charge.by_default else preferences.last_request(name)
        forms[name] = refused.get(name) or usual_charge(last, preferences.default_request, view.at)
    return render(
        request,
        "customer/home.html",
        422 if refused else 200,
        forms=forms,
        vehicles=preferences.vehicles,
        days=departure_days(view.at),
        **_live_parts(view),
    )
