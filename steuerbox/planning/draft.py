"""A plan in the making: the setpoints so far, and the room that they leave under the limits."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from steuerbox.planning.job import CarJob, Job
from steuerbox.planning.limits import Draw, car_draw, rooms_w
from steuerbox.planning.plan import CarPlan, Plan
from steuerbox.site.chargers import VOLTS

TINY = 1e-6
"""Amperes, watts or kilowatt-hours below this are rounding noise."""


class Setting(NamedTuple):
    current_a: float
    phases: int

    @property
    def power_w(self) -> float:
        return self.current_a * self.phases * VOLTS


OFF = Setting(0, 0)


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

    @property
    def floor_a(self) -> float:
        """Above zero even where the job allows any current, so that running always means drawing."""
        return max(self.car.min_a, min(1e-3, self.car.max_a))

    @property
    def phase_options(self) -> tuple[int, ...]:
        return (self.car.phases,)

    def kwh(self, slot: int, setting: Setting) -> float:
        return setting.power_w * self.hours[slot] / 1000

    def phases_before(self, settings: Mapping[int, Setting], slot: int) -> int:
        """On how many phases the car draws as this slot begins; 0 if it rests."""
        if slot - 1 in self.hours:
            return settings.get(slot - 1, OFF).phases
        return self.car.phases if self.car.charging else 0


class Draft:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.stays = [Stay.of(job, car) for car in job.cars]
        self.settings: dict[Stay, dict[int, Setting]] = {stay: {} for stay in self.stays}
        self.rooms_w = rooms_w(job)
        self._draws = {
            (stay, phases): self.limited(car_draw(stay.car, phases))
            for stay in self.stays
            for phases in stay.phase_options
        }

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.settings = {stay: dict(settings) for stay, settings in self.settings.items()}
        twin.rooms_w = {limit: list(room_w) for limit, room_w in self.rooms_w.items()}
        return twin

    def limited(self, draw: Draw) -> Draw:
        return {limit: share for limit, share in draw.items() if limit in self.rooms_w}

    def draw(self, stay: Stay, slot: int, phases: int) -> Draw:
        return self._draws[stay, phases] if phases else {}

    def take(self, draw: Draw, slot: int, power_w: float) -> None:
        for limit, share in draw.items():
            self.rooms_w[limit][slot] -= share * power_w

    def most(self, stay: Stay, slot: int, phases: int) -> Setting:
        """The highest current that the car could have here beside everything else."""
        held = self.settings[stay].get(slot, OFF)
        own = self.draw(stay, slot, held.phases)
        most_a = stay.car.max_a
        for limit, share in self.draw(stay, slot, phases).items():
            room_w = self.rooms_w[limit][slot] + own.get(limit, 0) * held.power_w
            most_a = min(most_a, room_w / (share * phases * VOLTS))
        return Setting(max(most_a, stay.floor_a), phases) if most_a > stay.floor_a - 1e-9 else OFF

    def strongest(self, stay: Stay, slot: int) -> Setting:
        options = (self.most(stay, slot, phases) for phases in stay.phase_options)
        return max(options, key=lambda setting: round(setting.power_w, 3))

    def set(self, stay: Stay, slot: int, setting: Setting) -> None:
        before = self.settings[stay].pop(slot, OFF)
        self.take(self.draw(stay, slot, before.phases), slot, -before.power_w)
        if setting.current_a:
            self.settings[stay][slot] = setting
            self.take(self.draw(stay, slot, setting.phases), slot, setting.power_w)

    def replace(self, stay: Stay, settings: Mapping[int, Setting]) -> None:
        """Slots after the one that reaches the target are left out."""
        for slot in list(self.settings[stay]):
            self.set(stay, slot, OFF)
        wanted_kwh = stay.car.energy_kwh
        for slot, setting in sorted(settings.items()):
            if wanted_kwh > TINY:
                self.set(stay, slot, setting)
                wanted_kwh -= stay.kwh(slot, setting)

    def energy_kwh(self, stay: Stay) -> dict[int, float]:
        """What the currents deliver, given that the car stops at its target."""
        energy, wanted_kwh = {}, stay.car.energy_kwh
        for slot, setting in sorted(self.settings[stay].items()):
            if wanted_kwh > TINY:
                energy[slot] = min(wanted_kwh, stay.kwh(slot, setting))
                wanted_kwh -= energy[slot]
        return energy

    def missing_kwh(self, stay: Stay) -> float:
        missing_kwh = stay.car.energy_kwh - sum(self.energy_kwh(stay).values())
        return missing_kwh if missing_kwh > 10 * TINY else 0

    def starts(self, stay: Stay) -> int:
        settings = self.settings[stay]
        return sum(now.phases != stay.phases_before(settings, slot) for slot, now in settings.items())

    def to_plan(self, fallback: str | None = None) -> Plan:
        cars = tuple(self._car_plan(stay) for stay in self.stays)
        prices = self.job.prices_eur_per_kwh
        cost_eur = sum(price * kwh for car in cars for price, kwh in zip(prices, car.energy_kwh, strict=True))
        return Plan(cost_eur=round(cost_eur, 9), cars=cars, fallback=fallback)

    def _car_plan(self, stay: Stay) -> CarPlan:
        energy, slots = self.energy_kwh(stay), range(self.job.slot_count)
        settings = [self.settings[stay][t] if t in energy else OFF for t in slots]
        return CarPlan(
            name=stay.car.name,
            current_a=tuple(round(setting.current_a, 9) for setting in settings),
            energy_kwh=tuple(round(energy.get(t, 0), 9) for t in slots),
            shortfall_kwh=round(self.missing_kwh(stay), 9),
        )
