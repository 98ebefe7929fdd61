"""/api/v1/boxes"""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from clscore.messages.base import Name
from emt_backend.api.app import TheFleet
from emt_backend.broker.logins import is_box_id
from emt_backend.fleet.enrolment import Enrolled, Enrolment, enrol
from emt_backend.fleet.views import BoxView, find_box, list_boxes
from emt_backend.store.boxes import ALL, in_group

router = APIRouter(prefix="/api/v1/boxes", tags=["boxes"])


@router.get("")
async def get_boxes(
    fleet: TheFleet,
    group: Name = ALL,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[BoxView]:
    """The boxes of a group, in the order of their ids."""
    return await fleet.database.read(list_boxes, fleet.timing.silence, in_group(group), limit, offset)


@router.get("/{box_id}")
async def get_box(fleet: TheFleet, box_id: str) -> BoxView:
    """A box's link, light and power. A stale reading is null."""
    box = await fleet.database.read(find_box, fleet.timing.silence, box_id) if is_box_id(box_id) else None
    if box is None:
        raise HTTPException(404, "No box is enrolled with this id.")
    return box


@router.put("/{box_id}")
async def put_box(fleet: TheFleet, box_id: Name, enrolment: Enrolment) -> Enrolled:
    """Enrols a box, or changes its enrolment."""
    return await fleet.database.write(enrol, box_id, enrolment)
