"""The vehicle list, which turns kilometres into energy."""

from fastapi import APIRouter, HTTPException, Request, Response

from steuerbox.api.access import TheBox
from steuerbox.model.charge_requests import ChargeRequestError, Vehicle, new_vehicle_id
from steuerbox.pages.charge_forms import show_refusal
from steuerbox.runtime.box import Box
from steuerbox_web.auth import require_role
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

router = APIRouter(include_in_schema=False, dependencies=[require_role("owner")])
NAVIGATION = [NavEntry(N_("Vehicles"), "/vehicles", icon="car", order=20, roles=("owner",), is_main=True)]


@router.get("/vehicles")
async def listing(request: Request, box: TheBox) -> Response:
    return _page(request, box, None, Form({"kwh_per_100km": 20, "phases": 3, "max_a": 16}))


@router.get("/vehicles/{vehicle_id}")
async def show(request: Request, vehicle_id: str, box: TheBox) -> Response:
    return _page(request, box, vehicle_id, Form(_known(box, vehicle_id).model_dump()))


@router.post("/vehicles")
async def add(request: Request, box: TheBox) -> Response:
    return await _save(request, box, None)


@router.post("/vehicles/{vehicle_id}")
async def change(request: Request, vehicle_id: str, box: TheBox) -> Response:
    _known(box, vehicle_id)
    return await _save(request, box, vehicle_id)


@router.post("/vehicles/{vehicle_id}/remove")
async def remove(request: Request, vehicle_id: str, box: TheBox) -> Response:
    form = Form(_known(box, vehicle_id).model_dump())
    try:
        box.preferences.remove_vehicle(vehicle_id)
    except ChargeRequestError as error:
        show_refusal(form, error)
        return _page(request, box, vehicle_id, form)
    return redirect("/vehicles")


async def _save(request: Request, box: Box, vehicle_id: str | None) -> Response:
    form = await Form.read(request)
    values = {
        "label": form.text("label", longest=60),
        "kwh_per_100km": form.number("kwh_per_100km", 3, 100),
        "phases": int(form.choice("phases", ("1", "2", "3")) or 0),
        "max_a": form.number("max_a", 6, 80),
        "battery_kwh": form.number("battery_kwh", 1, 1000, required=False),
        "never_pause": form.flag("never_pause"),
    }
    if not form.errors:
        vehicle = Vehicle.model_validate(values)
        try:
            box.preferences.save_vehicle(
                vehicle_id or new_vehicle_id(vehicle, box.preferences.vehicles), vehicle
            )
            return redirect("/vehicles")
        except ChargeRequestError as error:
            show_refusal(form, error)
    return _page(request, box, vehicle_id, form)


def _known(box: Box, vehicle_id: str) -> Vehicle:
    if vehicle_id not in box.preferences.vehicles:
        raise HTTPException(404, _("This vehicle is not in the list any more."))
    return box.preferences.vehicles[vehicle_id]


def _page(request: Request, box: Box, vehicle_id: str | None, form: Form) -> Response:
    template = "customer/vehicle.html" if vehicle_id else "customer/vehicles.html"
    status_code = 422 if form.errors else 200
    return render(
        request, template, status_code, vehicles=box.preferences.vehicles, vehicle_id=vehicle_id, form=form
    )
