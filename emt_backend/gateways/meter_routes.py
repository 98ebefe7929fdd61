"""The meter values that a customer shares, with the record of the consent."""

from typing import Annotated

from fastapi import APIRouter, Query

from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import MARKET, VisibleBox
from emt_backend.boxes.sections import BoxSection
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.gateways.meter_values import SharedMeter, shared_meter
from steuerbox_web.i18n import N_

router = APIRouter(prefix="/api/v1/boxes/{box_id}", tags=["boxes"], dependencies=[MARKET])

_ON_THE_PAGE = 4


@router.get("/gateway-meter")
async def get_gateway_meter(
    fleet: TheFleet, box_id: VisibleBox, limit: Annotated[int, Query(ge=1, le=3000)] = 96
) -> SharedMeter:
    """The customer's decisions, and the values shared since the last consent."""
    return await fleet.database.read(shared_meter, box_id, limit)


async def _section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, object]:
    return dict(await fleet.database.read(shared_meter, box_id, _ON_THE_PAGE))


_ROLES = (Role.ADMINISTRATOR, Role.MARKET_PARTY)
BOX_SECTIONS = [BoxSection("gateway-meter", N_("Meter values"), "trust/shared.html", _section, 65, _ROLES)]
