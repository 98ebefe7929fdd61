"""What is to be planned. The same types are the job file of `steuerbox plan`."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from clscore.times import Instant

MOST_SLOTS = 3000
MOST_CARS = 1000
MOST_LOADS = 20
MOST_DEVICE_SLOTS = 500_000


def _plain_number(value: object) -> object:
    # In quotes, "4.200" may be four or four thousand.
    if isinstance(value, bool | str):
        raise ValueError("must be a number without quotes, such as 4200 or 0.31")
    return value


def _shape(value: Any) -> str:
    return "each" if isinstance(value, list | tuple) else "all"


Number = Annotated[float, BeforeValidator(_plain_number)]
Watts = Annotated[Number, Field(ge=0, le=1e8)]
Kwh = Annotated[Number, Field(ge=0, le=1e4)]
Amperes = Annotated[Number, Field(gt=0, le=1000)]
Price = Annotated[Number, Field(ge=-100, le=100)]
Weight = Annotated[Number, Field(ge=0, le=100)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Phase = Annotated[Literal[1, 2, 3], BeforeValidator(_plain_number)]
Minutes = Annotated[Number, Field(ge=0, le=1e7)]
Efficiency = Annotated[Number, Field(ge=0.1, le=1)]
_Value = TypeVar("_Value")
Series = Annotated[
    Annotated[_Value, Tag("all")] | Annotated[tuple[_Value, ...], Tag("each")], Discriminator(_shape)
]
"""One value for all slots, or one for each. As a limit, None is no limit and zero is zero."""


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class CarJob(Part):
    """One stay of one car. Arrival and departure may lie inside a slot or outside the horizon."""

    name: Name
    arrival: Instant
    departure: Instant
    energy_kwh: Kwh
    min_energy_kwh: Kwh = 0
    """The part of `energy_kwh` that is charged as early as the limits allow."""
    mode: Literal["cost", "fast", "solar"] = "cost"
    """Beyond its minimum, a solar car takes only the PV power that the household leaves."""
    phases: Phase = 3
    switch_phases: bool = False
    """It can also charge on its first phase alone. A change of phases counts as a start."""
    first_phase: Phase = 1
    """The site's phase that its first one is wired to. The others follow in turn."""
    min_a: Annotated[Number, Field(ge=0, le=1000)] = 6
    max_a: Amperes = 16
    charging: bool = False
    """It is drawing now, so going on in its first slot is no start."""
    on_one_phase: bool = False
    """With `charging` and `switch_phases`: it is drawing on one phase now."""
    never_pause: bool = False
    """In cost mode: one run from arrival on, as far as limits allow, ahead of other cars' targets."""
    priority: int = 0
    """Higher is served first when not all wishes fit."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.departure < self.arrival:
            raise ValueError("departure must not be before arrival")
        if self.min_a > self.max_a:
            raise ValueError("min_a must not be above max_a")
        if self.min_energy_kwh > self.energy_kwh:
            raise ValueError("min_energy_kwh must not be above energy_kwh, which includes it")
        return self


class BatteryJob(Part):
    """A home battery on all three phases. Power is measured on the AC side."""

    capacity_kwh: Kwh
    stored_kwh: Kwh
    reserve_kwh: Kwh = 0
    """It is not emptied below this, nor below `stored_kwh` if that is already less."""
    final_kwh: Kwh | None = None
    """What it should hold when the horizon ends; None is as much as at the start."""
    max_charge_w: Watts
    max_discharge_w: Watts
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_eur_per_kwh: Weight = 0
    """Weighs against each kWh that it gives. Not part of a plan's cost."""
    from_grid: bool = True
    to_grid: bool = False
    to_cars: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("stored_kwh", "reserve_kwh", "final_kwh"):
            if (getattr(self, key) or 0) > self.capacity_kwh:
                raise ValueError(f"{key} must not be above capacity_kwh")
        return self

    @property
    def lowest_kwh(self) -> float:
        return min(self.reserve_kwh, self.stored_kwh)

    @property
    def goal_kwh(self) -> float:
        return max(self.reserve_kwh, self.stored_kwh if self.final_kwh is None else self.final_kwh)

    def gain_kwh(self, metered_kwh: float) -> float:
        if metered_kwh > 0:
            return metered_kwh * self.charge_efficiency
        return metered_kwh / self.discharge_efficiency


class LoadJob(Part):
    """A heat pump or another load that is either off or at its full power."""

    name: Name
    power_w: Annotated[Number, Field(ge=1, le=1e8)]
    phases: Phase = 3
    first_phase: Phase = 1
    energy_kwh_per_day: Kwh
    """For each German calendar day; a day that the horizon cuts off needs its part."""
    energy_today_kwh: Kwh | None = None
    """What it has had on the day of `start`; None takes the day's past hours as served."""
    max_pause_minutes: Minutes | None = None
    min_run_minutes: Minutes = 0
    running: bool = False
    since_minutes: Minutes = 0
    """How long it has been running, or resting, at `start`."""


class Job(Part):
    v: Literal[1] = 1
    start: Instant
    slot_minutes: Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=1440)] = 15
    prices_eur_per_kwh: Annotated[tuple[Price, ...], Field(min_length=1, max_length=MOST_SLOTS)]
    """What a kWh from the grid costs. Their number is the number of slots."""
    limit_w: Series[Watts | None] = None
    """Over all cars together."""
    start_cost_eur: Weight = 0
    """Weighs against each start of a car or load, to spare contactors. Not part of a plan's cost."""
    cars: Annotated[tuple[CarJob, ...], Field(max_length=MOST_CARS)] = ()
    loads: Annotated[tuple[LoadJob, ...], Field(max_length=MOST_LOADS)] = ()
    battery: BatteryJob | None = None

    household_w: Series[Watts] = 0
    """All that is not planned here. Like PV, it is taken as even over the phases."""
    pv_w: Series[Watts] = 0
    feed_in_eur_per_kwh: Series[Price] = 0
    curtail_pv: bool = False
    """The inverter can be told to feed nothing in while that would cost money."""

    fuse_a: Amperes | None = None
    """For each phase of the connection, household included."""
    grid_limit_w: Series[Watts | None] = None
    """The grid operator's (§14a): on what cars, loads and battery draw beyond the PV surplus."""
    peak_w: Series[Watts | None] = None
    """On the whole site's import."""
    feed_in_limit_w: Series[Watts | None] = None
    """PV beyond it that nothing takes is curtailed."""

    known_slots: Annotated[int, BeforeValidator(_plain_number), Field(ge=0)] | None = None
    """How many prices come from an auction; the rest are forecast. None is all."""
    forecast_risk_eur_per_kwh: Series[Weight] = 0.01
    """How much better a forecast price must look than a known one."""
    schedule_w: Series[Annotated[Number, Field(ge=-1e8, le=1e8)] | None] = None
    """A market schedule for the site's grid power. It yields to every limit and wish."""
    schedule_penalty_eur_per_kwh: Weight = 1
    """Weighs against each kWh off the schedule."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key, value in self:
            if key not in ("cars", "loads") and isinstance(value, tuple) and len(value) != self.slot_count:
                raise ValueError(
                    f"{key}: has {len(value)} values for {self.slot_count} prices; "
                    "give one number, or one for each slot"
                )
        if (len(self.cars) + len(self.loads)) * self.slot_count > MOST_DEVICE_SLOTS:
            raise ValueError(f"cars: devices times slots must not be above {MOST_DEVICE_SLOTS}")
        for key in ("cars", "loads"):
            names: set[str] = set()
            for index, device in enumerate(getattr(self, key)):
                if device.name in names:
                    raise ValueError(f"{key}[{index}].name: {device.name!r} is used twice; rename one")
                names.add(device.name)
        return self

    @property
    def slot_count(self) -> int:
        return len(self.prices_eur_per_kwh)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def slot_start(self, slot: int) -> datetime:
        return self.start + timedelta(minutes=slot * self.slot_minutes)
