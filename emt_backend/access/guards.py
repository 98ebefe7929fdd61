"""What a route needs to know who calls, and to say who may: `dependencies=[GRID]` on it or its router."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request

from emt_backend.access.callers import Caller, Role, visible_among
from emt_backend.broker.logins import is_box_id
from emt_backend.core.web import TheFleet
from steuerbox_web.auth import principal_of, require_role
from steuerbox_web.i18n import _

ADMIN = require_role(Role.ADMINISTRATOR)
GRID = require_role(Role.ADMINISTRATOR, Role.GRID_OPERATOR)
MARKET = require_role(Role.ADMINISTRATOR, Role.MARKET_PARTY)
GRID_OR_MARKET = require_role(Role.ADMINISTRATOR, Role.GRID_OPERATOR, Role.MARKET_PARTY)
EVERY_ROLE = require_role(*Role)
"""For reading only: a viewer changes nothing."""


async def _caller(request: Request) -> Caller:
    principal = principal_of(request)
    return Caller(principal.name, Role(principal.role), principal.groups)


TheCaller = Annotated[Caller, Depends(_caller)]


def no_such_box() -> HTTPException:
    return HTTPException(404, _("No box is enrolled with this id."))


async def _visible_box(fleet: TheFleet, caller: TheCaller, box_id: str) -> str:
    if not is_box_id(box_id) or not await fleet.database.read(visible_among, caller, [box_id]):
        raise no_such_box()
    return box_id


VisibleBox = Annotated[str, Depends(_visible_box)]
"""The `{box_id}` of the path. A box outside the caller's groups is answered like an unknown one."""


async def _whole_fleet(caller: TheCaller) -> None:
    if caller.groups is not None:
        raise HTTPException(403, _("This concerns every box, and your login is limited to groups."))


WHOLE_FLEET = Depends(_whole_fleet)
"""Beside a role, for a change that reaches every box."""
