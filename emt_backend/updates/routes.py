"""/api/v1/releases, /api/v1/campaigns, and each box's updates."""

import asyncio

from fastapi import APIRouter, HTTPException, Request

from clscore.messages.base import MAX_PAYLOAD_BYTES, Name
from clscore.messages.updates import MAX_BUNDLE_BYTES, Version
from clscore.releases import open_bundle
from emt_backend.access.callers import Caller
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller, VisibleBox
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.updates import views
from emt_backend.updates.campaigns import Action, CampaignOrder, start_campaign, steer
from emt_backend.updates.releases import Release, add_release, list_releases, remove_release
from emt_backend.updates.views import BoxSoftware, BoxUpdate, Campaign
from steuerbox_web.i18n import _
from steuerbox_web.paging import Limit, Offset

LARGEST_UPLOAD_BYTES = MAX_BUNDLE_BYTES + MAX_PAYLOAD_BYTES
BODY_LIMITS = {"/api/v1/releases": LARGEST_UPLOAD_BYTES}
_BUNDLE = {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}

router = APIRouter(prefix="/api/v1", tags=["updates"])


async def take_bundle(fleet: Fleet, caller: Caller, data: bytes) -> Release:
    return await fleet.transact(add_release, caller, *await asyncio.to_thread(open_bundle, data))


@router.get("/releases", dependencies=[ADMIN])
async def get_releases(fleet: TheFleet) -> list[Release]:
    """The uploaded bundles, the newest release first."""
    return await fleet.database.read(list_releases)


@router.post("/releases", status_code=201, dependencies=[ADMIN], openapi_extra={"requestBody": _BUNDLE})
async def post_release(request: Request, fleet: TheFleet, caller: TheCaller) -> Release:
    """Stores a bundle of `steuerbox release bundle`. One that is damaged or cut short is refused."""
    return await take_bundle(fleet, caller, await request.body())


@router.delete("/releases/{version}", status_code=204, dependencies=[ADMIN])
async def delete_release(fleet: TheFleet, caller: TheCaller, version: Version) -> None:
    """Removes a bundle that no open campaign uses."""
    if not await fleet.transact(remove_release, caller, version):
        raise HTTPException(404, _("There is no bundle of this release."))


@router.get("/campaigns", dependencies=[ADMIN])
async def get_campaigns(fleet: TheFleet) -> list[Campaign]:
    """The newest fifty update campaigns."""
    return await fleet.database.read(views.list_campaigns)


@router.post("/campaigns", status_code=201, dependencies=[ADMIN])
async def post_campaign(fleet: TheFleet, caller: TheCaller, order: CampaignOrder) -> Campaign:
    """Rolls a release out to the group's boxes that run an older one. The first stage begins at once."""
    return await get_campaign(fleet, await fleet.transact(start_campaign, caller, order))


@router.get("/campaigns/{campaign_id}", dependencies=[ADMIN])
async def get_campaign(fleet: TheFleet, campaign_id: Name) -> Campaign:
    """A campaign's state and counts."""
    if (campaign := await fleet.database.read(views.read_campaign, campaign_id)) is None:
        raise HTTPException(404, _("There is no campaign with this id."))
    return campaign


@router.get("/campaigns/{campaign_id}/boxes", dependencies=[ADMIN])
async def get_campaign_boxes(
    fleet: TheFleet,
    campaign_id: Name,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[BoxUpdate]:
    """Its boxes: failures first, then those under way."""
    await get_campaign(fleet, campaign_id)
    return await fleet.database.read(views.boxes_of, campaign_id, limit, offset)


@router.post("/campaigns/{campaign_id}/{action}", dependencies=[ADMIN])
async def steer_campaign(fleet: TheFleet, caller: TheCaller, campaign_id: Name, action: Action) -> Campaign:
    """`halt` and `cancel` withdraw the offers. `resume` goes on without the boxes that failed."""
    await get_campaign(fleet, campaign_id)
    await fleet.transact(steer, caller, campaign_id, action)
    return await get_campaign(fleet, campaign_id)


@router.get("/boxes/{box_id}/software", dependencies=[EVERY_ROLE])
async def get_box_software(fleet: TheFleet, box_id: VisibleBox) -> BoxSoftware:
    """The release that the box runs, and its updates, the newest first."""
    return await fleet.database.read(views.box_software, box_id)
