"""A plan in the making: the setpoints so far, and the room that they leave under the limits."""

import copy
import math
from dataclasses import dataclass
from typing import Self

from steuerbox.planning.job import VOLTS, CarJob, Job
from steuerbox.planning.plan import CarPlan, Plan

TINY = 1e-6
"""Amperes, watts or kilowatt-hours below this are rounding noise."""


def per_slot(value: float | tuple[float | None, ...] | None, count: int, unset: float) -> list[float]:
    values = value if isinstance(value, tuple) else (value,) * count
    return [unset if each is None else each for each in values]


@dataclass(frozen=True, eq=False)
class Stay:
    car: CarJob
    hours: dict[int, float]
    """How long the car is there in each slot that it touches, in order of time."""

    @classmethod
    def of(cls, job: Job, car: CarJob) -> Self:
        length_s = job.slot_minutes * 60
        begin_s = max(0.0, (car.arrival - job.start).total_seconds())
        end_s = min(job.slot_count * length_s, (car.departure - job.start).total_seconds())
        slots = range(int(begin_s // length_s), math.ceil(end_s / length_s))
        seconds = {t: min(end_s, (t + 1) * length_s) - max(begin_s, t * length_s) for t in slots}
        return cls(car, {t: there_s / 3600 for t, there_s in seconds.items() if there_s > 0})

    def kwh_per_a(self, slot: int) -> float:
        return VOLTS * self.car.phases * self.hours[slot] / 1000


class Draft:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.stays = [Stay.of(job, car) for car in job.cars]
        self.current_a: dict[Stay, dict[int, float]] = {stay: {} for stay in self.stays}
        self.car_room_w = per_slot(job.limit_w, job.slot_count, math.inf)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.current_a = {stay: dict(currents) for stay, currents in self.current_a.items()}
        twin.car_room_w = list(self.car_room_w)
        return twin

    def most_a(self, stay: Stay, slot: int) -> float:
        """The highest current that the car could have here beside everything else; 0 if below its floor."""
        car = stay.car
        most_a = self.current_a[stay].get(slot, 0) + self.car_room_w[slot] / (VOLTS * car.phases)
        return max(car.min_a, min(car.max_a, most_a)) if most_a > max(TINY, car.min_a - 1e-9) else 0

    def set_current(self, stay: Stay, slot: int, current_a: float) -> None:
        before_a = self.current_a[stay].pop(slot, 0)
        self.car_room_w[slot] -= (current_a - before_a) * VOLTS * stay.car.phases
        if current_a:
            self.current_a[stay][slot] = current_a

    def energy_kwh(self, stay: Stay) -> dict[int, float]:
        """What the currents deliver, given that the car stops at its target."""
        energy, wanted_kwh = {}, stay.car.energy_kwh
        for slot, current_a in sorted(self.current_a[stay].items()):
            if wanted_kwh > TINY:
                energy[slot] = min(wanted_kwh, current_a * stay.kwh_per_a(slot))
                wanted_kwh -= energy[slot]
        return energy

    def to_plan(self, fallback: str | None = None) -> Plan:
        cars = tuple(self._car_plan(stay) for stay in self.stays)
        prices = self.job.prices_eur_per_kwh
        cost_eur = sum(price * kwh for car in cars for price, kwh in zip(prices, car.energy_kwh, strict=True))
        return Plan(cost_eur=round(cost_eur, 9), cars=cars, fallback=fallback)

    def _car_plan(self, stay: Stay) -> CarPlan:
        energy, slots = self.energy_kwh(stay), range(self.job.slot_count)
        shortfall_kwh = stay.car.energy_kwh - sum(energy.values())
        return CarPlan(
            name=stay.car.name,
            current_a=tuple(round(self.current_a[stay][t], 9) if t in energy else 0 for t in slots),
            energy_kwh=tuple(round(energy.get(t, 0), 9) for t in slots),
            shortfall_kwh=round(shortfall_kwh, 9) if shortfall_kwh > 10 * TINY else 0,
        )
