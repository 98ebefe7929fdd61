"""What a charge would take right now if grid and fuse allowed it."""

from datetime import datetime

from clscore.times import QUARTER_HOUR
from steuerbox.control.charges import Bay
from steuerbox.control.reasons import Cap, Reason
from steuerbox.control.schedule import CarSchedule, Schedule
from steuerbox.control.snapshot import Snapshot
from steuerbox.site.wishes import Mode


def demand(name: str, bay: Bay, most_a: float, schedule: Schedule | None, snapshot: Snapshot) -> Cap:
    charge, now = bay.charge, snapshot.now
    if not bay.plugged:
        return Cap(0, Reason.NO_CAR)
    if charge is None:
        return Cap(0, Reason.NO_WISH)
    if charge.missing_wh == 0:
        return Cap(0, Reason.TARGET_REACHED)
    car = schedule.car(name, charge) if schedule else None
    ready_at = None if car is None or charge.missing_wh is None else when_charged(car, charge.missing_wh, now)
    if charge.wish.mode is Mode.FAST:
        return Cap(most_a, Reason.FAST, ready_at)
    if charge.is_overdue(now):
        return Cap(most_a, Reason.OVERDUE, ready_at)
    if charge.missing_minimum_wh > 0:
        until = when_charged(car, charge.missing_minimum_wh, now) if car else None
        return Cap(most_a, Reason.MINIMUM_RANGE, until)
    if snapshot.prices.at(now) is None:
        return Cap(most_a, Reason.NO_PRICES, ready_at)
    if schedule is None or car is None:
        # Leaving the contactor as it is costs a few seconds of charge at most.
        return Cap(min(bay.car.offered_a, most_a), Reason.PLANNING)
    if schedule.fallback is not None:
        return Cap(most_a, Reason.NO_PLAN, ready_at)
    return _as_planned(car, most_a, now)


def _as_planned(car: CarSchedule, most_a: float, now: datetime) -> Cap:
    ahead = [slot for slot in car.slots if slot.start + QUARTER_HOUR > now]
    if not ahead:
        # Cars start late and ramp up slowly, which leaves a few watt-hours after the last slot.
        return Cap(most_a, Reason.PLAN_CHARGING)
    if ahead[0].start > now:
        return Cap(0, Reason.PLAN_WAITING, ahead[0].start)
    last = ahead[0]
    for slot in ahead[1:]:
        if slot.start == last.start + QUARTER_HOUR:
            last = slot
    # Where the plan wants all that the car takes, the car may also show that it takes more.
    current_a = most_a if ahead[0].current_a >= car.job.max_a else min(ahead[0].current_a, most_a)
    return Cap(current_a, Reason.PLAN_CHARGING, max(car.span(last)[1], now))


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
