"""A job and a plan, read slot by slot."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from steuerbox.config.devices import VOLTS
from steuerbox.planning.job import CarJob, Job, LoadJob
from steuerbox.planning.plan import CarPlan, Plan

SLACK_A = 1e-6
SLACK_W = 0.01
SLACK_KWH = 1e-4


def at(series: float | tuple[float | None, ...] | None, slot: int, unset: float = math.inf) -> float:
    value = series[slot] if isinstance(series, tuple) else series
    return unset if value is None else value


def hours_there(job: Job, car: CarJob, slot: int) -> float:
    there = min(car.departure, job.slot_start(slot + 1)) - max(car.arrival, job.slot_start(slot))
    return there.total_seconds() / 3600


def house_w(job: Job, slot: int) -> float:
    return at(job.household_w, slot) - at(job.pv_w, slot)


class Use(NamedTuple):
    """One device's power in one slot, as each limit sees it."""

    watts: dict[str, float]

    @classmethod
    def of(cls, power_w: float, first_phase: int, phases: int, *limits: str) -> "Use":
        wired = ("L1", "L2", "L3", "L1", "L2")[first_phase - 1 :][:phases]
        on_phases = {f"fuse_a on {phase}": power_w / phases for phase in wired}
        return cls(on_phases | dict.fromkeys(("peak_w", *limits), power_w))


def car_use(car: CarJob, current_a: float, phases: int, had_kwh: float) -> Use:
    on_sun = car.mode == "solar" and had_kwh > car.min_energy_kwh - 1e-6
    limits = ("limit_w", "grid_limit_w", *(["the PV surplus"] if on_sun else []))
    return Use.of(current_a * VOLTS * phases, car.first_phase, phases, *limits)


def load_use(load: LoadJob) -> Use:
    return Use.of(load.power_w, load.first_phase, load.phases, "grid_limit_w")


def battery_use(power_w: float) -> Use:
    return Use.of(power_w, 1, 3, *(["grid_limit_w"] if power_w > 0 else []))


def left_w(job: Job, slot: int, uses: Iterable[Use]) -> dict[str, float]:
    """What remains under each limit."""
    base_w = house_w(job, slot)
    phase_w = at(job.fuse_a, slot) * VOLTS - base_w / 3
    left = {f"fuse_a on L{phase}": phase_w for phase in (1, 2, 3)} | {
        "limit_w": at(job.limit_w, slot),
        "grid_limit_w": at(job.grid_limit_w, slot) + max(0, -base_w),
        "peak_w": at(job.peak_w, slot) - base_w,
        "the PV surplus": max(0, -base_w),
    }
    for use in uses:
        for limit, watts in use.watts.items():
            left[limit] -= watts
    return left


class CarSlot(NamedTuple):
    car: CarJob
    planned: CarPlan
    had_kwh: float
    use: Use


def cars_by_slot(job: Job, plan: Plan) -> list[list[CarSlot]]:
    """The cars that are there, or that draw."""
    slots: list[list[CarSlot]] = [[] for _ in range(job.slot_count)]
    length_s = job.slot_minutes * 60
    for car, planned in zip(job.cars, plan.cars, strict=True):
        first, last = (
            (moment - job.start).total_seconds() / length_s for moment in (car.arrival, car.departure)
        )
        had_kwh = 0.0
        for slot, current_a in enumerate(planned.current_a):
            if current_a or max(first, slot) < min(last, slot + 1):
                use = car_use(car, current_a, planned.phases[slot], had_kwh) if current_a else Use({})
                slots[slot].append(CarSlot(car, planned, had_kwh, use))
                had_kwh += planned.energy_kwh[slot]
    return slots


def load_uses(job: Job, plan: Plan, slot: int) -> list[Use]:
    return [
        load_use(load) for load, planned in zip(job.loads, plan.loads, strict=True) if planned.running[slot]
    ]
