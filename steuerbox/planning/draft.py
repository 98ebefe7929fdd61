"""A plan in the making: the setpoints so far, and the room that they leave under the limits."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from steuerbox.config.devices import VOLTS
from steuerbox.planning.job import BatteryJob, CarJob, Job
from steuerbox.planning.limits import Connection, Draw, battery_draw, car_draw, load_draw
from steuerbox.planning.loads import Duty
from steuerbox.planning.plan import BatteryPlan, CarPlan, LoadPlan, Plan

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
class PlannedSession:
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
        return (self.car.phases, 1) if self.car.switch_phases and self.car.phases > 1 else (self.car.phases,)

    def kwh(self, slot: int, setting: Setting) -> float:
        return setting.power_w * self.hours[slot] / 1000

    def phases_before(self, settings: Mapping[int, Setting], slot: int) -> int:
        """On how many phases the car draws as this slot begins; 0 if it rests."""
        if slot - 1 in self.hours:
            return settings.get(slot - 1, OFF).phases
        if not self.car.charging:
            return 0
        return self.phase_options[-1] if self.car.on_one_phase else self.car.phases


class Draft:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.stays = [PlannedSession.of(job, car) for car in job.cars]
        self.settings: dict[PlannedSession, dict[int, Setting]] = {stay: {} for stay in self.stays}
        self.duties = [Duty.of(job, load) for load in job.loads]
        self.running: dict[Duty, set[int]] = {duty: set() for duty in self.duties}
        self.battery_w = [0.0] * job.slot_count
        self.connection = Connection(job)
        self.rooms_w = self.connection.rooms_w()
        self.slots_with_cars = {slot for stay in self.stays if stay.car.energy_kwh for slot in stay.hours}
        self.solar_from: dict[PlannedSession, int] = {}
        """Once the minimums are reserved: the slot from which a solar car depends on the sun."""
        self._draws = {
            (stay, phases, from_sun): self.limited(car_draw(stay.car, phases, from_sun))
            for stay in self.stays
            for phases in stay.phase_options
            for from_sun in (False, True)
        }
        self._battery_draws = [self.limited(battery_draw(charging)) for charging in (False, True)]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.settings = {stay: dict(settings) for stay, settings in self.settings.items()}
        twin.running = {duty: slots.copy() for duty, slots in self.running.items()}
        twin.battery_w = list(self.battery_w)
        twin.rooms_w = {limit: list(room_w) for limit, room_w in self.rooms_w.items()}
        return twin

    def limited(self, draw: Draw) -> Draw:
        return {limit: share for limit, share in draw.items() if limit in self.rooms_w}

    def draw(self, stay: PlannedSession, slot: int, phases: int) -> Draw:
        return self._draws[stay, phases, slot >= self.solar_from.get(stay, math.inf)] if phases else {}

    def take(self, draw: Draw, slot: int, power_w: float) -> None:
        for limit, share in draw.items():
            self.rooms_w[limit][slot] -= share * power_w

    def free_w(self, draw: Draw, slot: int) -> float:
        rooms_w = (
            self.rooms_w[limit][slot] / share for limit, share in draw.items() if limit in self.rooms_w
        )
        return min(rooms_w, default=math.inf)

    def set_battery(self, slot: int, power_w: float) -> None:
        before_w, self.battery_w[slot] = self.battery_w[slot], power_w
        self.take(self._battery_draws[before_w > 0], slot, -before_w)
        self.take(self._battery_draws[power_w > 0], slot, power_w)

    def fits(self, duty: Duty, slot: int) -> bool:
        return (
            slot in self.running[duty] or self.free_w(load_draw(duty.load), slot) > duty.load.power_w - TINY
        )

    def run(self, duty: Duty, slot: int) -> None:
        if slot not in self.running[duty]:
            self.running[duty].add(slot)
            self.take(self.limited(load_draw(duty.load)), slot, duty.load.power_w)

    def most(self, stay: PlannedSession, slot: int, phases: int) -> Setting:
        """The highest current that the car could have here beside everything else."""
        held = self.settings[stay].get(slot, OFF)
        if slot < self.solar_from.get(stay, 0):
            return held if phases == held.phases else OFF
        own = self.draw(stay, slot, held.phases)
        most_a = stay.car.max_a
        for limit, share in self.draw(stay, slot, phases).items():
            room_w = self.rooms_w[limit][slot] + own.get(limit, 0) * held.power_w
            most_a = min(most_a, room_w / (share * phases * VOLTS))
        return Setting(max(most_a, stay.floor_a), phases) if most_a > stay.floor_a - 1e-9 else OFF

    def strongest(self, stay: PlannedSession, slot: int) -> Setting:
        options = (self.most(stay, slot, phases) for phases in stay.phase_options)
        return max(options, key=lambda setting: round(setting.power_w, 3))

    def put(self, stay: PlannedSession, slot: int, setting: Setting) -> None:
        before = self.settings[stay].pop(slot, OFF)
        self.take(self.draw(stay, slot, before.phases), slot, -before.power_w)
        if setting.current_a:
            self.settings[stay][slot] = setting
            self.take(self.draw(stay, slot, setting.phases), slot, setting.power_w)

    def replace(self, stay: PlannedSession, settings: Mapping[int, Setting]) -> None:
        """Slots after the one that reaches the target are left out."""
        for slot in list(self.settings[stay]):
            self.put(stay, slot, OFF)
        wanted_kwh = stay.car.energy_kwh
        for slot, setting in sorted(settings.items()):
            if wanted_kwh > TINY:
                self.put(stay, slot, setting)
                wanted_kwh -= stay.kwh(slot, setting)

    def energy_kwh(self, stay: PlannedSession) -> dict[int, float]:
        """What the currents deliver, given that the car stops at its target."""
        energy, wanted_kwh = {}, stay.car.energy_kwh
        for slot, setting in sorted(self.settings[stay].items()):
            if wanted_kwh > TINY:
                energy[slot] = min(wanted_kwh, stay.kwh(slot, setting))
                wanted_kwh -= energy[slot]
        return energy

    def missing_kwh(self, stay: PlannedSession) -> float:
        missing_kwh = stay.car.energy_kwh - sum(self.energy_kwh(stay).values())
        return missing_kwh if missing_kwh > 10 * TINY else 0

    def starts(self, stay: PlannedSession) -> int:
        settings = self.settings[stay]
        return sum(now.phases != stay.phases_before(settings, slot) for slot, now in settings.items())

    def cars_w(self) -> list[float]:
        """Like the other powers here, the mean over each slot."""
        cars_w, w_per_kwh = [0.0] * self.job.slot_count, 1000 / self.job.slot_hours
        for stay in self.stays:
            for slot, kwh in self.energy_kwh(stay).items():
                cars_w[slot] += kwh * w_per_kwh
        return cars_w

    def loads_w(self, slot: int) -> float:
        return sum(duty.load.power_w for duty, running in self.running.items() if slot in running)

    def devices_w(self) -> list[float]:
        return [cars_w + self.loads_w(t) + self.battery_w[t] for t, cars_w in enumerate(self.cars_w())]

    def grid_w(self) -> list[float]:
        return [self.connection.grid_w(slot, devices_w) for slot, devices_w in enumerate(self.devices_w())]

    def stored_kwh(self, battery: BatteryJob) -> list[float]:
        """At the start, and after each slot."""
        gains_kwh = (battery.gain_kwh(power_w * self.job.slot_hours / 1000) for power_w in self.battery_w)
        return list(itertools.accumulate(gains_kwh, initial=battery.stored_kwh))

    def to_plan(self, fallback: str | None = None) -> Plan:
        connection, grid_w, battery = self.connection, self.grid_w(), self.job.battery
        balances = zip(grid_w, connection.base_w, self.devices_w(), strict=True)
        return Plan(
            cost_eur=round(sum(connection.bill_eur(slot, watts) for slot, watts in enumerate(grid_w)), 9),
            cars=tuple(self._car_plan(stay) for stay in self.stays),
            fallback=fallback,
            loads=tuple(self._load_plan(duty) for duty in self.duties),
            battery=battery
            and BatteryPlan(power_w=_tidy(self.battery_w), stored_kwh=_tidy(self.stored_kwh(battery)[1:])),
            grid_w=_tidy(grid_w),
            curtailed_w=_tidy(metered - base - devices for metered, base, devices in balances),
        )

    def _load_plan(self, duty: Duty) -> LoadPlan:
        running = self.running[duty]
        return LoadPlan(
            name=duty.load.name,
            running=tuple(slot in running for slot in range(self.job.slot_count)),
            shortfall_kwh=round(duty.missing_kwh(running), 6),
            overlong_pause_minutes=duty.overdue_slots(running) * self.job.slot_minutes,
        )

    def _car_plan(self, stay: PlannedSession) -> CarPlan:
        energy, slots = self.energy_kwh(stay), range(self.job.slot_count)
        settings = [self.settings[stay][t] if t in energy else OFF for t in slots]
        return CarPlan(
            name=stay.car.name,
            current_a=tuple(round(setting.current_a, 9) for setting in settings),
            energy_kwh=tuple(round(energy.get(t, 0), 9) for t in slots),
            shortfall_kwh=round(self.missing_kwh(stay), 9),
            phases=tuple(setting.phases for setting in settings),
        )


def _tidy(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(round(value, 6) + 0.0 for value in values)  # adding zero clears the sign of -0.0
