"""/api/v1/gateways, and each box's channel."""

from fastapi import APIRouter, Response
from pydantic import BaseModel
from sqlalchemy import ColumnElement

from clscore.messages.base import Name
from emt_backend.access.callers import Caller
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller, VisibleBox, no_such_box
from emt_backend.boxes.tables import boxes
from emt_backend.core.web import TheFleet
from emt_backend.gateways.channels import (
    Assignment,
    ChannelRecord,
    profile_archive,
    record_administrator,
    record_channel,
)
from emt_backend.gateways.link_causes import ChannelView, list_channels
from emt_backend.gateways.tables import gateways
from steuerbox_web.paging import Limit, Offset

router = APIRouter(prefix="/api/v1", tags=["gateways"])
BODY_LIMITS = {"/api/v1/gateways/administrator": 2**20}


class Recorded(BaseModel):
    changed: list[str]
    """The gateways that had another administrator on record, or none."""


def _chosen(caller: Caller, gateway_id: str | None, administrator: str | None) -> ColumnElement[bool]:
    chosen = caller.sees()
    if gateway_id:
        chosen &= boxes.c.gateway_id == gateway_id.upper()
    if administrator:
        chosen &= gateways.c.administrator == administrator
    return chosen


@router.get("/gateways/channels", dependencies=[EVERY_ROLE])
async def get_channels(
    fleet: TheFleet,
    caller: TheCaller,
    gateway: Name | None = None,
    administrator: Name | None = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[ChannelView]:
    """Each box's gateway and administrator, and why it is away. Those that are away come first."""
    return await fleet.database.read(list_channels, _chosen(caller, gateway, administrator), limit, offset)


@router.post("/gateways/administrator", dependencies=[ADMIN])
async def post_administrator(fleet: TheFleet, caller: TheCaller, assignment: Assignment) -> Recorded:
    """Records the administrator of one gateway or many."""
    return Recorded(changed=await fleet.transact(record_administrator, caller, assignment))


@router.get(
    "/gateways/profiles.zip",
    dependencies=[ADMIN],
    response_class=Response,
    responses={200: {"content": {"application/zip": {"schema": {"type": "string", "format": "binary"}}}}},
)
async def get_profiles(
    fleet: TheFleet,
    caller: TheCaller,
    gateway: Name | None = None,
    administrator: Name | None = None,
    only_gone: bool = False,
) -> Response:
    """The profiles to order. With `only_gone`, those of the boxes that have lost theirs."""
    chosen = _chosen(caller, gateway, administrator)
    data = await fleet.database.read(profile_archive, fleet.config.headend, chosen, only_gone=only_gone)
    headers = {"Content-Disposition": 'attachment; filename="profiles.zip"'}
    return Response(data, media_type="application/zip", headers=headers)


@router.get("/boxes/{box_id}/channel", dependencies=[EVERY_ROLE])
async def get_channel(fleet: TheFleet, box_id: VisibleBox) -> ChannelView:
    """The box's gateway and administrator, and why it is away."""
    if views := await fleet.database.read(list_channels, boxes.c.id == box_id):
        return views[0]
    raise no_such_box()


@router.put("/boxes/{box_id}/channel", dependencies=[ADMIN])
async def put_channel(
    fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, record: ChannelRecord
) -> ChannelView:
    """Records what is ordered for the box's channel. HKS4 needs this, and so does writing its profiles."""
    await fleet.transact(record_channel, caller, box_id, record)
    return await get_channel(fleet, box_id)
