import random
import subprocess
import sys

import pytest
from hypothesis import given

from steuerbox.planning import search
from steuerbox.planning.checker.rules import violations
from steuerbox.planning.draft import Setting
from steuerbox.planning.earliest import earliest_plan
from steuerbox.planning.planner import make_plan
from tests.rigs.planning import FULL_KWH, car, garages, job, running, solve


@given(garages(most_cars=4, most_slots=10))
def test_no_plan_breaks_a_limit(job):
    limits = job.limit_w if isinstance(job.limit_w, tuple) else [job.limit_w] * job.slot_count
    for plan in (solve(job), earliest_plan(job)):
        assert violations(job, plan) == []
        for slot, limit_w in enumerate(limits):
            power_w = sum(
                p.current_a[slot] * 230 * c.phases for c, p in zip(job.cars, plan.cars, strict=True)
            )
            assert limit_w is None or power_w <= limit_w + 0.01


def test_two_cars_do_not_count_on_the_same_slot():
    plan = solve(job([0.3, 0.1, 0.2, 0.4], car(FULL_KWH), car(FULL_KWH, "b", leaves=30), limit_w=11040))
    assert [running(planned.current_a) for planned in plan.cars] == [[2], [1]]


def test_a_shortfall_is_the_same_part_of_each_wish():
    plan = solve(job([0.3] * 8, car(30), car(15, "b"), limit_w=11040))
    assert [sum(planned.energy_kwh) for planned in plan.cars] == pytest.approx([14.72, 7.36], abs=0.15)


@pytest.mark.parametrize("slots", [16, 120])
def test_cars_take_turns_under_a_limit_that_fits_only_one(slots):
    plan = solve(job([0.3] * slots, car(slots), car(slots, "b"), limit_w=4200))
    assert [sum(planned.energy_kwh) for planned in plan.cars] == pytest.approx([slots / 2 * 1.05] * 2)


@pytest.mark.parametrize("slots", [16, 120])
def test_priority_is_served_in_full_but_after_every_minimum(slots):
    low, high = car(200, min_energy_kwh=4), car(slots * 0.6, "b", priority=1)
    first, second = solve(job([0.3] * slots, low, high, limit_w=4200)).cars
    assert running(first.current_a)[:4] == [0, 1, 2, 3]
    assert second.shortfall_kwh == 0
    assert sum(first.energy_kwh) > slots * 0.45 - 1.05


def test_minimums_that_do_not_fit_are_shared_too():
    wishes = [car(20, name, min_energy_kwh=20) for name in "ab"]
    plan = solve(job([0.3] * 8, *wishes, limit_w=11040))
    assert [sum(planned.energy_kwh) for planned in plan.cars] == pytest.approx([4 * FULL_KWH] * 2)


@pytest.mark.parametrize(("leaves", "fast_slots"), [(60, [0, 1]), (30, [0, 2]), (15, [1, 2])])
def test_a_fast_car_goes_first_unless_another_would_miss_its_departure(leaves, fast_slots):
    wishes = car(2 * FULL_KWH, mode="fast"), car(FULL_KWH, "b", leaves=leaves)
    fast, other = solve(job([0.1, 0.5, 0.4, 0.2], *wishes, limit_w=11040)).cars
    assert (running(fast.current_a), other.shortfall_kwh) == (fast_slots, 0)


def garage(count):
    dice = random.Random(1)
    wishes = [car(dice.uniform(6, 25), str(n), dice.randrange(200), 900 - 7 * n) for n in range(count)]
    return job([dice.uniform(0.2, 0.4) for _ in range(60)], *wishes, limit_w=2200 * count)


def test_a_garage_is_within_a_percent_of_filling_the_cheapest_slots_to_the_limit():
    night = garage(20)
    rest_kwh, bound_eur = sum(wish.energy_kwh for wish in night.cars), 0
    for price in sorted(night.prices_eur_per_kwh[4:]):
        bound_eur += price * min(rest_kwh, 11)
        rest_kwh -= min(rest_kwh, 11)
    plan = solve(night)
    assert not any(planned.shortfall_kwh for planned in plan.cars)
    assert plan.cost_eur < 1.01 * bound_eur


def test_a_solver_without_time_leaves_the_earliest_plan():
    plan = make_plan(garage(5), budget_s=0)
    assert "in time" in plan.fallback
    assert plan.cars == earliest_plan(garage(5)).cars


def test_a_solver_that_fails_or_breaks_a_limit_leaves_the_earliest_plan(monkeypatch):
    def too_much(base, stays, *_):
        base.put(stays[0], 1, Setting(16, 3))
        return [base]

    limited = job([0.3, 0.1], car(1), limit_w=4200)
    for fault, cause in ((too_much, "above limit_w"), (lambda *_: 1 / 0, "ZeroDivisionError")):
        monkeypatch.setattr(search, "search", fault)
        plan = make_plan(limited)
        assert cause in plan.fallback
        assert running(plan.cars[0].current_a) == [0]


def test_a_fast_charge_does_not_load_the_solver():
    stored = job([0.3], car(1, mode="fast")).model_dump_json()
    script = (
        "import sys; from steuerbox.planning import job, planner;"
        f"planner.make_plan(job.Job.model_validate_json({stored!r})); sys.exit('pulp' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
