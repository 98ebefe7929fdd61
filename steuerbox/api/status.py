"""The JSON routes: the box's state, and starting and ending a charge. Unknown is null."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel

from clscore.messages.status import GridStatus
from steuerbox.api.access import ChargerName, TheBox
from steuerbox.model.charge_requests import ChargeRequest
from steuerbox.model.reasons import Reason
from steuerbox.model.status import ChargerView, ChargeView, DeviceView
from steuerbox_web.auth import require_role

router = APIRouter(prefix="/api/v1", tags=["charging"], dependencies=[require_role("owner")])


class PlannedStep(BaseModel):
    start: datetime
    current_a: float
    energy_wh: float


class ChargeState(ChargeRequest):
    id: str
    by_default: bool
    started_at: datetime
    energy_wh: float
    range_km: float
    cost_eur: float | None
    plan: list[PlannedStep]
    planned_cost_eur: float | None
    saving_eur: float | None
    ready_at: datetime | None
    shortfall_km: float


class ChargerState(BaseModel):
    online: bool
    problem: str | None
    plugged: bool | None
    power_w: float | None
    allowed_a: float
    reason: Reason
    until: datetime | None
    charge: ChargeState | None


class PowerState(BaseModel):
    grid_w: float | None
    pv_w: float | None
    battery_w: float | None
    cars_w: float | None
    loads_w: float
    house_w: float | None


class DeviceState(BaseModel):
    kind: str
    name: str
    online: bool
    problem: str | None
    power_w: float | None
    soc_percent: float | None
    reason: Reason | None
    until: datetime | None


class BoxState(BaseModel):
    id: str
    at: datetime
    connected: bool
    runs_alone: bool
    link_problem: str | None
    grid: GridStatus
    chargers: dict[str, ChargerState]
    power: PowerState
    devices: list[DeviceState]
    problems: dict[str, str]


@router.get("/status", response_model=BoxState)
async def status(box: TheBox) -> dict[str, Any]:
    """The link, the grid's light, each wallbox with its charge, and the other devices."""
    view = box.view()
    return {
        "id": view.id,
        "at": view.at,
        "connected": view.connected,
        "runs_alone": view.runs_alone,
        "link_problem": view.link_problem,
        "grid": view.grid,
        "chargers": {name: _charger(charger) for name, charger in view.chargers.items()},
        "power": asdict(view.flows) | {"house_w": view.flows.house_w},
        "devices": [_device(device) for device in view.devices],
        "problems": view.problems,
    }


@router.post("/chargers/{name}/charge", response_model=ChargerState)
async def start_charge(name: ChargerName, wish: ChargeRequest, box: TheBox) -> dict[str, Any]:
    """Answers with the wallbox's entry of the status."""
    await box.start_charge(name, wish)
    return _charger(box.view().chargers[name])


@router.delete("/chargers/{name}/charge", response_model=ChargerState)
async def stop_charge(name: ChargerName, box: TheBox) -> dict[str, Any]:
    """Answers with the wallbox's entry of the status."""
    await box.stop_charge(name)
    return _charger(box.view().chargers[name])


def _charger(charger: ChargerView) -> dict[str, Any]:
    return {
        "online": charger.reading.online,
        "problem": charger.reading.problem,
        "plugged": charger.reading.plugged,
        "power_w": charger.reading.power_w,
        "allowed_a": charger.cap.max_a,
        "reason": charger.cap.reason,
        "until": charger.cap.until,
        "charge": charger.charge and _charge(charger.charge),
    }


def _device(device: DeviceView) -> dict[str, Any]:
    return {
        "kind": device.kind,
        "name": device.name,
        "online": device.online,
        "problem": device.problem,
        "power_w": device.power_w,
        "soc_percent": device.soc_percent,
        "reason": device.why and device.why.reason,
        "until": device.why and device.why.until,
    }


def _charge(charge: ChargeView) -> dict[str, Any]:
    return {
        "id": charge.id,
        **charge.wish.model_dump(),
        "by_default": charge.by_default,
        "started_at": charge.started_at,
        "energy_wh": charge.energy_wh,
        "range_km": charge.range_km,
        "cost_eur": charge.cost_eur,
        "plan": [
            {"start": slot.start, "current_a": slot.current_a, "energy_wh": slot.energy_wh}
            for slot in charge.slots
        ],
        "planned_cost_eur": charge.planned_cost_eur,
        "saving_eur": charge.saving_eur,
        "ready_at": charge.ready_at,
        "shortfall_km": charge.shortfall_km,
    }
