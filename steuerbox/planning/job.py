"""What is to be planned. The same types are the job file of `steuerbox plan`."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from clscore.times import Instant

MOST_SLOTS = 3000
MOST_CARS = 1000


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
Name = Annotated[str, Field(min_length=1, max_length=100)]
Limit = Annotated[
    Annotated[Watts | None, Tag("all")] | Annotated[tuple[Watts | None, ...], Tag("each")],
    Discriminator(_shape),
]
"""One value for all slots or one for each. None is no limit; zero is zero."""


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
    mode: Literal["cost", "fast"] = "cost"
    phases: Literal[1, 2, 3] = 3
    min_a: Annotated[Number, Field(ge=0, le=1000)] = 6
    max_a: Amperes = 16
    charging: bool = False
    """It is drawing now, so going on in its first slot is no start."""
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


class Job(Part):
    v: Literal[1] = 1
    start: Instant
    slot_minutes: Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=1440)] = 15
    prices_eur_per_kwh: Annotated[tuple[Price, ...], Field(min_length=1, max_length=MOST_SLOTS)]
    limit_w: Limit = None
    """Over all cars together."""
    start_cost_eur: Annotated[Number, Field(ge=0, le=100)] = 0
    """Weighs against each start, to spare contactors. Not part of a plan's cost."""
    cars: Annotated[tuple[CarJob, ...], Field(max_length=MOST_CARS)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key, value in self:
            if key != "cars" and isinstance(value, tuple) and len(value) != self.slot_count:
                raise ValueError(
                    f"{key}: has {len(value)} values for {self.slot_count} prices; "
                    "give one number, or one for each slot"
                )
        names: set[str] = set()
        for index, car in enumerate(self.cars):
            if car.name in names:
                raise ValueError(f"cars[{index}].name: {car.name!r} is used twice; give each its own name")
            names.add(car.name)
        return self

    @property
    def slot_count(self) -> int:
        return len(self.prices_eur_per_kwh)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def slot_start(self, slot: int) -> datetime:
        return self.start + timedelta(minutes=slot * self.slot_minutes)
