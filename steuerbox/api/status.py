"""The JSON routes: the box's state, and starting and ending a charge. Unknown is null."""

from fastapi import APIRouter

from steuerbox.api.access import ChargerName, TheBox
from steuerbox.model.charge_requests import ChargeRequest
from steuerbox.model.status import BoxState, ChargerState
from steuerbox_web.auth import require_role

router = APIRouter(prefix="/api/v1", tags=["charging"], dependencies=[require_role("owner")])


@router.get("/status")
async def status(box: TheBox) -> BoxState:
    """The link, the grid's light, each wallbox with its charge, and the other devices."""
    return box.status()


@router.post("/chargers/{name}/charge")
async def start_charge(name: ChargerName, wish: ChargeRequest, box: TheBox) -> ChargerState:
    """Answers with the wallbox's entry of the status."""
    await box.charging.start(name, wish)
    return box.status().chargers[name]


@router.delete("/chargers/{name}/charge")
async def stop_charge(name: ChargerName, box: TheBox) -> ChargerState:
    """Answers with the wallbox's entry of the status."""
    box.charging.stop(name)
    return box.status().chargers[name]
