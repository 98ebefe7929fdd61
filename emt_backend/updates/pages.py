"""The pages of releases and campaigns, and the software on a box's page."""

import re
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import ValidationError
from starlette.datastructures import UploadFile

from clscore.messages.base import Name
from clscore.messages.updates import Version
from clscore.releases import BadRelease
from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import ADMIN, TheCaller
from emt_backend.boxes.sections import BoxSection
from emt_backend.boxes.tables import ALL, group_names
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, TheFleet, explained
from emt_backend.updates import routes as updates
from emt_backend.updates.campaigns import MOST_PAUSE_MINUTES, MOST_TOLERATED, Action, CampaignOrder
from emt_backend.updates.views import FAILED, UNDER_WAY, boxes_of
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

_STATES: dict[str, Any] = {"FAILED": FAILED, "UNDER_WAY": UNDER_WAY}


async def _load_section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, Any]:
    return {"software": await updates.get_box_software(fleet, box_id), **_STATES}


NAVIGATION = [NavEntry(N_("Updates"), "/updates", icon="download", order=75, roles=(Role.ADMINISTRATOR,))]
BOX_SECTIONS = [BoxSection("software", N_("Software"), "updates/box.html", _load_section, 75, refresh_s=5)]
BODY_LIMITS = {"/updates/releases": updates.LARGEST_UPLOAD_BYTES}
router = APIRouter(prefix="/updates", include_in_schema=False, dependencies=[ADMIN])


@router.get("")
async def show_updates(request: Request, fleet: TheFleet) -> Response:
    return await _render_updates(request, fleet)


@router.post("/releases")
async def upload_release(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    async with request.form() as posted:
        file = posted.get("file")
        data, name = (await file.read(), file.filename) if isinstance(file, UploadFile) else (b"", None)
    try:
        await updates.take_bundle(fleet, caller, data)
        return redirect("/updates")
    except BadRelease as error:
        problem = f"{name[:100]}: {error}" if name else _("Choose a file.")
    except RuleViolation as refusal:
        problem = explained(refusal)
    return await _render_updates(request, fleet, problem=problem)


@router.post("/releases/{version}/remove")
async def remove_release(request: Request, fleet: TheFleet, caller: TheCaller, version: Version) -> Response:
    try:
        await updates.delete_release(fleet, caller, version)
    except RuleViolation as refusal:
        return await _render_updates(request, fleet, problem=explained(refusal))
    return redirect("/updates")


@router.post("/campaigns")
async def submit_campaign(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    fields = {
        "version": form.text("version"),
        "group": form.text("group"),
        "stages": re.findall(r"[^\s,;%]+", form.text("stages") or ""),
        "pause_minutes": form.number("pause_minutes", 0, MOST_PAUSE_MINUTES),
        "tolerated_failures": form.number("tolerated_failures", 0, MOST_TOLERATED),
    }
    try:
        campaign = await updates.post_campaign(fleet, caller, CampaignOrder.model_validate(fields))
        return redirect(f"/updates/campaigns/{campaign.id}")
    except ValidationError as error:
        rising = _("Give up to ten rising percentages that end with 100, such as 1, 10, 100.")
        for name in (str(finding["loc"][0]) for finding in error.errors()):
            form.reject(name, rising if name == "stages" else _("This value is not allowed here."))
    except RuleViolation as refusal:
        form.reject(WHOLE_FORM, explained(refusal))
    return await _render_updates(request, fleet, form)


async def _render_updates(
    request: Request, fleet: Fleet, form: Form | None = None, problem: str | None = None
) -> Response:
    usual, releases = CampaignOrder(version="0.0.0"), await updates.get_releases(fleet)
    return render(
        request,
        "updates/page.html",
        422 if form or problem else 200,
        form=form or Form(usual.model_dump() | {"stages": ", ".join(map(str, usual.stages))}),
        problem=problem,
        releases=releases,
        versions={release.version: release.version for release in releases},
        campaigns=await updates.get_campaigns(fleet),
        groups={name: name for name in await fleet.database.read(group_names) if name != ALL},
        **_STATES,
    )


@router.get("/campaigns/{campaign_id}")
async def show_campaign(
    request: Request, fleet: TheFleet, campaign_id: Name, page: PageNumber = 1
) -> Response:
    campaign = await updates.get_campaign(fleet, campaign_id)
    pager = Pager(campaign.count(), page)
    rows = await fleet.database.read(boxes_of, campaign_id, ROWS_ON_A_PAGE, pager.offset)
    return render(request, "updates/campaign.html", campaign=campaign, rows=rows, pager=pager, **_STATES)


@router.post("/campaigns/{campaign_id}/{action}")
async def submit_action(fleet: TheFleet, caller: TheCaller, campaign_id: Name, action: Action) -> Response:
    try:
        await updates.steer_campaign(fleet, caller, campaign_id, action)
    except RuleViolation as refusal:
        raise HTTPException(422, explained(refusal)) from None
    return redirect(f"/updates/campaigns/{campaign_id}")
