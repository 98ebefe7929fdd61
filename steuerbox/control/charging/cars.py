"""What a charging session would draw right now if grid and fuse allowed it."""

from datetime import datetime
from typing import NamedTuple

from clscore.times import QUARTER_HOUR
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.estimation.car import Rest
from steuerbox.control.schedule import CarSchedule, Schedule
from steuerbox.model.charge_requests import Mode
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.snapshot import Snapshot


class Demand(NamedTuple):
    """What a charge asks for, before any limit."""

    cap: Cap
    planned_a: float | None = None
    """The part of the cap that the plan counts on."""
    on_one_phase: bool = False
    takes_surplus: bool = False


def car_demand(charger: Charger, schedule: Schedule | None, snapshot: Snapshot) -> Demand:
    point, most_a, now = charger.point, charger.most_a, snapshot.now
    charge = point.charge
    if not point.plugged:
        return Demand(Cap(0, Reason.NO_CAR))
    if charge is None:
        return Demand(Cap(0, Reason.NO_WISH))
    if not charge.is_admitted(snapshot.admission):
        return Demand(Cap(0, Reason.NO_DRIVER))
    if charge.missing_wh == 0:
        return Demand(Cap(0, Reason.TARGET_REACHED))
    if point.car.is_being_woken:
        return Demand(Cap(0, Reason.WAKING))
    if charge.wish.mode is Mode.SOLAR and not charge.missing_minimum_wh:
        return Demand(Cap(0, Reason.SOLAR_WAITING), takes_surplus=True)
    if point.car.rest is not None:
        # The offer stays, since the car decides when it draws again.
        return Demand(Cap(most_a, Reason.CAR_ASLEEP if point.car.rest is Rest.ASLEEP else Reason.CAR_FULL))
    car = schedule.car(charger.name, charge) if schedule else None
    ready_at = None if car is None or charge.missing_wh is None else when_charged(car, charge.missing_wh, now)
    if charge.wish.mode is Mode.FAST:
        return Demand(Cap(most_a, Reason.FAST, ready_at))
    if charge.is_overdue(now):
        return Demand(Cap(most_a, Reason.OVERDUE, ready_at))
    if charge.missing_minimum_wh > 0:
        until = when_charged(car, charge.missing_minimum_wh, now) if car else None
        return Demand(Cap(most_a, Reason.MINIMUM_RANGE, until))
    if snapshot.prices.at(now) is None:
        return Demand(Cap(most_a, Reason.NO_PRICES, ready_at))
    if schedule is None or car is None:
        # Leaving the contactor as it is costs a few seconds of charge at most.
        cap = Cap(min(point.car.offered_a, most_a), Reason.PLANNING)
        return Demand(cap, on_one_phase=charger.reading.phases == 1)
    if schedule.fallback is not None:
        return Demand(Cap(most_a, Reason.NO_PLAN, ready_at))
    return _as_planned(car, most_a, now)._replace(takes_surplus=_surplus_pays(car, schedule, snapshot))


def _as_planned(car: CarSchedule, most_a: float, now: datetime) -> Demand:
    ahead = [slot for slot in car.slots if slot.start + QUARTER_HOUR > now]
    if not ahead:
        # Cars start late and ramp up slowly, which leaves a few watt-hours after the last slot.
        return Demand(Cap(most_a, Reason.PLAN_CHARGING))
    if ahead[0].start > now:
        return Demand(Cap(0, Reason.PLAN_WAITING, ahead[0].start))
    present = last = ahead[0]
    for slot in ahead[1:]:
        if slot.start == last.start + QUARTER_HOUR:
            last = slot
    # Where the plan wants all that the car takes, the car may also show that it takes more.
    current_a = most_a if present.current_a >= car.job.max_a else min(present.current_a, most_a)
    cap = Cap(current_a, Reason.PLAN_CHARGING, max(car.span(last)[1], now))
    return Demand(cap, min(present.current_a, most_a), on_one_phase=present.phases < car.job.phases)


def _surplus_pays(car: CarSchedule, schedule: Schedule, snapshot: Snapshot) -> bool:
    """Surplus that the plan did not expect replaces the dearest energy that is still to be bought."""
    now, prices = snapshot.now, snapshot.prices
    if snapshot.meter is None or schedule.has_target_from(now):
        return False
    earns = prices.feed_in(now)
    return any(prices.estimate(slot.start) > earns for slot in car.slots if slot.start > now)


def when_charged(car: CarSchedule, energy_wh: float, now: datetime) -> datetime | None:
    """When the plan will have added this much from now on; None if it never does."""
    end = None
    for slot in car.slots:
        due_wh = car.still_due_wh(slot, now)
        begin, end = car.span(slot)
        if due_wh >= energy_wh > 0:
            begin = max(begin, now)
            return begin + (end - begin) * (energy_wh / due_wh)
        energy_wh -= due_wh
    return None if end is None or car.shortfall_wh > 1 else max(end, now)
