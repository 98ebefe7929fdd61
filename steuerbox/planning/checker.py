"""Checks a plan against its job. It shares no arithmetic with the code that makes plans."""

from collections.abc import Iterator

from steuerbox.planning.job import CarJob, Job
from steuerbox.planning.plan import CarPlan, Plan
from steuerbox.site.chargers import VOLTS

_SLACK_A = 1e-6
_SLACK_W = 0.01
_SLACK_KWH = 1e-4
_SLACK_EUR = 1e-4


def violations(job: Job, plan: Plan) -> list[str]:
    """Every rule that the plan breaks; empty if it may run."""
    if [car.name for car in plan.cars] != [car.name for car in job.cars]:
        return ["the plan's cars are not the job's"]
    if any(len(series) != job.slot_count for car in plan.cars for series in (car.current_a, car.energy_kwh)):
        return ["a series does not have one value for each slot"]
    found = [
        f"{car.name}: {text}"
        for car, planned in zip(job.cars, plan.cars, strict=True)
        for text in _car_violations(job, car, planned)
    ]
    cost_eur = 0.0
    for slot, price in enumerate(job.prices_eur_per_kwh):
        limit_w = job.limit_w[slot] if isinstance(job.limit_w, tuple) else job.limit_w
        power_w = sum(p.current_a[slot] * VOLTS * c.phases for c, p in zip(job.cars, plan.cars, strict=True))
        if limit_w is not None and power_w > limit_w + _SLACK_W:
            found.append(f"slot {slot}: {power_w:.0f} W are above limit_w")
        cost_eur += price * sum(car.energy_kwh[slot] for car in plan.cars)
    if not abs(cost_eur - plan.cost_eur) <= _SLACK_EUR:
        found.append(f"the cost is {cost_eur:.4f} EUR, not {plan.cost_eur:.4f}")
    return found


def _car_violations(job: Job, car: CarJob, planned: CarPlan) -> Iterator[str]:
    wanted_kwh = car.energy_kwh
    for slot, (current_a, energy_kwh) in enumerate(zip(planned.current_a, planned.energy_kwh, strict=True)):
        if current_a == 0 and energy_kwh == 0:
            continue
        there = min(car.departure, job.slot_start(slot + 1)) - max(car.arrival, job.slot_start(slot))
        if there.total_seconds() <= 0:
            yield f"slot {slot}: the car is not there"
        if not car.min_a - _SLACK_A <= current_a <= car.max_a + _SLACK_A:
            yield f"slot {slot}: {current_a:g} A are outside min_a to max_a"
        if wanted_kwh <= 1e-7:
            yield f"slot {slot}: the car already has its energy"
        runs_kwh = min(wanted_kwh, current_a * VOLTS * car.phases * there.total_seconds() / 3.6e6)
        if not abs(energy_kwh - runs_kwh) <= _SLACK_KWH:
            yield f"slot {slot}: the current delivers {runs_kwh:.4f} kWh, not {energy_kwh:.4f}"
        wanted_kwh -= energy_kwh
    if not abs(planned.shortfall_kwh - wanted_kwh) <= _SLACK_KWH:
        yield f"the shortfall is {wanted_kwh:.4f} kWh, not {planned.shortfall_kwh:.4f}"
