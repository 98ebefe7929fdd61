"""/api/v1/commands"""

import functools
import operator
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Body, HTTPException
from pydantic import BaseModel

from emt_backend.access.guards import EVERY_ROLE, GRID_OR_MARKET, TheCaller
from emt_backend.commands.issuing import issue_command
from emt_backend.commands.orders.base import Order
from emt_backend.commands.orders.kinds import ORDER_KINDS
from emt_backend.commands.receipts import CommandView, find_command
from emt_backend.core.errors import Forbidden
from emt_backend.core.web import TheFleet

router = APIRouter(prefix="/api/v1/commands", tags=["commands"])

if TYPE_CHECKING:
    AnyOrder = Order
else:
    AnyOrder = functools.reduce(operator.or_, (kind for kind in ORDER_KINDS.values() if kind.is_public))


class Accepted(BaseModel):
    id: str


@router.post("", status_code=202, dependencies=[GRID_OR_MARKET])
async def post_command(
    fleet: TheFleet, caller: TheCaller, order: Annotated[AnyOrder, Body(discriminator="kind")]
) -> Accepted:
    """Stores a command and sends it to its boxes. A refusal is a 422 with the reason."""
    try:
        return Accepted(id=await issue_command(fleet, order, caller))
    except Forbidden as refusal:
        raise HTTPException(403, str(refusal)) from None


@router.get("/{command_id}", dependencies=[EVERY_ROLE])
async def get_command(fleet: TheFleet, caller: TheCaller, command_id: str) -> CommandView:
    """What became of a command at each of its boxes, and which command outranked it."""
    command = await fleet.database.read(find_command, command_id, caller) if command_id.isalnum() else None
    if command is None:
        raise HTTPException(404, "There is no command with this id.")
    return command
