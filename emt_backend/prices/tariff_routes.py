"""/api/v1/tariffs, and each box's tariff."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict

from clscore.market.tariff import NOT_EMPTY, Versions, format_tariff
from clscore.messages.base import Name
from emt_backend.access.guards import EVERY_ROLE, MARKET, WHOLE_FLEET, TheCaller, VisibleBox
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.prices.tables import load_tariff, load_tariffs
from emt_backend.prices.tariffs import (
    AssignmentOrder,
    BoxTariff,
    assign_tariff,
    box_tariff,
    remove_tariff,
    save_tariff,
)
from steuerbox_web.i18n import _

router = APIRouter(prefix="/api/v1", tags=["tariffs"])


class Tariff(BaseModel):
    model_config = ConfigDict(extra="forbid")

    tariff: Annotated[Versions, NOT_EMPTY]


class Assigned(BaseModel):
    boxes: int
    valid_from: datetime


async def known_tariff(fleet: Fleet, tariff_id: str) -> Versions:
    if (versions := await fleet.database.read(load_tariff, tariff_id)) is None:
        raise HTTPException(404, _("There is no tariff with this id."))
    return versions


@router.get("/tariffs", dependencies=[EVERY_ROLE])
async def list_tariffs(fleet: TheFleet) -> dict[str, Tariff]:
    """Every tariff, by its id."""
    known = await fleet.database.read(load_tariffs)
    return {tariff_id: Tariff(tariff=versions) for tariff_id, versions in known.items()}


@router.get("/tariffs/{tariff_id}", dependencies=[EVERY_ROLE])
async def get_tariff(fleet: TheFleet, tariff_id: Name) -> Tariff:
    """All versions of a tariff. Rates are exact decimals, written as strings."""
    return Tariff(tariff=await known_tariff(fleet, tariff_id))


@router.put("/tariffs/{tariff_id}", dependencies=[MARKET, WHOLE_FLEET])
async def put_tariff(fleet: TheFleet, caller: TheCaller, tariff_id: Name, body: Tariff) -> Tariff:
    """Creates or replaces a tariff. Once a box uses it, versions that have begun must stay as they are."""
    await fleet.transact(save_tariff, caller, tariff_id, body.tariff)
    return body


@router.delete("/tariffs/{tariff_id}", status_code=204, dependencies=[MARKET, WHOLE_FLEET])
async def delete_tariff(fleet: TheFleet, caller: TheCaller, tariff_id: Name) -> None:
    """Removes a tariff that no box has or had."""
    await known_tariff(fleet, tariff_id)
    await fleet.transact(remove_tariff, caller, tariff_id)


@router.post("/tariffs/{tariff_id}/assignments", status_code=202, dependencies=[MARKET])
async def post_assignment(
    fleet: TheFleet, caller: TheCaller, tariff_id: Name, order: AssignmentOrder
) -> Assigned:
    """Gives boxes this tariff. One that is offline gets it when it returns."""
    await known_tariff(fleet, tariff_id)
    count, valid_from = await fleet.transact(assign_tariff, caller, tariff_id, order)
    return Assigned(boxes=count, valid_from=valid_from)


@router.get("/boxes/{box_id}/tariff", dependencies=[EVERY_ROLE])
async def get_box_tariff(fleet: TheFleet, box_id: VisibleBox) -> BoxTariff:
    """Which tariffs the box has had, and the versions that follow from them."""
    return await fleet.database.read(box_tariff, box_id)


@router.get("/boxes/{box_id}/tariff.toml", dependencies=[EVERY_ROLE], response_class=PlainTextResponse)
async def get_box_tariff_file(fleet: TheFleet, box_id: VisibleBox) -> str:
    """The same versions as a tariff file."""
    if not (versions := (await fleet.database.read(box_tariff, box_id)).tariff):
        raise HTTPException(404, _("No tariff has been assigned to this box."))
    return format_tariff(versions)
