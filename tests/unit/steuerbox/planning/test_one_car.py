import itertools
import math
from datetime import datetime

import pytest
from hypothesis import given, settings

from clscore.times import from_wall_clock
from steuerbox.planning.job import Job
from tests.rigs.planning import FLOOR_KWH, FULL_KWH, car, garages, job, running, solve


def brute_force(job):
    """The most energy, and its lowest cost with starts, from every choice of slots."""
    (wish,) = job.cars
    limits = job.limit_w if isinstance(job.limit_w, tuple) else [job.limit_w] * job.slot_count
    ranges, present = {}, []
    for slot, limit_w in enumerate(limits):
        there = min(wish.departure, job.slot_start(slot + 1)) - max(wish.arrival, job.slot_start(slot))
        kwh_per_a = there.total_seconds() / 3600 * 0.23 * wish.phases
        most_a = min(wish.max_a, math.inf if limit_w is None else limit_w / 230 / wish.phases)
        present += [slot] * (kwh_per_a > 0)
        if kwh_per_a > 0 and most_a >= max(wish.min_a, 1e-3):
            ranges[slot] = (max(wish.min_a, 1e-3) * kwh_per_a, most_a * kwh_per_a)
    goal_kwh = min(wish.energy_kwh, sum(most for _, most in ranges.values()))
    urgent_kwh, due = goal_kwh if wish.mode == "fast" else wish.min_energy_kwh, {}
    for slot, (_, most) in ranges.items():
        if urgent_kwh > 1e-9:
            due[slot] = min(urgent_kwh, most)
            urgent_kwh -= most
    best = math.inf if goal_kwh else 0
    for size in range(1, len(ranges) + 1):
        for chosen in itertools.combinations(ranges, size):
            least = {t: max(due.get(t, 0), 0 if t == chosen[-1] else ranges[t][0]) for t in chosen}
            rest_kwh = goal_kwh - sum(least.values())
            if rest_kwh < -1e-9 or not set(due) <= set(chosen):
                continue
            starts = sum(t - 1 not in chosen and not (wish.charging and t == present[0]) for t in chosen)
            eur = starts * job.start_cost_eur
            for slot in sorted(chosen, key=job.prices_eur_per_kwh.__getitem__):
                more_kwh = min(rest_kwh, ranges[slot][1] - least[slot])
                eur += job.prices_eur_per_kwh[slot] * (least[slot] + more_kwh)
                rest_kwh -= more_kwh
            if rest_kwh < 1e-9:
                best = min(best, eur)
    return goal_kwh, best, present


@settings(max_examples=200)
@given(garages(most_cars=1, most_slots=10))
def test_the_cost_is_that_of_trying_every_choice_of_slots(job):
    plan = solve(job)
    goal_kwh, best_eur, present = brute_force(job)
    slots = running(plan.cars[0].current_a)
    starts = sum(t - 1 not in slots and not (job.cars[0].charging and t == present[0]) for t in slots)
    assert sum(plan.cars[0].energy_kwh) == pytest.approx(goal_kwh, abs=1e-5)
    assert plan.cost_eur + starts * job.start_cost_eur == pytest.approx(best_eur, abs=5e-5)


def test_the_slot_that_reaches_the_target_may_hold_less_than_the_floor_gives():
    (planned,) = solve(job([0.1, 0.5, 0.2], car(FULL_KWH + 0.1))).cars
    assert planned.current_a == pytest.approx((16, 0, 6))
    assert planned.energy_kwh == pytest.approx((FULL_KWH, 0, 0.1))


def test_an_earlier_slot_never_holds_less_than_the_floor_gives():
    (planned,) = solve(job([0.2, 0.5, 0.1], car(FULL_KWH + 0.1))).cars
    assert planned.energy_kwh == pytest.approx((FLOOR_KWH, 0, FULL_KWH + 0.1 - FLOOR_KWH))


def test_arrival_and_departure_inside_slots_leave_a_visible_shortfall():
    (planned,) = solve(job([0.3] * 4, car(10, arrives=10, leaves=35))).cars
    assert planned.energy_kwh == pytest.approx((0.92, FULL_KWH, 0.92, 0))
    assert planned.shortfall_kwh == pytest.approx(5.4)


def test_the_minimum_is_charged_at_once_whatever_it_costs():
    plan = solve(
        job([0.9, 0.9, 0.9, 0.9, 0.1], car(6, min_energy_kwh=4), limit_w=[0, None, None, None, None])
    )
    assert plan.cars[0].energy_kwh == pytest.approx((0, FULL_KWH, 1.24, 0, 2))


def test_fast_mode_holds_full_current_to_the_end():
    assert solve(job([0.9, 0.9, 0.1], car(3, mode="fast"))).cars[0].current_a == (16, 16, 0)


@pytest.mark.parametrize("start_cost_eur", [0, 0.05])
def test_a_week_of_equal_prices_gives_one_run_at_once(start_cost_eur):
    plan = solve(job([0.3] * 672, car(30), start_cost_eur=start_cost_eur))
    assert running(plan.cars[0].current_a) == list(range(11))


def test_equal_prices_go_to_the_fewest_starts():
    plan = solve(job([0.1, 0.5, 0.1, 0.5, 0.1, 0.1], car(2 * FULL_KWH)))
    assert running(plan.cars[0].current_a) == [4, 5]


@pytest.mark.parametrize(("charging", "slots"), [(True, [0]), (False, [2])])
def test_going_on_is_no_start(charging, slots):
    plan = solve(job([0.31, 0.5, 0.3], car(2, charging=charging), start_cost_eur=0.05))
    assert running(plan.cars[0].current_a) == slots


@pytest.mark.parametrize(
    ("start", "wall", "last_slot"),
    [
        ("2026-03-29T00:00+01:00", "2026-03-29T02:30", 7),  # missing, so 03:00
        ("2026-03-29T00:00+01:00", "2026-03-30T00:00", 91),
        ("2026-10-25T00:00+02:00", "2026-10-25T02:30", 9),  # twice, so the first
        ("2026-10-25T00:00+02:00", "2026-10-26T00:00", 99),
    ],
)
def test_a_horizon_across_a_clock_change_keeps_its_deadline(start, wall, last_slot):
    departure = from_wall_clock(datetime.fromisoformat(wall))
    wish = {"name": "a", "arrival": start, "departure": departure, "energy_kwh": FULL_KWH}
    falling = [0.4 - slot / 1000 for slot in range(110)]
    plan = solve(Job(start=start, prices_eur_per_kwh=falling, cars=[wish]))
    assert running(plan.cars[0].current_a) == [last_slot]


def test_negative_prices_take_the_best_hour_and_no_more_than_wanted():
    plan = solve(job([-0.001] * 8 + [-0.4] * 4 + [-0.1] * 4, car(4 * FULL_KWH)))
    assert running(plan.cars[0].current_a) == [8, 9, 10, 11]
    assert plan.cost_eur == pytest.approx(-0.4 * 4 * FULL_KWH)


@pytest.mark.parametrize(("limit_w", "shortfall_kwh"), [(None, 0), (0, 2), ([0, None], 0), (4139, 2)])
def test_no_limit_is_not_a_limit_of_zero_even_after_storing(limit_w, shortfall_kwh):
    stored = job([0.3, 0.3], car(2), limit_w=limit_w).model_dump_json()
    assert solve(Job.model_validate_json(stored)).cars[0].shortfall_kwh == shortfall_kwh


@pytest.mark.parametrize(("start_cost_eur", "slots"), [(0.05, [0, 4]), (1, [3, 4])])
def test_lone_quarter_hours_are_planned_only_if_worth_their_start(start_cost_eur, slots):
    plan = solve(job([0.2, 0.5, 0.5, 0.4, 0.2], car(2 * FULL_KWH), start_cost_eur=start_cost_eur))
    assert running(plan.cars[0].current_a) == slots
    assert [plan.cars[0].current_a[slot] for slot in slots] == pytest.approx([16, 16])


def test_a_car_that_never_pauses_bridges_dear_slots_at_its_floor():
    plan = solve(job([0.3, 0.5, 0.1, 0.6, 0.1], car(2 * FLOOR_KWH + FULL_KWH, never_pause=True)))
    assert plan.cars[0].current_a == pytest.approx((6, 6, 16, 0, 0))
