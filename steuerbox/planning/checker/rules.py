"""The rules that every plan keeps."""

from collections.abc import Iterator, Sized

from steuerbox.config.devices import VOLTS
from steuerbox.planning.checker.eagerness import late_minimums, needless_pauses
from steuerbox.planning.checker.loads import load_violations
from steuerbox.planning.checker.view import (
    SLACK_A,
    SLACK_KWH,
    SLACK_W,
    at,
    battery_use,
    cars_by_slot,
    hours_there,
    house_w,
    left_w,
    load_uses,
)
from steuerbox.planning.job import BatteryJob, CarJob, Job
from steuerbox.planning.plan import BatteryPlan, CarPlan, Plan

_SLACK_EUR = 1e-4


def violations(job: Job, plan: Plan) -> list[str]:
    """Every rule that the plan breaks; empty if it may run."""
    if wrong := _wrong_shape(job, plan):
        return [wrong]
    found = [
        f"{car.name}: {text}"
        for car, planned in zip(job.cars, plan.cars, strict=True)
        for text in _car_violations(job, car, planned)
    ]
    if found:
        return found
    if job.battery and plan.battery:
        found += (f"battery: {text}" for text in _battery_violations(job, plan, job.battery, plan.battery))
    return [
        *_limit_violations(job, plan),
        *found,
        *load_violations(job, plan),
        *late_minimums(job, plan),
        *needless_pauses(job, plan),
        *_meter_violations(job, plan),
    ]


def _wrong_shape(job: Job, plan: Plan) -> str | None:
    if (
        [car.name for car in plan.cars] != [car.name for car in job.cars]
        or [load.name for load in plan.loads] != [load.name for load in job.loads]
        or (plan.battery is None) != (job.battery is None)
    ):
        return "the plan's devices are not the job's"
    series: list[Sized] = [plan.grid_w, plan.curtailed_w, *(load.running for load in plan.loads)]
    series += [values for car in plan.cars for values in (car.current_a, car.energy_kwh, car.phases)]
    series += [plan.battery.power_w, plan.battery.stored_kwh] if plan.battery else []
    if any(len(values) != job.slot_count for values in series):
        return "a series does not have one value for each slot"
    return None


def _car_violations(job: Job, car: CarJob, planned: CarPlan) -> Iterator[str]:
    wanted_kwh = car.energy_kwh
    slots = zip(planned.current_a, planned.energy_kwh, planned.phases, strict=True)
    for slot, (current_a, energy_kwh, phases) in enumerate(slots):
        if current_a == 0 and energy_kwh == 0:
            continue
        if (hours := hours_there(job, car, slot)) <= 0:
            yield f"slot {slot}: the car is not there"
        if not car.min_a - SLACK_A <= current_a <= car.max_a + SLACK_A:
            yield f"slot {slot}: {current_a:g} A are outside min_a to max_a"
        if phases != car.phases and not (car.switch_phases and phases == 1):
            yield f"slot {slot}: it cannot charge on {phases} phases"
        if wanted_kwh <= 1e-7:
            yield f"slot {slot}: the car already has its energy"
        runs_kwh = min(wanted_kwh, current_a * VOLTS * phases * hours / 1000)
        if not abs(energy_kwh - runs_kwh) <= SLACK_KWH:
            yield f"slot {slot}: the current delivers {runs_kwh:.4f} kWh, not {energy_kwh:.4f}"
        wanted_kwh -= energy_kwh
    if not abs(planned.shortfall_kwh - wanted_kwh) <= SLACK_KWH:
        yield f"the shortfall is {wanted_kwh:.4f} kWh, not {planned.shortfall_kwh:.4f}"


def _limit_violations(job: Job, plan: Plan) -> Iterator[str]:
    for slot, cars in enumerate(cars_by_slot(job, plan)):
        uses = [car.use for car in cars] + load_uses(job, plan, slot)
        uses += [battery_use(plan.battery.power_w[slot])] if plan.battery else []
        for limit, watts in left_w(job, slot, uses).items():
            # The household alone may be above a limit; then no device may add to it.
            if watts < -SLACK_W and any(use.watts.get(limit, 0) > SLACK_W for use in uses):
                yield f"slot {slot}: {-watts:.0f} W above {limit}"


def _cars_w(job: Job, plan: Plan, slot: int) -> float:
    return sum(car.energy_kwh[slot] for car in plan.cars) * 1000 / job.slot_hours


def _home_w(job: Job, plan: Plan, slot: int) -> float:
    return house_w(job, slot) + sum(use.watts["peak_w"] for use in load_uses(job, plan, slot))


def _export_limit_w(job: Job, slot: int) -> float:
    return 0 if job.curtail_pv and at(job.feed_in_eur_per_kwh, slot) < 0 else at(job.feed_in_limit_w, slot)


def _battery_violations(job: Job, plan: Plan, battery: BatteryJob, planned: BatteryPlan) -> Iterator[str]:
    stored_kwh, lowest_kwh = battery.stored_kwh, min(battery.reserve_kwh, battery.stored_kwh)
    for slot, power_w in enumerate(planned.power_w):
        kept = battery.charge_efficiency if power_w > 0 else 1 / battery.discharge_efficiency
        stored_kwh += power_w * kept * job.slot_hours / 1000
        if not -battery.max_discharge_w - SLACK_W <= power_w <= battery.max_charge_w + SLACK_W:
            yield f"slot {slot}: {power_w:.0f} W are beyond its power"
        if not lowest_kwh - SLACK_KWH <= stored_kwh <= battery.capacity_kwh + SLACK_KWH:
            yield f"slot {slot}: {stored_kwh:.3f} kWh are outside reserve to capacity"
        if not abs(stored_kwh - planned.stored_kwh[slot]) <= SLACK_KWH:
            yield f"slot {slot}: it holds {stored_kwh:.3f} kWh, not {planned.stored_kwh[slot]:.3f}"
        if not battery.from_grid and power_w > max(0, -house_w(job, slot)) + SLACK_W:
            yield f"slot {slot}: it charges from the grid"
        if power_w < -SLACK_W:
            beyond_home_w, cars_w = -power_w - _home_w(job, plan, slot), _cars_w(job, plan, slot)
            if not battery.to_cars and cars_w and beyond_home_w > SLACK_W:
                yield f"slot {slot}: it feeds a car"
            most_w = min(_export_limit_w(job, slot), 3 * VOLTS * at(job.fuse_a, slot))
            if beyond_home_w - cars_w > (most_w if battery.to_grid else 0) + SLACK_W:
                yield f"slot {slot}: it feeds the grid more than it may"


def _meter_violations(job: Job, plan: Plan) -> Iterator[str]:
    cost_eur = 0.0
    for slot, price in enumerate(job.prices_eur_per_kwh):
        net_w = _home_w(job, plan, slot) + _cars_w(job, plan, slot)
        net_w += plan.battery.power_w[slot] if plan.battery else 0
        curtailed_w = max(0, -net_w - _export_limit_w(job, slot))
        grid_w = net_w + curtailed_w
        if not abs(grid_w - plan.grid_w[slot]) + abs(curtailed_w - plan.curtailed_w[slot]) <= 10 * SLACK_W:
            yield f"slot {slot}: the meter shows {grid_w:.0f} W, with {curtailed_w:.0f} W curtailed"
        cost_eur += (
            (price if grid_w > 0 else at(job.feed_in_eur_per_kwh, slot)) * grid_w * job.slot_hours / 1000
        )
    if not abs(cost_eur - plan.cost_eur) <= _SLACK_EUR:
        yield f"the cost is {cost_eur:.4f} EUR, not {plan.cost_eur:.4f}"
