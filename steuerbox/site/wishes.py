"""What the customer asks for."""

from datetime import time, timedelta
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.times import Instant

Kilometres = Annotated[float, Field(ge=0, le=2000, strict=True)]
Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)]
MOST_VEHICLES = 50
LATEST_DEPARTURE = timedelta(days=14)


class WishError(InputError):
    """A value is well-formed but impossible here and now. Pages translate `code`."""

    def __init__(self, field: str, code: str, text: str) -> None:
        super().__init__(f"{field}: {text}")
        self.field = field
        self.code = code


class Mode(StrEnum):
    COST = "cost"
    FAST = "fast"


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Vehicle(_Entry):
    label: Label
    kwh_per_100km: float = Field(ge=3, le=100)
    """Counted at the wallbox, so with charging losses."""
    phases: Literal[1, 2, 3] = 3
    max_a: float = Field(32, ge=6, le=80)

    def energy_wh(self, range_km: float) -> float:
        return range_km * self.kwh_per_100km * 10

    def range_km(self, energy_wh: float) -> float:
        return energy_wh / (self.kwh_per_100km * 10)


class _Ranges(_Entry):
    vehicle: Name = "generic"
    min_range_km: Kilometres = 0
    """To add at once, whatever the price."""
    target_range_km: Annotated[Kilometres, Field(gt=0)] | None = None
    """To add by the departure. None: until the car is full, which only fast mode can do."""
    mode: Mode

    @model_validator(mode="after")
    def _ranges_fit(self) -> Self:
        if self.target_range_km is None and self.mode is Mode.COST:
            raise ValueError("target_range_km is needed in cost mode")
        if self.target_range_km is not None and self.min_range_km > self.target_range_km:
            raise ValueError("min_range_km must not be more than target_range_km")
        return self


class Wish(_Ranges):
    departure: Instant | None = None
    driver: Label | None = None
    """Who charges, for the records."""

    @model_validator(mode="after")
    def _cost_mode_has_a_deadline(self) -> Self:
        if self.departure is None and self.mode is Mode.COST:
            raise ValueError("departure is needed in cost mode")
        return self


class DefaultWish(_Ranges):
    """How a car charges that is plugged in with no wish entered."""

    mode: Mode = Mode.FAST
    departure_time: time = time(7)
    """On German clocks; for cost mode."""
    automatic: bool = True
    """False: the car waits until someone starts a charge."""


STARTER_VEHICLES = {
    "generic": Vehicle(label="Standard", kwh_per_100km=20),
    "small": Vehicle(label="City", kwh_per_100km=16),
    "large": Vehicle(label="SUV / Van", kwh_per_100km=26),
}
