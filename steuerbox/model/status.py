"""The box's status: one frozen picture of a cycle for the API, the pages, the doctor and Home Assistant.

It is the answer of `GET /api/v1/status` as it stands, so its fields keep their names. Those marked `exclude`
are for the pages only. Unknown is None.
"""

from datetime import datetime
from typing import Protocol

from pydantic import BaseModel, Field, SkipValidation

from clscore.messages.status import GridStatus
from steuerbox.model.charge_requests import ChargeRequest
from steuerbox.model.prices import PriceSlot
from steuerbox.model.reasons import Reason

# Validation would copy the text, and so drop a cause's code.
_Problem = SkipValidation[str]


class LinkState(Protocol):
    """The connection to the backend, for the parts that only look at it."""

    connected: bool
    problem: str | None


class PlannedStep(BaseModel, frozen=True):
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
    """So far; None if some of the energy had no price."""
    plan: list[PlannedStep]
    planned_cost_eur: float | None
    """Of the energy still to come."""
    saving_eur: float | None
    """Against charging at once: as expected when the plan has run."""
    ready_at: datetime | None
    shortfall_km: float
    vehicle_label: str = Field("", exclude=True)
    present_soc_percent: float | None = Field(None, exclude=True)
    """Worked out from the level that was entered."""

    @property
    def has_target(self) -> bool:
        return self.target_range_km is not None or self.target_percent is not None


class ChargerState(BaseModel, frozen=True):
    online: bool
    problem: _Problem | None
    plugged: bool | None
    power_w: float | None
    allowed_a: float
    reason: Reason
    until: datetime | None
    charge: ChargeState | None
    meter_wh: int | None = Field(None, exclude=True)
    car_is_idle: bool = Field(False, exclude=True)
    """Current has been on offer for a while, and the car takes none: it is full or asleep."""


class PowerState(BaseModel, frozen=True):
    grid_w: float | None
    pv_w: float | None
    battery_w: float | None
    cars_w: float | None
    loads_w: float
    house_w: float | None


class DeviceState(BaseModel, frozen=True):
    kind: str
    name: str
    online: bool
    problem: _Problem | None
    power_w: float | None
    soc_percent: float | None
    reason: Reason | None
    until: datetime | None


class BoxState(BaseModel, frozen=True):
    id: str
    at: datetime
    connected: bool
    runs_alone: bool
    """It has no backend, so being unconnected is no fault."""
    link_problem: _Problem | None
    grid: GridStatus
    chargers: dict[str, ChargerState]
    power: PowerState
    devices: list[DeviceState]
    """All but the wallboxes."""
    problems: dict[str, _Problem]
    """What is wrong with the box itself, by the part that it concerns."""
    prices: SkipValidation[tuple[PriceSlot, ...]] = Field((), exclude=True)
    """From the present quarter-hour on."""
    prices_generated: bool = Field(False, exclude=True)
    is_bare_price: bool = Field(False, exclude=True)
    """The prices are the exchange's, without fees and taxes."""
    limited_by: Reason | None = Field(None, exclude=True)
    """Why there is a limit although the light is green."""
    feed_in_limit_w: float | None = Field(None, exclude=True)
    has_safe_limit: bool = Field(False, exclude=True)
    """The box has set a limit itself, in place of a command that it cannot read."""

    @property
    def has_meter(self) -> bool:
        return any(device.kind == "meter" for device in self.devices)
