"""Between the cycle and the planner: what to ask for, when to ask again, and how to read the answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.control.charges import Bay, Charge
from steuerbox.control.grid import GridOutlook, lowest
from steuerbox.control.snapshot import Snapshot
from steuerbox.planning.job import CarJob, Job
from steuerbox.planning.plan import Plan
from steuerbox.site.chargers import MIN_CURRENT_A, VOLTS, ChargerReading, ChargerSettings
from steuerbox.site.site import Site
from steuerbox.site.wishes import LATEST_DEPARTURE, Mode

_OPEN_ENDED = timedelta(hours=48)
_UNTIL_FULL_WH = 60_000.0
_DRIFT_WH = 250.0
_RETRY_AFTER = timedelta(minutes=1)


@dataclass(frozen=True)
class PlanRequest:
    job: Job
    at: datetime
    charges: Mapping[str, Charge]
    """By wallbox, as they stood."""
    basis: object
    """The inputs whose change makes the plan out of date."""


@dataclass(frozen=True)
class PlannedSlot:
    """A quarter-hour in which the car is to charge."""

    start: datetime
    current_a: float
    energy_wh: float


@dataclass(frozen=True)
class CarSchedule:
    charge: Charge
    """As it stood when it was planned."""
    job: CarJob
    slots: tuple[PlannedSlot, ...]
    shortfall_wh: float

    def span(self, slot: PlannedSlot) -> tuple[datetime, datetime]:
        begin = max(slot.start, self.job.arrival)
        return begin, begin + timedelta(hours=slot.energy_wh / (slot.current_a * self.job.phases * VOLTS))

    def still_due_wh(self, slot: PlannedSlot, now: datetime) -> float:
        begin, end = self.span(slot)
        if now <= begin or now >= end:
            return slot.energy_wh if now <= begin else 0.0
        return slot.energy_wh * ((end - now) / (end - begin))

    def drift_wh(self, charge: Charge, now: datetime) -> float:
        planned_wh = sum(slot.energy_wh - self.still_due_wh(slot, now) for slot in self.slots)
        return charge.energy_wh - self.charge.energy_wh - planned_wh


@dataclass(frozen=True)
class Schedule:
    request: PlanRequest
    cars: Mapping[str, CarSchedule]
    fallback: str | None

    @classmethod
    def of(cls, request: PlanRequest, plan: Plan) -> "Schedule":
        cars = {}
        for job, car in zip(request.job.cars, plan.cars, strict=True):
            slots = tuple(
                PlannedSlot(request.job.slot_start(index), current_a, kwh * 1000)
                for index, (current_a, kwh) in enumerate(zip(car.current_a, car.energy_kwh, strict=True))
                if current_a > 0
            )
            cars[car.name] = CarSchedule(request.charges[car.name], job, slots, car.shortfall_kwh * 1000)
        return cls(request, cars, plan.fallback)

    def car(self, name: str, charge: Charge) -> CarSchedule | None:
        car = self.cars.get(name)
        return car if car is not None and car.charge.id == charge.id else None


def plan_request(
    site: Site, bays: Mapping[str, Bay], grid: GridOutlook, snapshot: Snapshot, last: Schedule | None
) -> PlanRequest | None:
    """None while the last plan is still good, or nothing needs one."""
    now = snapshot.now
    charges = {name: bay.charge for name, bay in bays.items() if bay.charge and bay.charge.missing_wh != 0}
    if not charges:
        return None
    abilities = {
        name: _ability(site.chargers[name], bays[name], charge, snapshot.chargers[name])
        for name, charge in charges.items()
    }
    has_prices = snapshot.prices.at(now) is not None
    cars = [(charge.id, charge.is_overdue(now), bays[name].plugged) for name, charge in charges.items()]
    basis = (cars, abilities, grid, snapshot.prices, has_prices)
    if last is not None and last.request.basis == basis and not _has_drifted(last, charges, now):
        return None
    jobs = [
        _car_job(name, charge, bays[name], abilities[name], has_prices, now)
        for name, charge in charges.items()
    ]
    return PlanRequest(_job(site, jobs, grid, snapshot, has_prices), now, charges, basis)


def _has_drifted(last: Schedule, charges: Mapping[str, Charge], now: datetime) -> bool:
    # A clock that was set back makes the age negative.
    if timedelta(0) <= now - last.request.at < _RETRY_AFTER:
        return False
    if last.fallback is not None or now < last.request.at:
        return True
    return any(abs(last.cars[name].drift_wh(charge, now)) > _DRIFT_WH for name, charge in charges.items())


def offer_limit_a(settings: ChargerSettings, reading: ChargerReading) -> float:
    hardware_a = reading.hardware_max_a or 0.0
    return min(settings.max_a, hardware_a) if hardware_a >= MIN_CURRENT_A else settings.max_a


def _ability(
    settings: ChargerSettings, bay: Bay, charge: Charge, reading: ChargerReading
) -> tuple[int, float]:
    """Phases and current. What the car really does counts for more than the vehicle list."""
    phases = bay.car.phases or min(settings.phases, charge.vehicle.phases)
    return phases, min(offer_limit_a(settings, reading), bay.car.max_a or charge.vehicle.max_a)


def _car_job(
    name: str, charge: Charge, bay: Bay, ability: tuple[int, float], has_prices: bool, now: datetime
) -> CarJob:
    departure = None if charge.is_overdue(now) else charge.wish.departure
    can_wait = charge.wish.mode is Mode.COST and departure is not None and has_prices
    missing_wh = _UNTIL_FULL_WH if charge.missing_wh is None else charge.missing_wh
    return CarJob.model_validate(
        {
            "name": name,
            "arrival": now,
            "departure": min(departure or now + _OPEN_ENDED, now + LATEST_DEPARTURE),
            "energy_kwh": missing_wh / 1000,
            "min_energy_kwh": min(charge.missing_minimum_wh, missing_wh) / 1000,
            "mode": "cost" if can_wait else "fast",
            "phases": ability[0],
            "max_a": ability[1],
            "charging": bay.car.offered_a > 0,
        }
    )


def _job(site: Site, cars: list[CarJob], grid: GridOutlook, snapshot: Snapshot, has_prices: bool) -> Job:
    start = quarter_start(snapshot.now)
    count = math.ceil((max(car.departure for car in cars) - start) / QUARTER_HOUR)
    starts = [start + index * QUARTER_HOUR for index in range(count)]
    fuse_a = site.settings.fuse_a
    fuse_w = None if fuse_a is None else fuse_a * VOLTS * min(car.phases for car in cars)
    return Job(
        start=start,
        prices_eur_per_kwh=tuple(snapshot.prices.estimate(when) if has_prices else 0.0 for when in starts),
        limit_w=tuple(
            lowest([fuse_w, grid.lowest_w(max(when, snapshot.now), when + QUARTER_HOUR)]) for when in starts
        ),
        start_cost_eur=site.planning.start_cost_eur,
        cars=tuple(cars),
    )
