"""/api/v1/dispatches"""

from fastapi import APIRouter, HTTPException

from clscore.times import utc_now
from emt_backend.access.guards import EVERY_ROLE, MARKET, TheCaller
from emt_backend.commands.routes import Accepted
from emt_backend.core.web import TheFleet
from emt_backend.dispatch.dispatches import accept, cancel, quote_request
from emt_backend.dispatch.pooling.terms import DispatchRequest
from emt_backend.dispatch.views import (
    DispatchPreview,
    DispatchReport,
    DispatchSummary,
    list_dispatches,
    preview_of,
    read_report,
)
from steuerbox_web.i18n import _
from steuerbox_web.paging import Limit, Offset

router = APIRouter(prefix="/api/v1/dispatches", tags=["dispatch"])


@router.post("/preview", dependencies=[MARKET])
async def preview_dispatch(fleet: TheFleet, caller: TheCaller, wanted: DispatchRequest) -> DispatchPreview:
    """What the boxes' offers would give for this request. It sends nothing and reserves nothing."""
    quoted = await fleet.database.read(quote_request, utc_now(), fleet.timing.silence, wanted, caller)
    return preview_of(wanted, quoted)


@router.post("", status_code=202, dependencies=[MARKET])
async def post_dispatch(fleet: TheFleet, caller: TheCaller, wanted: DispatchRequest) -> Accepted:
    """Splits a request over the boxes' offers, cheapest first. A refusal is a 422 with the reason."""
    return Accepted(id=await accept(fleet, wanted, caller))


@router.get("", dependencies=[EVERY_ROLE])
async def get_dispatches(
    fleet: TheFleet,
    caller: TheCaller,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[DispatchSummary]:
    """Newest first. A market party sees only its own."""
    return await fleet.database.read(list_dispatches, utc_now(), caller, limit, offset)


@router.get("/{dispatch_id}", dependencies=[EVERY_ROLE])
async def get_dispatch(fleet: TheFleet, caller: TheCaller, dispatch_id: str) -> DispatchReport:
    """Requested against delivered for each quarter-hour, and each box's share."""
    if (report := await fleet.database.read(read_report, utc_now(), caller, dispatch_id)) is None:
        raise _no_such_dispatch()
    return report


@router.delete("/{dispatch_id}", status_code=204, dependencies=[MARKET])
async def cancel_dispatch(fleet: TheFleet, caller: TheCaller, dispatch_id: str) -> None:
    """Lets its boxes go, one after another if it has begun. The report stays."""
    if not await fleet.transact(cancel, dispatch_id, caller):
        raise _no_such_dispatch()


def _no_such_dispatch() -> HTTPException:
    return HTTPException(404, _("There is no dispatch with this id."))
