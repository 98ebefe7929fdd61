"""Granting and withdrawing drivers."""

import asyncio
import re
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import BaseModel, TypeAdapter, ValidationError

from clscore.records.drivers import MOST_TAGS, DriverError, DriverId, Grant
from steuerbox_web.billing.site import BillingSite
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import redirect, render
from steuerbox_web.passwords import hash_password

_REFUSALS = {
    "no-means": ("pin", N_("Give a PIN, a card, or both.")),
    "tag-taken": ("tags", N_("Another driver has this card.")),
    "too-many": (WHOLE_FORM, N_("This site has as many drivers as it can hold.")),
    "not-yours": (WHOLE_FORM, N_("The backend keeps this site's drivers. Ask its operator for a change.")),
}
_RULES = {
    "id": N_("Use 1 to 32 small letters without umlauts, digits, - or _."),
    "name": N_("Use one line of plain text."),
    "pin": N_("Use 6 to 12 digits."),
    "tags": N_("Give up to %(count)s card numbers, such as 04A1B2C3, with commas between them."),
}


class DriverView(BaseModel):
    id: str
    name: str
    has_pin: bool
    tags: list[str]
    granted: bool


class DriversView(BaseModel):
    drivers: list[DriverView]
    confirmed: bool
    """The box holds this list."""


def drivers_router(site_of: Callable[..., Any], roles: Any, prefix: str = "") -> APIRouter:
    router = APIRouter(dependencies=[roles], tags=["drivers"])
    the_site, api = Depends(site_of), f"/api/v1{prefix}/drivers"

    @router.get(api)
    async def list_drivers(site: BillingSite = the_site) -> DriversView:
        """The site's drivers, withdrawn ones too."""
        return await _view(site)

    @router.put(api + "/{driver_id}")
    async def grant_driver(driver_id: DriverId, grant: Grant, site: BillingSite = the_site) -> DriversView:
        """Once a site has a driver, a car charges only for one of them, or at the owner's wish."""
        await _grant(site, driver_id, grant)
        return await _view(site)

    @router.delete(api + "/{driver_id}")
    async def withdraw_driver(
        driver_id: DriverId, forget: bool = False, site: BillingSite = the_site
    ) -> DriversView:
        """Stops the driver's charge. With `forget` they leave the list, and an empty list lets all charge."""
        await _withdraw(site, driver_id, forget=forget)
        return await _view(site)

    @router.get(f"{prefix}/drivers", include_in_schema=False)
    async def show_drivers(request: Request, change: str = "", site: BillingSite = the_site) -> Response:
        known = next((each for each in (await site.roster()).drivers if each.id == change), None)
        values = {"id": known.id, "name": known.name, "tags": ", ".join(known.tags)} if known else {}
        return await _page(request, site, Form(values))

    @router.post(f"{prefix}/drivers", include_in_schema=False)
    async def save_driver(request: Request, site: BillingSite = the_site) -> Response:
        form = await Form.read(request)
        try:
            if form.values.get("action") in ("withdraw", "forget"):
                await _withdraw(site, form.values.get("id", ""), forget=form.values["action"] == "forget")
            elif wanted := _read_grant(form):
                await _grant(site, *wanted)
        except DriverError as refusal:
            field, text = _REFUSALS[refusal.code]
            form.reject(field, _(text))
        form.values.pop("pin", None)
        return await _page(request, site, form) if form.errors else redirect(f"{site.prefix}/drivers")

    return router


def _read_grant(form: Form) -> tuple[str, Grant] | None:
    driver_id, name = (form.text("id") or "").lower(), form.text("name", longest=60)
    pin, tags = form.text("pin", required=False), form.text("tags", longest=500, required=False)
    try:
        TypeAdapter(DriverId).validate_python(driver_id)
    except ValidationError:
        form.reject("id", _(_RULES["id"]))
    try:
        grant = Grant(name=name or "", pin=pin, tags=tuple(filter(str.strip, re.split("[,;]", tags or ""))))
    except ValidationError as error:
        for finding in error.errors():
            field = str(finding["loc"][0])
            form.reject(field, _(_RULES[field], count=MOST_TAGS))
        return None
    return None if form.errors else (driver_id, grant)


async def _grant(site: BillingSite, driver_id: str, grant: Grant) -> None:
    await site.grant(
        driver_id, grant, await asyncio.to_thread(hash_password, grant.pin) if grant.pin else None
    )


async def _withdraw(site: BillingSite, driver_id: str, *, forget: bool) -> None:
    if all(each.id != driver_id for each in (await site.roster()).drivers):
        raise HTTPException(404, _("This site has no such driver."))
    await site.withdraw(driver_id, forget=forget)


async def _view(site: BillingSite) -> DriversView:
    roster = await site.roster()
    drivers = [
        DriverView(
            id=each.id,
            name=each.name,
            has_pin=bool(each.pin_hash),
            tags=list(each.tags),
            granted=each.is_granted,
        )
        for each in roster.drivers
    ]
    return DriversView(drivers=drivers, confirmed=roster.is_confirmed)


async def _page(request: Request, site: BillingSite, form: Form) -> Response:
    roster = await site.roster()
    return render(
        request, "billing/drivers.html", 422 if form.errors else 200, site=site, roster=roster, form=form
    )
