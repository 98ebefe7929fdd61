"""/api/v1/feeder-limits"""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from sqlalchemy import Connection

from clscore.times import utc_now
from emt_backend.access.callers import Role
from emt_backend.access.guards import GRID, TheCaller
from emt_backend.core.web import TheFleet
from emt_backend.dispatch.feeder_limits import (
    FeederLimit,
    FeederView,
    feeders_of,
    lift_limit,
    limited_feeders,
    read_limits,
    set_limit,
)
from steuerbox_web.auth import require_role
from steuerbox_web.i18n import _

router = APIRouter(prefix="/api/v1/feeder-limits", tags=["dispatch"])

GRID_OR_VIEWER = require_role(Role.ADMINISTRATOR, Role.GRID_OPERATOR, Role.VIEWER)


async def _own_feeder(fleet: TheFleet, caller: TheCaller, group: str) -> str:
    def own(connection: Connection) -> list[str]:
        return feeders_of(connection, caller) + limited_feeders(connection, utc_now(), caller)

    if group not in await fleet.database.read(own):
        raise HTTPException(404, _("There is no feeder of this name whose sites are all in your groups."))
    return group


OwnFeeder = Annotated[str, Depends(_own_feeder)]


@router.get("", dependencies=[GRID_OR_VIEWER])
async def get_feeder_limits(fleet: TheFleet, caller: TheCaller) -> list[FeederView]:
    """The limits that hold, with each site's §14a minimum, its share and what it draws."""
    return await fleet.database.read(read_limits, utc_now(), fleet.timing.silence, caller)


@router.put("/{group}", status_code=204, dependencies=[GRID])
async def put_feeder_limit(fleet: TheFleet, caller: TheCaller, feeder: OwnFeeder, limit: FeederLimit) -> None:
    """Shares a limit among a feeder's sites from now on. One below their §14a minimums is a 422."""
    await fleet.transact(set_limit, feeder, limit, caller)


@router.delete("/{group}", status_code=204, dependencies=[GRID])
async def delete_feeder_limit(fleet: TheFleet, caller: TheCaller, feeder: OwnFeeder) -> None:
    """Revokes the sites' shares."""
    await fleet.transact(lift_limit, feeder, caller)
