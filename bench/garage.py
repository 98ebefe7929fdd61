"""One plan for a garage, 48 hours of real charges and prices, beside the bound of the linear programme."""

import csv
import random
import statistics
import time
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import highspy

from bench._real_data import retail_prices, shared
from steuerbox.planning.checker.rules import violations
from steuerbox.planning.job import CarJob, Job
from steuerbox.planning.planner import make_plan

_NOONS = [datetime(2025, 10, 6, 10, tzinfo=UTC) + timedelta(weeks=weeks) for weeks in (0, 8, 16)]
_SLOTS = 192
_KW_PER_A = 0.69
_START_COST_EUR = 0.05


class Result(NamedTuple):
    above_bound: float
    cpu_s: float
    is_whole: bool
    """It passes the checker, and no car is short."""


def main(arguments: list[str]) -> int:
    make_plan(_job(_NOONS[0], 2, 0))  # imports the solver
    print("week        cars  start cost  above the bound  starts a charge  CPU s")
    small, with_starts, large = (
        [_measure(_job(noon, cars, start_eur)) for noon in _NOONS]
        for cars, start_eur in ((20, 0), (20, _START_COST_EUR), (200, 0))
    )
    growth = statistics.median(big.cpu_s / little.cpu_s for big, little in zip(large, small, strict=True))
    hurried = _job(_NOONS[0], 200, _START_COST_EUR)
    targets = {
        "20 cars within 1 % and 2 s": all(each.above_bound <= 0.01 and each.cpu_s <= 2 for each in small),
        "with a start cost within 3 s": all(each.cpu_s <= 3 for each in with_starts),
        f"200 cars take at most 15 times as long ({growth:.1f})": growth <= 15,
        "every plan is valid and whole": all(each.is_whole for each in small + with_starts + large),
        "200 cars with a budget of 0.1 s get a valid plan": not violations(hurried, make_plan(hurried, 0.1)),
    }
    for target, is_met in targets.items():
        print(f"{target}: {'met' if is_met else 'missed'}")
    return int(not all(targets.values()))


def _measure(job: Job) -> Result:
    began_s = time.process_time()
    plan = make_plan(job, budget_s=120)
    cpu_s = time.process_time() - began_s
    above = plan.cost_eur / _bound_eur(job) - 1
    starts = statistics.mean(
        sum(now > before == 0 for before, now in zip((0, *car.current_a), car.current_a, strict=False))
        for car in plan.cars
    )
    print(
        f"{job.start:%Y-%m-%d} {len(job.cars) // 2:5} {job.start_cost_eur:11.2f} {above:16.3%} "
        f"{starts:16.2f} {cpu_s:6.2f}"
    )
    return Result(above, cpu_s, not violations(job, plan) and not any(car.shortfall_kwh for car in plan.cars))


@cache
def _overnight_charges() -> list[tuple[timedelta, timedelta, float]]:
    """Arrival and departure after noon, and kWh, of those between 6 and 25 kWh."""
    charges = []
    with shared("data/charging/norway_2018_2020.csv").open(newline="") as file:
        for row in csv.DictReader(file, delimiter=";"):
            if row["plugout_time"] != "NA":
                arrival, departure = (datetime.fromisoformat(row[f"plug{way}_time"]) for way in ("in", "out"))
                noon = arrival.replace(hour=12, minute=0)
                kwh = float(row["energy_session"].replace(",", "."))
                if arrival > noon and 16 <= (departure - noon) / timedelta(hours=1) <= 24 and 6 <= kwh <= 25:
                    charges.append((arrival - noon, departure - noon, kwh))
    return charges


def _job(noon: datetime, cars: int, start_cost_eur: float) -> Job:
    """Each car charges on both nights, and there are 63 A for each 20 of them."""
    drawn = random.Random(noon.toordinal()).sample(_overnight_charges(), 2 * cars)
    stays = []
    for number, (arrival, departure, kwh) in enumerate(drawn):
        day = noon + timedelta(days=number % 2)
        stays.append(
            CarJob(name=str(number), arrival=day + arrival, departure=day + departure, energy_kwh=kwh)
        )
    return Job(
        start=noon,
        prices_eur_per_kwh=tuple(retail_prices(noon, _SLOTS)),
        limit_w=63 * cars / 20 * _KW_PER_A * 1000,
        start_cost_eur=start_cost_eur,
        cars=tuple(stays),
    )


def _bound_eur(job: Job) -> float:
    """The cost without the 6 A floor and without starts, from a model of its own."""
    assert isinstance(job.limit_w, float)
    solver = highspy.Highs()
    solver.silent()
    in_slot: list[list[object]] = [[] for _ in range(job.slot_count)]
    for car in job.cars:
        energies = []
        for slot, price in enumerate(job.prices_eur_per_kwh):
            present = min(car.departure, job.slot_start(slot + 1)) - max(car.arrival, job.slot_start(slot))
            if (hours := present / timedelta(hours=1)) > 0:
                energies.append(solver.addVariable(ub=car.max_a * _KW_PER_A * hours, obj=price))
                in_slot[slot].append(energies[-1])
        solver.addConstr(solver.qsum(energies) == car.energy_kwh)
    for energies in filter(None, in_slot):
        solver.addConstr(solver.qsum(energies) <= job.limit_w / 1000 * job.slot_hours)
    solver.run()
    return float(solver.getObjectiveValue())
