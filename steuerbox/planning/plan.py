"""The result of planning. Every series has one value for each slot of the job."""

from pydantic import BaseModel, ConfigDict


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class CarPlan(_Frozen):
    name: str
    current_a: tuple[float, ...]
    """Held for the whole slot, until the car has its energy."""
    energy_kwh: tuple[float, ...]
    shortfall_kwh: float
    phases: tuple[int, ...] = ()
    """On how many phases it draws; 0 while it rests."""


class LoadPlan(_Frozen):
    name: str
    running: tuple[bool, ...]
    shortfall_kwh: float
    overlong_pause_minutes: float
    """For how long, in whole slots, limits keep it resting beyond its longest pause."""


class BatteryPlan(_Frozen):
    power_w: tuple[float, ...]
    """Charging is positive."""
    stored_kwh: tuple[float, ...]
    """At the end of each slot."""


class Plan(_Frozen):
    cost_eur: float
    """The site's bill: import, household included, less what feeding in earns."""
    cars: tuple[CarPlan, ...]
    fallback: str | None = None
    """Why this is merely the earliest plan and not the cheapest."""
    loads: tuple[LoadPlan, ...] = ()
    battery: BatteryPlan | None = None
    grid_w: tuple[float, ...] = ()
    """The mean power at the connection; import is positive."""
    curtailed_w: tuple[float, ...] = ()
    """PV power that the inverter must hold back."""
