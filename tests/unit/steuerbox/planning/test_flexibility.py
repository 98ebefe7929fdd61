import pytest
from hypothesis import given

from steuerbox.planning.checker.rules import violations
from steuerbox.planning.flexibility import Change, deliver, flexibility
from tests.rigs.planning import FULL_KWH, battery, car, job, load, sites, solve


def offers(job, plan):
    for slot, each in enumerate(flexibility(job, plan)):
        for direction, sign, change in (("up", 1, each.up), ("down", -1, each.down)):
            if change:
                yield range(slot, slot + change.minutes // 15), direction, sign, change


def assert_delivered(job, plan, changed, block, sign, change):
    assert violations(job, changed) == []
    assert changed.grid_w[: block.start] == pytest.approx(plan.grid_w[: block.start], abs=1)
    assert all(sign * (changed.grid_w[slot] - plan.grid_w[slot]) > change.power_w - 1 for slot in block)
    for before, after in zip(plan.cars + plan.loads, changed.cars + changed.loads, strict=True):
        assert after.shortfall_kwh <= before.shortfall_kwh + 1e-4
    if job.battery:
        assert changed.battery.stored_kwh[-1] > min(plan.battery.stored_kwh[-1], job.battery.goal_kwh) - 1e-4


@given(sites())
def test_every_offer_is_kept_by_a_valid_plan(job):
    plan = solve(job)
    for block, direction, sign, change in offers(job, plan):
        changed = deliver(job, plan, block.start, direction, change)
        assert_delivered(job, plan, changed, block, sign, change)
        if not job.start_cost_eur and not (job.battery and job.battery.wear_eur_per_kwh):
            assert changed.cost_eur - plan.cost_eur == pytest.approx(change.cost_eur, abs=1e-3)


def test_the_planner_delivers_every_offer_when_it_comes_back_as_a_schedule():
    prices = [0.3, 0.2, 0.25, 0.1, 0.15, 0.4, 0.35, 0.3]
    devices = {"battery": battery(stored_kwh=2), "loads": [load(12)], "household_w": 800, "fuse_a": 25}
    home = job(prices, car(7, min_energy_kwh=1), car(3, "b", leaves=90), **devices)
    plan = solve(home)
    found = list(offers(home, plan))
    assert len(found) >= 8
    for block, direction, sign, change in found:
        called_w = deliver(home, plan, block.start, direction, change).grid_w[: block.stop]
        called = home.model_copy(update={"schedule_w": called_w + (None,) * (8 - block.stop)})
        assert_delivered(home, plan, solve(called), block, sign, change)


def test_a_car_offers_what_it_can_move_with_the_price_difference():
    night = job([0.3, 0.1, 0.1, 0.4, 0.5], car(2 * FULL_KWH))
    first, second, third, fourth, _ = flexibility(night, solve(night))
    assert (first.up, first.down) == (Change(power_w=11040, minutes=15, cost_eur=0.552), None)
    assert (second.up, second.down) == (None, Change(power_w=11040, minutes=30, cost_eur=1.932))
    assert (third.planned_w, third.down.minutes) == (11040, 15)
    assert (fourth.up, fourth.down) == (None, None)


@pytest.mark.parametrize("wish", [car(5, mode="fast"), car(5, min_energy_kwh=5), car(5.5, leaves=30)])
def test_a_car_with_no_time_to_spare_offers_no_pause(wish):
    night = job([0.3] * 6, wish)
    assert [each.down for each in flexibility(night, solve(night))] == [None] * 6
