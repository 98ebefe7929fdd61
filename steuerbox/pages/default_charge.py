"""The page on which the owner says how a car charges that is simply plugged in."""

from fastapi import APIRouter, Request, Response

from steuerbox.api.access import TheBox
from steuerbox.model.charge_requests import ChargeRequestError
from steuerbox.pages.charge_forms import default_form, read_default, show_refusal, weekday_names
from steuerbox.runtime.box import Box
from steuerbox_web.auth import require_role
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(include_in_schema=False, dependencies=[require_role("owner")])
NAVIGATION = [NavEntry(N_("Default charge"), "/default", icon="plug", order=30, roles=("owner",))]


@router.get("/default")
async def show(request: Request, box: TheBox) -> Response:
    return _page(request, box, default_form(box.preferences.default_request))


@router.post("/default")
async def save(request: Request, box: TheBox) -> Response:
    form = await Form.read(request)
    if wish := read_default(form, box.preferences.vehicles, box.preferences.default_request):
        try:
            box.charging.check_mode(wish.mode)
            box.preferences.save_default_request(wish)
            return redirect("/default?saved=1")
        except ChargeRequestError as error:
            show_refusal(form, error)
    return _page(request, box, form)


def _page(request: Request, box: Box, form: Form) -> Response:
    status_code = 422 if form.errors else 200
    return render(
        request,
        "customer/default.html",
        status_code,
        form=form,
        vehicles=box.preferences.vehicles,
        view=box.status(),
        weekdays=weekday_names(),
    )
