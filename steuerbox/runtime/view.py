"""What pages and routes may know of the box: one frozen picture for each cycle."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.status import GridStatus
from steuerbox.control.prices import PriceSlot
from steuerbox.control.reasons import Cap
from steuerbox.control.schedule import PlannedSlot
from steuerbox.site.chargers import ChargerReading
from steuerbox.site.wishes import Vehicle, Wish


@dataclass(frozen=True)
class ChargeView:
    id: str
    wish: Wish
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


@dataclass(frozen=True)
class ChargerView:
    reading: ChargerReading
    cap: Cap
    charge: ChargeView | None
    car_is_idle: bool
    """Current has been on offer for a while, and the car takes none: it is full or asleep."""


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
