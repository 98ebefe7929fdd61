"""Whoever is in a hurry or goes short must not leave room unused."""

import math
from collections.abc import Iterator

from steuerbox.config.devices import VOLTS
from steuerbox.planning.checker.loads import day_of, missing_kwh, overlong_slots
from steuerbox.planning.checker.view import (
    SLACK_KWH,
    CarSlot,
    battery_use,
    car_use,
    cars_by_slot,
    left_w,
    load_use,
    load_uses,
)
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan

_WORTH_W = 1.0


def late_minimums(job: Job, plan: Plan) -> Iterator[str]:
    """Only other minimums and switched loads may hold a minimum back."""
    for slot, cars in enumerate(cars_by_slot(job, plan)):
        if urgent := [each for each in cars if each.had_kwh < each.car.min_energy_kwh - 1e-7]:
            left = left_w(job, slot, [each.use for each in urgent] + load_uses(job, plan, slot))
            for each in urgent:
                if _lacks(each, slot, each.car.min_energy_kwh) and _could_have_more(each, left):
                    yield f"{each.car.name}: slot {slot}: the minimum could be charged sooner"


def needless_pauses(job: Job, plan: Plan) -> Iterator[str]:
    """A car that never pauses yields only to its like, to minimums and to switched loads."""
    if not any(car.never_pause for car in job.cars):
        return
    for slot, cars in enumerate(cars_by_slot(job, plan)):
        ahead = [each.use for each in cars if each.car.never_pause or each.had_kwh < each.car.min_energy_kwh]
        left = left_w(job, slot, ahead + load_uses(job, plan, slot))
        for each in cars:
            pauses = each.car.never_pause and each.car.mode == "cost" and not each.planned.current_a[slot]
            if pauses and _lacks(each, slot, each.car.energy_kwh) and _could_have_more(each, left):
                yield f"{each.car.name}: slot {slot}: it pauses"


def wasted_room(job: Job, plan: Plan) -> list[str]:
    """For a plan that keeps all rules: where a fast car, or a car or load that is short, could have more."""
    found, lefts = [], []
    for slot, cars in enumerate(cars_by_slot(job, plan)):
        uses = [each.use for each in cars] + load_uses(job, plan, slot)
        # The battery may have been given its room before it turned out to be full.
        uses += [battery_use(job.battery.max_charge_w)] if job.battery else []
        lefts.append(left := left_w(job, slot, uses))
        for each in cars:
            car = each.car
            is_eager = car.mode == "fast" or each.planned.shortfall_kwh > SLACK_KWH
            is_reserved = car.mode == "solar" and each.had_kwh < car.min_energy_kwh
            if (
                is_eager
                and not is_reserved
                and _lacks(each, slot, car.energy_kwh)
                and _could_have_more(each, left)
            ):
                found.append(f"{car.name}: slot {slot}: it could have more")
    return [*found, *_idle_loads(job, plan, lefts)]


def _lacks(each: CarSlot, slot: int, goal_kwh: float) -> bool:
    return each.had_kwh + each.planned.energy_kwh[slot] < goal_kwh - SLACK_KWH


def _could_have_more(each: CarSlot, left: dict[str, float]) -> bool:
    car, own = each.car, each.use.watts
    for phases in (car.phases, 1) if car.switch_phases else (car.phases,):
        per_a = car_use(car, 1, phases, each.had_kwh).watts
        most_a = min(
            car.max_a, *((left[limit] + own.get(limit, 0)) / watts for limit, watts in per_a.items())
        )
        if most_a >= car.min_a and most_a * VOLTS * phases > own.get("limit_w", 0) + _WORTH_W:
            return True
    return False


def _idle_loads(job: Job, plan: Plan, lefts: list[dict[str, float]]) -> Iterator[str]:
    for load, planned in zip(job.loads, plan.loads, strict=True):
        missing, overlong = missing_kwh(job, load, planned), set(overlong_slots(job, load, planned))
        watts, length = load_use(load).watts, max(1, math.ceil(load.min_run_minutes / job.slot_minutes))
        fits = [
            running or all(left[limit] > needed + _WORTH_W for limit, needed in watts.items())
            for running, left in zip(planned.running, lefts, strict=True)
        ]
        for slot, running in enumerate(planned.running):
            is_due = slot in overlong or missing[day_of(job, slot)] > SLACK_KWH
            if is_due and not running and all(fits[slot : slot + length]):
                yield f"{load.name}: slot {slot}: it could run"
