"""The result of planning. Every series has one value for each slot of the job."""

from pydantic import BaseModel, ConfigDict


class Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class CarPlan(Result):
    name: str
    current_a: tuple[float, ...]
    """Held for the whole slot, until the car has its energy."""
    energy_kwh: tuple[float, ...]
    shortfall_kwh: float


class Plan(Result):
    cost_eur: float
    cars: tuple[CarPlan, ...]
    fallback: str | None = None
    """Why this is merely the earliest plan and not the cheapest."""
