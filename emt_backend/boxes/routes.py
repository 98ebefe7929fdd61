"""/api/v1/boxes, /api/v1/groups and /api/v1/enrolments"""

import asyncio

from fastapi import APIRouter, HTTPException, Request

from clscore.messages.base import Name
from clscore.messages.flexibility import Flexibility
from clscore.times import utc_now
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller, VisibleBox, no_such_box
from emt_backend.boxes.enrolment import Enrolled, Enrolment, enrol, remove_box
from emt_backend.boxes.enrolment_file import MAX_FILE_BYTES, ImportReport, import_enrolments, parse_enrolments
from emt_backend.boxes.history import KEPT, RESOLUTIONS, Resolution, Step, box_history
from emt_backend.boxes.live import Live
from emt_backend.boxes.search import BoxState, matching
from emt_backend.boxes.tables import ALL, boxes
from emt_backend.boxes.views import BoxView, GroupView, find_box, list_boxes, list_groups
from emt_backend.core.web import Search, TheFleet
from emt_backend.dispatch.flexibility import read_reports
from steuerbox_web.openapi import file_body
from steuerbox_web.paging import Limit, Offset

router = APIRouter(prefix="/api/v1", tags=["boxes"])
BODY_LIMITS = {"/api/v1/enrolments": MAX_FILE_BYTES}


@router.get("/boxes", dependencies=[EVERY_ROLE])
async def get_boxes(
    fleet: TheFleet,
    caller: TheCaller,
    group: Name = ALL,
    state: BoxState = BoxState.ANY,
    search: Search = "",
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[BoxView]:
    """Boxes in the order of their ids. Each word of `search` must be part of the id, gateway or label."""
    chosen = matching(Live(utc_now(), fleet.timing.silence), caller, group, state, search)
    return await fleet.database.read(list_boxes, fleet.timing.silence, chosen, limit, offset)


@router.get("/boxes/{box_id}", dependencies=[EVERY_ROLE])
async def get_box(fleet: TheFleet, box_id: VisibleBox) -> BoxView:
    """A box's link, light and power. A stale reading is null."""
    if (box := await fleet.database.read(find_box, fleet.timing.silence, box_id)) is None:
        raise no_such_box()
    return box


@router.put("/boxes/{box_id}", dependencies=[ADMIN])
async def put_box(fleet: TheFleet, caller: TheCaller, box_id: Name, enrolment: Enrolment) -> Enrolled:
    """Enrols a box, or changes its enrolment."""
    return await fleet.database.write(enrol, caller, box_id, enrolment)


@router.delete("/boxes/{box_id}", status_code=204, dependencies=[ADMIN])
async def delete_box(fleet: TheFleet, caller: TheCaller, box_id: VisibleBox) -> None:
    """Removes a box with its history, and closes its channel. The box keeps the commands that it holds."""
    await fleet.database.write(remove_box, caller, box_id)


@router.get("/boxes/{box_id}/history", dependencies=[EVERY_ROLE])
async def get_history(fleet: TheFleet, box_id: VisibleBox, step: Resolution = "quarter-hour") -> list[Step]:
    """Mean power, plan and lowest limit, as far back as steps of this length are kept."""
    now, step_s = utc_now(), RESOLUTIONS[step]
    return await fleet.database.read(box_history, box_id, step_s, now - KEPT[step_s], now)


@router.get("/boxes/{box_id}/flexibility", dependencies=[EVERY_ROLE])
async def get_flexibility(fleet: TheFleet, box_id: VisibleBox) -> Flexibility:
    """The box's last plan, with how far it could leave it in each quarter-hour."""
    if (report := (await fleet.database.read(read_reports, boxes.c.id == box_id)).get(box_id)) is None:
        raise HTTPException(404, "The box has not reported a plan yet.")
    return report


@router.get("/groups", dependencies=[EVERY_ROLE])
async def get_groups(fleet: TheFleet, caller: TheCaller) -> list[GroupView]:
    """Grid areas, feeders and tags, each with the figures of the caller's boxes in it."""
    return await fleet.database.read(list_groups, fleet.timing.silence, caller.sees())


@router.post(
    "/enrolments",
    dependencies=[ADMIN],
    openapi_extra=file_body("A CSV or xlsx file with a column `gateway`."),
)
async def post_enrolments(
    request: Request, fleet: TheFleet, caller: TheCaller, check_only: bool = False
) -> ImportReport:
    """Enrols all boxes of a file, or none if a row is refused. Look at `imported`."""
    parsed = await asyncio.to_thread(parse_enrolments, await request.body(), "the file")
    return await fleet.database.write(import_enrolments, caller, parsed, check_only)
