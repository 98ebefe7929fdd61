import itertools

import pytest
from hypothesis import given, settings

from steuerbox.planning import search
from steuerbox.planning.checker.rules import violations
from steuerbox.planning.earliest import earliest_plan
from tests.rigs.planning import FULL_KWH, battery, car, job, load, running, sites, solve

MIDNIGHT = "2026-01-06T00:00+01:00"


@settings(max_examples=80)
@given(sites())
def test_no_plan_for_any_site_breaks_a_rule(job):
    solve(job)
    assert violations(job, earliest_plan(job)) == []


@given(sites())
def test_rounding_alone_keeps_every_rule_too(job):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_MOST_SLOTS_FOR_EXACT", -1)
        solve(job)


@pytest.mark.parametrize(("first_phase", "slots"), [(1, [0, 1]), (2, [0])])
def test_the_fuse_holds_on_each_phase(first_phase, slots):
    wishes = car(0.92, phases=1), car(0.92, "b", phases=1, first_phase=first_phase)
    plan = solve(job([0.1, 0.2], *wishes, fuse_a=17, household_w=690))
    assert running(watts - 690 for watts in map(round, plan.grid_w)) == slots


def test_the_grid_limit_applies_beyond_the_surplus_and_not_to_the_household():
    plan = solve(job([0.3] * 2, car(20), grid_limit_w=4200, household_w=3000, pv_w=[0, 5700]))
    assert plan.cars[0].current_a == pytest.approx((4200 / 690, 10))


def test_the_peak_cap_counts_the_household():
    plan = solve(job([0.3] * 3, car(20), peak_w=8000, household_w=[1100, 4000, 9000]))
    assert plan.cars[0].current_a == pytest.approx((10, 0, 0))


def test_the_battery_shaves_a_household_peak():
    site = job([0.3] * 2, battery=battery(wear_eur_per_kwh=0.1), peak_w=5000, household_w=[0, 7000])
    assert solve(site).grid_w == pytest.approx((2000, 5000))


def test_one_phase_is_used_where_three_do_not_fit():
    (planned,) = solve(job([0.3] * 2, car(20, switch_phases=True), limit_w=[2300, None])).cars
    assert (planned.phases, planned.current_a) == ((1, 3), pytest.approx((10, 16)))


@pytest.mark.parametrize(("dear", "wear", "cycles"), [(0.3, 0, True), (0.24, 0, False), (0.3, 0.06, False)])
def test_the_battery_cycles_only_if_that_pays_for_losses_and_wear(dear, wear, cycles):
    store = battery(charge_efficiency=0.9, discharge_efficiency=0.9, wear_eur_per_kwh=wear)
    plan = solve(job([0.2, dear], battery=store, household_w=1620))
    assert plan.battery.power_w == pytest.approx((2000, -1620) if cycles else (0, 0))


def test_the_battery_keeps_its_reserve():
    plan = solve(job([0.3] * 4, battery=battery(stored_kwh=3, reserve_kwh=2, final_kwh=0), household_w=4000))
    assert plan.battery.stored_kwh[-1] == pytest.approx(2)


@pytest.mark.parametrize(("to_cars", "power_w"), [(False, -500), (True, -4000)])
def test_the_battery_feeds_a_car_only_by_permission(to_cars, power_w):
    store = battery(stored_kwh=10, final_kwh=0, to_cars=to_cars)
    assert solve(job([0.3], car(2), battery=store, household_w=500)).battery.power_w == (power_w,)


def test_a_full_battery_does_not_burn_energy_at_negative_prices():
    store = battery(stored_kwh=10, charge_efficiency=0.8, discharge_efficiency=0.8)
    plan = solve(job([-0.5, -0.5], battery=store, household_w=640))
    assert plan.battery.power_w == pytest.approx((-640, 1000))


@pytest.mark.parametrize("feed_in", [(0.08, 0.08, 0.08), (0.5, -0.1, 0.3), (-0.3, 0.2, 0)])
@pytest.mark.parametrize("prices", [(0.3, 0.2, 0.4), (-0.1, 0.3, -0.2)])
def test_a_battery_beside_pv_is_as_cheap_as_the_best_of_all_whole_kilowatts(prices, feed_in):
    base_kw, best_eur = (-5, 1, -1), 1e9
    for flows in itertools.product(range(-2, 3), repeat=3):
        nets = [base + flow for base, flow in zip(base_kw, flows, strict=True)]
        stored = list(itertools.accumulate(flows, initial=1))
        allowed = all(flow >= 0 or net >= -3 for flow, net in zip(flows, nets, strict=True))
        if allowed and min(stored) >= 0 and max(stored) <= 3 and stored[-1] >= 1:
            bill = (max(-3, net) * (prices if net > 0 else feed_in)[t] for t, net in enumerate(nets))
            best_eur = min(best_eur, sum(bill))
    store = battery(capacity_kwh=3, stored_kwh=1, max_charge_w=2000, max_discharge_w=2000, to_grid=True)
    sun = {"pv_w": [6000, 0, 2000], "household_w": 1000, "feed_in_limit_w": 3000}
    plan = solve(job(prices, slot_minutes=60, battery=store, feed_in_eur_per_kwh=feed_in, **sun))
    assert plan.cost_eur == pytest.approx(best_eur, abs=1e-4)


@pytest.mark.parametrize(("feed_in", "slots"), [(0.08, [1]), (0.25, [0])])
def test_own_power_costs_what_feeding_it_in_would_earn(feed_in, slots):
    plan = solve(job([0.2, 0.4], car(2), pv_w=[0, 9000], feed_in_eur_per_kwh=feed_in))
    assert running(plan.cars[0].current_a) == slots


def test_pv_is_curtailed_at_the_feed_in_limit_and_when_feeding_in_costs_money():
    plan = solve(
        job([0.3] * 2, pv_w=5000, feed_in_limit_w=3000, feed_in_eur_per_kwh=[0.1, -0.1], curtail_pv=True)
    )
    assert (plan.grid_w, plan.curtailed_w, plan.cost_eur) == ((-3000, 0), (2000, 5000), -0.075)


def test_a_solar_car_takes_its_minimum_and_then_only_the_surplus():
    wish = car(20, mode="solar", min_energy_kwh=1.38, switch_phases=True)
    (planned,) = solve(job([0.3, -0.1, 0.3, 0.3], wish, pv_w=[0, 1500, 2800, 7400], household_w=500)).cars
    assert planned.current_a == pytest.approx((8, 0, 10, 10))
    assert planned.phases == (3, 0, 1, 3)


def day_of(pump, prices, **fields):
    return solve(job(prices, start=MIDNIGHT, slot_minutes=180, loads=[pump], **fields)).loads[0]


PRICES = [0.1, 0.5, 0.4, 0.2, 0.5, 0.5, 0.3, 0.5]


def test_a_load_takes_its_cheapest_slots_each_day_and_no_more():
    assert running(day_of(load(12), PRICES + [-price for price in range(1, 9)]).running) == [0, 3, 14, 15]


def test_a_load_keeps_its_shortest_run():
    assert running(day_of(load(12, min_run_minutes=360), [0.15, *PRICES[1:]]).running) == [2, 3]


def test_a_load_keeps_its_longest_pause():
    assert running(day_of(load(6, max_pause_minutes=360), PRICES).running) == [2, 5]


def test_a_limit_beats_a_load_and_the_plan_says_so():
    planned = day_of(load(12, max_pause_minutes=360), PRICES, grid_limit_w=[None] + [0] * 7)
    assert (planned.shortfall_kwh, planned.overlong_pause_minutes) == (6, 900)


def test_a_day_of_25_hours_has_one_need():
    plan = solve(job([0.3] * 100, start="2026-10-25T00:00+02:00", loads=[load(10)]))
    assert sum(plan.loads[0].running) == 20


@pytest.mark.parametrize(("forecast", "slots"), [(0.295, [0]), (0.28, [1])])
def test_a_forecast_must_be_clearly_cheaper(forecast, slots):
    assert running(solve(job([0.3, forecast], car(2), known_slots=1)).cars[0].current_a) == slots


def test_a_schedule_beats_the_price_but_no_limit_and_no_wish():
    assert solve(job([0.1, 0.5], car(FULL_KWH), schedule_w=[None, 5000])).grid_w == pytest.approx(
        (6040, 5000)
    )
    limited = job([0.1, 0.5], car(FULL_KWH), schedule_w=[0, 11000], grid_limit_w=[None, 4200])
    assert solve(limited).grid_w == pytest.approx((6840, 4200))


def test_at_flat_prices_the_battery_acts_as_early_as_it_can():
    stored = battery(capacity_kwh=1, stored_kwh=0.5, final_kwh=0)
    emptying = solve(job([0.3] * 8, battery=stored, household_w=1000))
    filling = solve(job([0.3] * 8, battery=stored | {"final_kwh": 1}, pv_w=1000, feed_in_eur_per_kwh=0.08))
    assert running(emptying.battery.power_w) == running(filling.battery.power_w) == [0, 1]
