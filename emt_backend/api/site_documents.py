"""Sends one box a PV forecast or a market schedule. A box that is offline gets it when it returns."""

from fastapi import APIRouter, HTTPException

from clscore.messages.base import Document, Name
from clscore.messages.flexibility import (
    MARKET_SCHEDULE,
    PV_FORECAST,
    MarketSchedule,
    PvForecast,
    PvPower,
    Targets,
)
from clscore.times import utc_now
from emt_backend.api.app import TheFleet
from emt_backend.fleet.core import Fleet
from emt_backend.fleet.documents import issue_documents
from emt_backend.store.boxes import enrolled_among

router = APIRouter(prefix="/api/v1/boxes/{box_id}", tags=["boxes"])


@router.put("/pv-forecast", status_code=202)
async def put_pv_forecast(fleet: TheFleet, box_id: Name, forecast: PvPower) -> dict[str, bool]:
    """Replaces the box's PV forecast. `changed` is false if the same one was sent before."""
    return await _issue(fleet, box_id, PV_FORECAST, PvForecast(issued_at=utc_now(), **dict(forecast)))


@router.put("/market-schedule", status_code=202)
async def put_market_schedule(fleet: TheFleet, box_id: Name, targets: Targets) -> dict[str, bool]:
    """Replaces the box's market schedule. `changed` is false if the same one was sent before."""
    return await _issue(fleet, box_id, MARKET_SCHEDULE, MarketSchedule(issued_at=utc_now(), **dict(targets)))


async def _issue(fleet: Fleet, box_id: str, topic: str, document: Document) -> dict[str, bool]:
    if not await fleet.database.read(enrolled_among, [box_id]):
        raise HTTPException(404, "No box is enrolled with this id.")
    return {"changed": bool(await fleet.transact(issue_documents, topic, {box_id: document}))}
