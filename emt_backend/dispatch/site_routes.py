"""Sends one box a PV forecast or a market schedule. A box that is offline gets it when it returns."""

from fastapi import APIRouter

from clscore.messages.base import Document
from clscore.messages.flexibility import (
    MARKET_SCHEDULE,
    PV_FORECAST,
    MarketSchedule,
    PvForecast,
    PvPower,
    Targets,
)
from clscore.times import utc_now
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.access.guards import MARKET, TheCaller, VisibleBox
from emt_backend.boxes.documents import issue_documents
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Work
from emt_backend.core.web import TheFleet
from emt_backend.dispatch.market_schedules import is_held

router = APIRouter(prefix="/api/v1/boxes/{box_id}", tags=["boxes"], dependencies=[MARKET])


@router.put("/pv-forecast", status_code=202)
async def put_pv_forecast(
    fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, forecast: PvPower
) -> dict[str, bool]:
    """Replaces the box's PV forecast. `changed` is false if the same one was sent before."""
    return await fleet.transact(
        _issue, caller, box_id, PV_FORECAST, PvForecast(issued_at=utc_now(), **dict(forecast))
    )


@router.put("/market-schedule", status_code=202)
async def put_market_schedule(
    fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, targets: Targets
) -> dict[str, bool]:
    """Replaces the box's market schedule. `changed` is false if the same one was sent before.

    It is refused while the box takes part in a dispatch.
    """
    return await fleet.transact(
        _issue, caller, box_id, MARKET_SCHEDULE, MarketSchedule(issued_at=utc_now(), **dict(targets))
    )


def _issue(work: Work, caller: Caller, box_id: str, topic: str, document: Document) -> dict[str, bool]:
    changed = bool(issue_documents(work, topic, {box_id: document}))
    # After issuing, whose lock keeps a dispatch from coming in between.
    if topic == MARKET_SCHEDULE and is_held(work, box_id):
        raise RuleViolation("This box takes part in a dispatch, whose schedule stays until that ends.")
    if changed:
        audit(work.connection, caller, "document.send", box_id, topic=topic)
    return {"changed": changed}
