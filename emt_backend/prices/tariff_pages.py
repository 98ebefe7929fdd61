"""The tariffs' pages, and the card on a box's page."""

import re
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError

from clscore.market.calendar import day_of, day_start
from clscore.market.tariff import DAYS, MOST_WINDOWS, next_quarter, terms_at
from clscore.messages.base import Name
from clscore.times import utc_now
from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import EVERY_ROLE, MARKET, WHOLE_FLEET, TheCaller
from emt_backend.boxes.sections import BoxSection
from emt_backend.boxes.tables import ALL, group_names
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.prices.tables import load_tariffs
from emt_backend.prices.tariff_form import form_of, month_ranges, read_start, read_terms
from emt_backend.prices.tariff_routes import known_tariff
from emt_backend.prices.tariffs import (
    AssignmentOrder,
    assign_tariff,
    box_tariff,
    boxes_by_tariff,
    change_version,
)
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

NAVIGATION = [NavEntry(N_("Tariffs"), "/tariffs", icon="euro", order=55)]
router = APIRouter(prefix="/tariffs", include_in_schema=False)

_FOR_TERMS = {"days": DAYS, "month_ranges": month_ranges, "most_windows": MOST_WINDOWS}


@router.get("", dependencies=[EVERY_ROLE])
async def show_tariffs(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    return await _list_page(request, fleet, caller, form_of(None))


@router.post("", dependencies=[MARKET, WHOLE_FLEET])
async def create_tariff(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    if (terms := read_terms(form, day_start(day_of(utc_now())))) is None:
        return await _list_page(request, fleet, caller, form)
    known = await fleet.database.read(load_tariffs)
    stem = re.sub(r"[^a-z0-9]+", "-", terms.name.lower()).strip("-")[:50] or "tariff"
    candidates = (stem, *(f"{stem}-{number}" for number in range(2, len(known) + 2)))
    tariff_id = next(each for each in candidates if each not in known)
    await fleet.transact(change_version, caller, tariff_id, terms.valid_from, (terms,))
    return redirect(f"/tariffs/{tariff_id}")


@router.get("/{tariff_id}", dependencies=[EVERY_ROLE])
async def show_tariff(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    tariff_id: Name,
    assigned: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    return await _tariff_page(request, fleet, caller, tariff_id, assigned=assigned)


@router.post("/{tariff_id}/versions", dependencies=[MARKET, WHOLE_FLEET])
async def add_version(request: Request, fleet: TheFleet, caller: TheCaller, tariff_id: Name) -> Response:
    await known_tariff(fleet, tariff_id)
    form = await Form.read(request)
    if terms := read_terms(form, next_quarter(utc_now())):
        try:
            await fleet.transact(change_version, caller, tariff_id, terms.valid_from, (terms,))
            return redirect(f"/tariffs/{tariff_id}")
        except RuleViolation as refusal:
            form.reject("valid_from", _(refusal.template, **refusal.values))
    return await _tariff_page(request, fleet, caller, tariff_id, form=form)


@router.post("/{tariff_id}/remove", dependencies=[MARKET, WHOLE_FLEET])
async def remove_version(request: Request, fleet: TheFleet, caller: TheCaller, tariff_id: Name) -> Response:
    versions, form = await known_tariff(fleet, tariff_id), await Form.read(request)
    starts: dict[str, datetime] = {terms.valid_from.isoformat(): terms.valid_from for terms in versions}
    try:
        if (start := starts.get(form.values.get("version", ""))) is not None:
            await fleet.transact(change_version, caller, tariff_id, start, ())
    except RuleViolation as refusal:
        problem = _(refusal.template, **refusal.values)
        return await _tariff_page(request, fleet, caller, tariff_id, problem=problem)
    return redirect(f"/tariffs/{tariff_id}" if len(versions) > 1 else "/tariffs")


@router.post("/{tariff_id}/assign", dependencies=[MARKET])
async def assign(request: Request, fleet: TheFleet, caller: TheCaller, tariff_id: Name) -> Response:
    form = await Form.read(request)
    if order := _read_assignment(form):
        try:
            count, _start = await fleet.transact(assign_tariff, caller, tariff_id, order)
            return redirect(f"/tariffs/{tariff_id}?assigned={count}")
        except RuleViolation as refusal:
            form.reject(WHOLE_FORM, _(refusal.template, **refusal.values))
    return await _tariff_page(request, fleet, caller, tariff_id, assign_form=form)


def _read_assignment(form: Form) -> AssignmentOrder | None:
    box_ids = re.findall(r"[^\s,;]+", form.values.get("boxes", "")) or None
    group, valid_from = form.values.get("group") or None, read_start(form)
    try:
        return None if form.errors else AssignmentOrder(boxes=box_ids, group=group, valid_from=valid_from)
    except ValidationError:
        form.reject("boxes", _("Choose a group, or enter the ids of boxes, but not both."))
        return None


def _rights(caller: Caller) -> dict[str, bool]:
    may_assign = caller.role in (Role.ADMINISTRATOR, Role.MARKET_PARTY)
    return {"may_assign": may_assign, "may_edit": may_assign and caller.groups is None}


async def _list_page(request: Request, fleet: Fleet, caller: Caller, form: Form) -> Response:
    now, known = utc_now(), await fleet.database.read(load_tariffs)
    return render(
        request,
        "tariffs/list.html",
        422 if form.errors else 200,
        form=form,
        tariffs={tariff_id: terms_at(versions, now) or versions[0] for tariff_id, versions in known.items()},
        counts=await fleet.database.read(boxes_by_tariff, caller, now),
        **_rights(caller) | _FOR_TERMS,
    )


async def _tariff_page(
    request: Request,
    fleet: Fleet,
    caller: Caller,
    tariff_id: str,
    form: Form | None = None,
    assign_form: Form | None = None,
    problem: str | None = None,
    assigned: int = 0,
) -> Response:
    now, versions = utc_now(), await known_tariff(fleet, tariff_id)
    groups = [
        g for g in await fleet.database.read(group_names) if caller.groups is None or g in caller.groups
    ]
    count = (await fleet.database.read(boxes_by_tariff, caller, now)).get(tariff_id, 0)
    return render(
        request,
        "tariffs/one.html",
        422 if form or assign_form or problem else 200,
        tariff_id=tariff_id,
        versions=versions,
        current=terms_at(versions, now),
        now=now,
        count=count,
        form=form or form_of(versions[-1]),
        assign_form=assign_form or Form(),
        groups={"": "–", ALL: _("All boxes")} | {group: group for group in groups if group != ALL},
        problem=problem,
        assigned=assigned,
        **_rights(caller) | _FOR_TERMS,
    )


async def _box_section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, Any]:
    held = await fleet.database.read(box_tariff, box_id)
    terms = terms_at(held.tariff, utc_now()) or next(iter(held.tariff), None)
    return {"assignments": held.assignments, "terms": terms, **_FOR_TERMS}


BOX_SECTIONS = [BoxSection("tariff", N_("Tariff"), "tariffs/box.html", _box_section, order=50)]
