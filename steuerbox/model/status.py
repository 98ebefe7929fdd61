"""What pages and routes may know of the box: one frozen picture for each cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from clscore.messages.status import GridStatus
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.schedule import PlannedSlot, Schedule
from steuerbox.model.charge_requests import ChargeRequest, Vehicle
from steuerbox.model.prices import PriceSlot
from steuerbox.model.readings import ChargerReading
from steuerbox.model.reasons import Cap, Explanation, Reason


@dataclass(frozen=True)
class ChargeView:
    id: str
    wish: ChargeRequest
    vehicle: Vehicle
    by_default: bool
    started_at: datetime
    energy_wh: float
    range_km: float
    cost_eur: float | None
    """So far; None if some of the energy had no price."""
    slots: tuple[PlannedSlot, ...]
    planned_cost_eur: float | None
    """Of the energy still to come."""
    ready_at: datetime | None
    shortfall_km: float
    target_wh: float | None = None
    soc_percent: float | None = None
    """Worked out from the level that was entered."""
    saving_eur: float | None = None
    """Against charging at once: as expected when the plan has run."""


@dataclass(frozen=True)
class ChargerView:
    reading: ChargerReading
    cap: Cap
    charge: ChargeView | None
    car_is_idle: bool
    """Current has been on offer for a while, and the car takes none: it is full or asleep."""


@dataclass(frozen=True)
class DeviceView:
    """Any device but a wallbox."""

    kind: Literal["meter", "inverter", "battery", "load", "output", "input"]
    name: str
    online: bool
    problem: str | None
    why: Explanation | None = None
    power_w: float | None = None
    soc_percent: float | None = None


@dataclass(frozen=True)
class BoxView:
    id: str
    at: datetime
    connected: bool
    link_problem: str | None
    grid: GridStatus
    chargers: Mapping[str, ChargerView]
    prices: tuple[PriceSlot, ...]
    """From the present quarter-hour on."""
    prices_generated: bool
    flows: Flows = field(default_factory=Flows)
    devices: tuple[DeviceView, ...] = ()
    problems: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with the box itself, by the part that found it."""
    schedule: Schedule | None = None
    is_bare_price: bool = False
    """The prices are the exchange's, without fees and taxes."""
    limited_by: Reason | None = None
    """Why there is a limit although the light is green."""
    feed_in_limit_w: float | None = None
    runs_alone: bool = False
    """It has no backend, so being unconnected is no fault."""

    @property
    def has_meter(self) -> bool:
        return any(device.kind == "meter" for device in self.devices)
