"""/api/v1/boxes"""

from typing import Annotated

from fastapi import APIRouter, Query

from clscore.messages.base import Name
from emt_backend.api.access import ADMIN, EVERY_ROLE, TheCaller, VisibleBox, no_such_box
from emt_backend.api.app import TheFleet
from emt_backend.fleet.enrolment import Enrolled, Enrolment, enrol
from emt_backend.fleet.views import BoxView, find_box, list_boxes
from emt_backend.store.boxes import ALL, in_group

router = APIRouter(prefix="/api/v1/boxes", tags=["boxes"])


@router.get("", dependencies=[EVERY_ROLE])
async def get_boxes(
    fleet: TheFleet,
    caller: TheCaller,
    group: Name = ALL,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[BoxView]:
    """The boxes of a group, in the order of their ids."""
    chosen = in_group(group) & caller.sees()
    return await fleet.database.read(list_boxes, fleet.timing.silence, chosen, limit, offset)


@router.get("/{box_id}", dependencies=[EVERY_ROLE])
async def get_box(fleet: TheFleet, box_id: VisibleBox) -> BoxView:
    """A box's link, light and power. A stale reading is null."""
    box = await fleet.database.read(find_box, fleet.timing.silence, box_id)
    if box is None:
        raise no_such_box()
    return box


@router.put("/{box_id}", dependencies=[ADMIN])
async def put_box(fleet: TheFleet, caller: TheCaller, box_id: Name, enrolment: Enrolment) -> Enrolled:
    """Enrols a box, or changes its enrolment."""
    return await fleet.database.write(enrol, caller, box_id, enrolment)
