"""Everything that one cycle may look at."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from clscore.messages.flexibility import MarketSchedule, PvPower
from clscore.records.drivers import Admission
from steuerbox.model.charge_requests import DefaultRequest, Vehicle
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
    RelayReadings,
)


@dataclass(frozen=True)
class Snapshot:
    now: datetime
    monotonic_s: float
    chargers: Mapping[str, ChargerReading]
    prices: PriceCurve
    default_request: DefaultRequest
    default_vehicle: Vehicle
    meter: MeterReading | None = None
    """None: the site has no grid meter."""
    inverters: Mapping[str, InverterReading] = field(default_factory=dict)
    batteries: Mapping[str, BatteryReading] = field(default_factory=dict)
    relays: RelayReadings = field(default_factory=RelayReadings)
    limited_loads: Mapping[str, LimitedLoadReading] = field(default_factory=dict)
    pv_forecast: PvPower | None = None
    market: MarketSchedule | None = None
    is_linked: bool = True
    """Whether the backend can be heard."""
    admission: Admission = field(kw_only=True)
