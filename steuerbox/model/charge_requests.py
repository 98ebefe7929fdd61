"""What the customer asks for."""

import re
import unicodedata
from collections.abc import Collection
from datetime import datetime, time, timedelta
from enum import StrEnum
from itertools import chain, count
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.times import BERLIN, Instant, from_wall_clock, next_wall_clock

Kilometres = Annotated[float, Field(ge=0, le=2000, strict=True)]
Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)]
Percent = Annotated[float, Field(ge=0, le=100, strict=True)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
# The part of what the wallbox counts that reaches the car's battery.
CHARGING_EFFICIENCY = 0.9
MOST_VEHICLES = 50
LATEST_DEPARTURE = timedelta(days=14)


class ChargeRequestError(InputError):
    """A value is well-formed but impossible here and now. Pages translate `code`."""

    def __init__(self, field: str, code: str, text: str) -> None:
        super().__init__(f"{field}: {text}")
        self.field = field
        self.code = code


class Mode(StrEnum):
    COST = "cost"
    FAST = "fast"
    SOLAR = "solar"
    """Beyond the minimum range, only PV power that the house leaves."""


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Vehicle(_Entry):
    label: Label
    kwh_per_100km: float = Field(ge=3, le=100)
    """Counted at the wallbox, so with charging losses."""
    phases: Literal[1, 2, 3] = 3
    max_a: float = Field(32, ge=6, le=80)
    battery_kwh: float | None = Field(None, ge=1, le=1000)
    """Usable; needed for a target in percent."""
    never_pause: bool = False
    """For a car that does not wake after a pause: the plan charges it in one run from plugging in."""

    def energy_wh(self, range_km: float) -> float:
        return range_km * self.kwh_per_100km * 10

    def range_km(self, energy_wh: float) -> float:
        return energy_wh / (self.kwh_per_100km * 10)


class _Ranges(_Entry):
    vehicle: Name = "generic"
    min_range_km: Kilometres = 0
    """To add at once, whatever the price."""
    target_range_km: Annotated[Kilometres, Field(gt=0)] | None = None
    """To add by the departure. None: until the car is full, which cost mode cannot do."""
    mode: Mode

    @model_validator(mode="after")
    def _ranges_fit(self) -> Self:
        if self.target_range_km is not None and self.min_range_km > self.target_range_km:
            raise ValueError("min_range_km must not be more than target_range_km")
        return self


class ChargeRequest(_Ranges):
    departure: Instant | None = None
    driver: Label | None = None
    """Who charges, for the records."""
    soc_percent: Percent | None = None
    """The car's battery level at the start, which the box cannot read."""
    target_percent: Percent | None = None
    """In place of `target_range_km`."""

    def target_wh(self, vehicle: Vehicle) -> float | None:
        """At the wallbox. None: until the car is full."""
        if self.target_percent is None or self.soc_percent is None:
            return None if self.target_range_km is None else vehicle.energy_wh(self.target_range_km)
        if vehicle.battery_kwh is None:
            raise ChargeRequestError(
                "target_percent", "no-battery-size", "needs the vehicle's battery size; enter it first"
            )
        return (self.target_percent - self.soc_percent) * vehicle.battery_kwh * 10 / CHARGING_EFFICIENCY

    @model_validator(mode="after")
    def _target_is_clear(self) -> Self:
        if (self.target_percent is None) != (self.soc_percent is None):
            raise ValueError("target_percent and soc_percent are needed together")
        if self.target_percent is not None and self.target_range_km is not None:
            raise ValueError("give target_range_km or target_percent, not both")
        if self.target_percent is not None and self.target_percent <= (self.soc_percent or 0):
            raise ValueError("target_percent must be above soc_percent")
        if self.mode is Mode.COST and self.target_range_km is None and self.target_percent is None:
            raise ValueError("target_range_km or target_percent is needed in cost mode")
        return self

    @model_validator(mode="after")
    def _departure_fits_the_mode(self) -> Self:
        if self.departure is None and self.mode is Mode.COST:
            raise ValueError("departure is needed in cost mode")
        if self.departure is not None and self.mode is Mode.SOLAR:
            raise ValueError("departure cannot be kept in solar mode; cost mode uses the sun too")
        return self


class DefaultRequest(_Ranges):
    """How a car charges that is plugged in with no wish entered."""

    mode: Mode = Mode.FAST
    departure_time: time = time(7)
    """On German clocks; for cost mode."""
    weekly: dict[Weekday, time] = {}
    """If given, these are the only departures."""
    automatic: bool = True
    """False: the car waits until someone starts a charge."""

    def next_departure(self, now: datetime) -> datetime:
        if not self.weekly:
            return next_wall_clock(self.departure_time, now)
        days = [now.astimezone(BERLIN).date() + timedelta(days=ahead) for ahead in range(8)]
        times = ((day, self.weekly.get(WEEKDAYS[day.weekday()])) for day in days)
        departures = (from_wall_clock(datetime.combine(day, at)) for day, at in times if at is not None)
        return next(departure for departure in departures if departure > now)

    @model_validator(mode="after")
    def _cost_mode_has_a_target(self) -> Self:
        if self.target_range_km is None and self.mode is Mode.COST:
            raise ValueError("target_range_km is needed in cost mode")
        return self


STARTER_VEHICLES = {
    "generic": Vehicle(label="Standard", kwh_per_100km=20, battery_kwh=60),
    "small": Vehicle(label="City", kwh_per_100km=16, battery_kwh=40),
    "large": Vehicle(label="SUV / Van", kwh_per_100km=26, battery_kwh=85),
}


def new_vehicle_id(vehicle: Vehicle, taken: Collection[str]) -> str:
    """Readable, because scripts name the vehicle by it."""
    plain = unicodedata.normalize("NFKD", vehicle.label.casefold()).encode("ascii", "ignore").decode()
    stem = "-".join(re.findall(r"[a-z0-9]+", plain.lower()))[:40] or "vehicle"
    return next(each for each in chain([stem], (f"{stem}-{n}" for n in count(2))) if each not in taken)
