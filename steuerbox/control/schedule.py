"""A plan as the cycle reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from clscore.messages.flexibility import MarketSchedule, PvPower, slot_of
from steuerbox.config.devices import VOLTS
from steuerbox.control.grid.outlook import GridOutlook
from steuerbox.model.prices import PriceCurve
from steuerbox.model.sessions import ChargingSession
from steuerbox.planning.earliest import earliest_plan
from steuerbox.planning.job import CarJob, Job
from steuerbox.planning.plan import CarPlan, LoadPlan, Plan
from steuerbox.planning.planner import make_plan


class CarBasis(NamedTuple):
    session_id: str
    is_overdue: bool
    plugged: bool
    is_unresponsive: bool
    phases: int
    max_a: float
    can_switch: bool


class PlanBasis(NamedTuple):
    """The inputs whose change makes a plan out of date."""

    cars: list[CarBasis]
    battery_parts: list[float]
    grid: GridOutlook
    quarter: datetime | None
    prices: PriceCurve
    has_prices: bool
    market: MarketSchedule | None
    pv_forecast: PvPower | None


@dataclass(frozen=True, kw_only=True)
class PlanRequest:
    job: Job
    at: datetime
    charges: Mapping[str, ChargingSession]
    """By wallbox, as they stood."""
    basis: PlanBasis
    has_prices: bool
    absent: frozenset[str]
    """The wallboxes whose car is not there yet, or which do not follow."""
    limits_w: tuple[float | None, ...]
    """The grid's limit, for each slot."""
    targets_w: tuple[float | None, ...]
    """The market schedule, for each slot."""
    market_issued_at: datetime | None
    net_w: float | None
    """House less PV, as measured at the time."""

    def solve(self, budget_s: float) -> Plan:
        """Cars that do not wait for prices need no solver, since the cycle shares their power itself."""
        job = self.job
        has_choices = job.battery or job.loads or any(car.mode == "cost" for car in job.cars)
        return make_plan(job, budget_s) if has_choices else earliest_plan(job)


@dataclass(frozen=True)
class PlannedSlot:
    """A quarter-hour in which the car is to charge."""

    start: datetime
    current_a: float
    energy_wh: float
    phases: int = 3


@dataclass(frozen=True)
class CarSchedule:
    charge: ChargingSession
    """As it stood when it was planned."""
    job: CarJob
    slots: tuple[PlannedSlot, ...]
    shortfall_wh: float

    def span(self, slot: PlannedSlot) -> tuple[datetime, datetime]:
        begin = max(slot.start, self.job.arrival)
        return begin, begin + timedelta(hours=slot.energy_wh / (slot.current_a * slot.phases * VOLTS))

    def still_due_wh(self, slot: PlannedSlot, now: datetime) -> float:
        begin, end = self.span(slot)
        if now <= begin or now >= end:
            return slot.energy_wh if now <= begin else 0.0
        return slot.energy_wh * ((end - now) / (end - begin))

    def drift_wh(self, charge: ChargingSession, now: datetime) -> float:
        planned_wh = sum(slot.energy_wh - self.still_due_wh(slot, now) for slot in self.slots)
        return charge.energy_wh - self.charge.energy_wh - planned_wh


@dataclass(frozen=True)
class Schedule:
    request: PlanRequest
    cars: Mapping[str, CarSchedule]
    plan: Plan

    @classmethod
    def of(cls, request: PlanRequest, plan: Plan) -> "Schedule":
        cars = {}
        for job, car in zip(request.job.cars, plan.cars, strict=True):
            slots = tuple(
                PlannedSlot(request.job.slot_start(index), current_a, kwh * 1000, car.phases[index])
                for index, (current_a, kwh) in enumerate(zip(car.current_a, car.energy_kwh, strict=True))
                if current_a > 0
            )
            cars[car.name] = CarSchedule(request.charges[car.name], job, slots, car.shortfall_kwh * 1000)
        return cls(request, cars, plan)

    @classmethod
    def failed(cls, request: PlanRequest, cause: str) -> "Schedule":
        """Plans nothing, so it cannot fail itself. Under it, cars charge as early as the limits allow."""
        job, idle = request.job, (0,) * request.job.slot_count
        cars = (
            CarPlan(name=car.name, current_a=idle, energy_kwh=idle, shortfall_kwh=0, phases=idle)
            for car in job.cars
        )
        loads = (
            LoadPlan(
                name=load.name, running=(False,) * job.slot_count, shortfall_kwh=0, overlong_pause_minutes=0
            )
            for load in job.loads
        )
        return cls.of(
            request, Plan(cost_eur=0, cars=tuple(cars), loads=tuple(loads), grid_w=idle, fallback=cause)
        )

    def car(self, name: str, charge: ChargingSession) -> CarSchedule | None:
        car = self.cars.get(name)
        return car if car is not None and car.charge.id == charge.id else None

    @property
    def fallback(self) -> str | None:
        return self.plan.fallback

    @property
    def steers(self) -> bool:
        """Without prices or a solution, every device does what it would do by itself."""
        return self.fallback is None and self.request.has_prices

    def slot_at(self, now: datetime) -> int | None:
        return slot_of(self.request.job.start, self.request.job.slot_count, now)

    def load(self, name: str, now: datetime) -> tuple[bool, datetime | None] | None:
        """Whether a load is to run, and until when. None if it is not planned."""
        slot = self.slot_at(now)
        running = next((load.running for load in self.plan.loads if load.name == name), None)
        if running is None or slot is None or not self.steers:
            return None
        changes = (at for at in range(slot, len(running)) if running[at] != running[slot])
        return running[slot], next(map(self.request.job.slot_start, changes), None)

    def cars_w(self, slot: int) -> float:
        return sum(car.energy_kwh[slot] for car in self.plan.cars) * 1000 / self.request.job.slot_hours

    def surplus_w(self, slot: int) -> float:
        job = self.request.job
        if isinstance(job.pv_w, tuple) and isinstance(job.household_w, tuple):
            return max(0.0, job.pv_w[slot] - job.household_w[slot])
        return 0.0

    def battery_w(self, now: datetime) -> float:
        slot = self.slot_at(now)
        return self.plan.battery.power_w[slot] if self.plan.battery and slot is not None else 0.0

    def has_target_from(self, now: datetime) -> bool:
        return any(target_w is not None for target_w in self.request.targets_w[self.slot_at(now) or 0 :])

    def needs_room_after(self, slot: int) -> bool:
        """Whether the battery's free room has a use other than storing what could as well be sold."""
        job = self.request.job
        limits_w, prices = job.feed_in_limit_w, job.feed_in_eur_per_kwh
        return (
            self.has_target_from(job.slot_start(slot))
            or (isinstance(limits_w, tuple) and any(limit_w is not None for limit_w in limits_w[slot:]))
            or (isinstance(prices, tuple) and min(prices[slot:]) < 0)
        )
