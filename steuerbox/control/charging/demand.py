"""What a charge and the batteries would do right now if grid and fuse allowed it."""

from datetime import datetime

from clscore.times import QUARTER_HOUR
from steuerbox.control.allocation.batteries import BatteryTarget
from steuerbox.control.allocation.chargers import Charger
from steuerbox.control.estimation.car import Rest
from steuerbox.control.plan.schedule import CarSchedule, Schedule
from steuerbox.model.charge_requests import Mode
from steuerbox.model.reasons import Cap, Demand, Explanation, Reason
from steuerbox.model.snapshot import Snapshot

_NOTICEABLE_W = 100.0


def demand(wallbox: Charger, schedule: Schedule | None, snapshot: Snapshot) -> Demand:
    bay, most_a, now = wallbox.bay, wallbox.most_a, snapshot.now
    charge = bay.charge
    if not bay.plugged:
        return Demand(Cap(0, Reason.NO_CAR))
    if charge is None:
        return Demand(Cap(0, Reason.NO_WISH))
    if not snapshot.admits(charge):
        return Demand(Cap(0, Reason.NO_DRIVER))
    if charge.missing_wh == 0:
        return Demand(Cap(0, Reason.TARGET_REACHED))
    if bay.car.is_being_woken:
        return Demand(Cap(0, Reason.WAKING))
    if charge.wish.mode is Mode.SOLAR and not charge.missing_minimum_wh:
        return Demand(Cap(0, Reason.SOLAR_WAITING), takes_surplus=True)
    if bay.car.rest is not None:
        # The offer stays, since the car decides when it draws again.
        return Demand(Cap(most_a, Reason.CAR_ASLEEP if bay.car.rest is Rest.ASLEEP else Reason.CAR_FULL))
    car = schedule.car(wallbox.name, charge) if schedule else None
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
        cap = Cap(min(bay.car.offered_a, most_a), Reason.PLANNING)
        return Demand(cap, on_one_phase=wallbox.reading.phases == 1)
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


def battery_target(schedule: Schedule | None, rest_w: float | None, snapshot: Snapshot) -> BatteryTarget:
    """`rest_w` is what the meter would show without the batteries.

    Forecasts are never right, so the plan's power is forced only where following the house would not do.
    """
    now = snapshot.now
    slot = schedule.slot_at(now) if schedule and schedule.steers else None
    if schedule is None or slot is None or rest_w is None:
        return BatteryTarget()
    job, plan = schedule.request.job, schedule.plan
    if job.battery is None or plan.battery is None:
        return BatteryTarget()
    if (target_w := schedule.request.targets_w[slot]) is not None:
        power_w = max(target_w - rest_w, min(0.0, -rest_w))
        return BatteryTarget(power_w, power_w, Explanation(Reason.MARKET_SCHEDULE))
    powers_w, grid_w = plan.battery.power_w, plan.grid_w[slot]
    planned_w = powers_w[slot]

    def why(reason: Reason) -> Explanation:
        changes = (at for at in range(slot, len(powers_w)) if _sign(powers_w[at]) != _sign(planned_w))
        return Explanation(reason, next(map(job.slot_start, changes), None))

    if _sign(planned_w) > 0 and grid_w > _NOTICEABLE_W:
        return BatteryTarget(planned_w, why=why(Reason.PLAN_CHARGING))
    bought_w = grid_w - (0.0 if job.battery.to_cars else schedule.cars_w(slot))
    has_more = plan.battery.stored_kwh[slot] > job.battery.lowest_kwh + 1e-3
    if bought_w > _NOTICEABLE_W and has_more and -planned_w < job.battery.max_discharge_w - 1:
        return BatteryTarget(min(0.0, planned_w), why=why(Reason.PLAN_WAITING))
    # A surplus is stored while it is there, unless the room is needed for what must not be fed in.
    if grid_w < -_NOTICEABLE_W and schedule.needs_room_after(slot):
        return BatteryTarget(max_w=max(0.0, planned_w), why=why(Reason.KEEPING_ROOM))
    return BatteryTarget()


def _sign(power_w: float) -> int:
    return (power_w > _NOTICEABLE_W) - (power_w < -_NOTICEABLE_W)
