"""Each rule is shown to fail: a valid plan is checked against a stricter job, or is tampered with."""

import pytest

from steuerbox.planning.checker.eagerness import wasted_room
from steuerbox.planning.checker.rules import violations
from tests.rigs.planning import battery, car, job, load, solve

PRICES = [0.4, 0.1, 0.5, 0.45]
CAR, PUMP, BATTERY = car(2.76), load(12), battery(to_grid=True)
SITE = {"household_w": 500, "feed_in_eur_per_kwh": [0, 0, 0.45, 0]}


def site(wish=None, pump=None, store=None, **fields):
    devices = {"loads": [PUMP | (pump or {})], "battery": BATTERY | {"to_cars": True} | (store or {})}
    return job(PRICES, CAR | (wish or {}), **(SITE | devices | fields))


@pytest.fixture(scope="module")
def plan():
    """Car, pump and battery all draw in slot 1; the battery feeds the grid in slot 2."""
    return solve(site())


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({"limit_w": 11000}, "above limit_w"),
        ({"grid_limit_w": 17000}, "above grid_limit_w"),
        ({"peak_w": 17500}, "above peak_w"),
        ({"fuse_a": 25}, "above fuse_a on L3"),
        ({"feed_in_limit_w": 100}, "feeds the grid"),
        ({"household_w": 600}, "the meter shows"),
        ({"feed_in_eur_per_kwh": 0}, "the cost is"),
        ({"wish": {"mode": "solar"}}, "above the PV surplus"),
        ({"wish": {"max_a": 15}}, "outside min_a to max_a"),
        ({"wish": {"min_a": 17, "max_a": 20}}, "outside min_a to max_a"),
        ({"wish": {"phases": 1}}, "cannot charge on 3 phases"),
        ({"wish": car(2.76, leaves=15)}, "not there"),
        ({"wish": car(2.76, leaves=25)}, "the current delivers"),
        ({"wish": car(0)}, "already has its energy"),
        ({"wish": car(3)}, "the shortfall is"),
        ({"wish": {"min_energy_kwh": 1}}, "could be charged sooner"),
        ({"wish": {"never_pause": True}}, "it pauses"),
        ({"wish": {"name": "b"}}, "not the job's"),
        ({"pump": {"min_run_minutes": 30}}, "before min_run_minutes"),
        ({"pump": {"min_run_minutes": 10, "running": True}}, "slot 0: the run ends"),
        ({"pump": {"max_pause_minutes": 15}}, "too long"),
        ({"pump": {"energy_kwh_per_day": 20}}, "pump: the shortfall"),
        ({"store": {"max_charge_w": 3000}}, "beyond its power"),
        ({"store": {"capacity_kwh": 0.5}}, "outside reserve to capacity"),
        ({"store": {"charge_efficiency": 0.9}}, "it holds"),
        ({"store": {"from_grid": False}}, "charges from the grid"),
        ({"store": {"to_grid": False}}, "feeds the grid"),
    ],
)
def test_a_stricter_job_is_found_broken(plan, changes, finding):
    assert finding in "\n".join(violations(site(**changes), plan))


def test_a_battery_that_feeds_a_car_is_found():
    allowed, forbidden = (
        job([0.3], car(2), battery=battery(stored_kwh=5, final_kwh=0, to_cars=to_cars))
        for to_cars in (True, False)
    )
    assert violations(forbidden, solve(allowed)) == ["battery: slot 0: it feeds a car"]


def test_missing_slots_and_values_that_are_no_numbers_are_found(plan):
    assert violations(site(), plan.model_copy(update={"grid_w": ()}))
    broken = plan.cars[0].model_copy(update={"current_a": (0, float("nan"), 0, 0)})
    assert violations(site(), plan.model_copy(update={"cars": (broken,)}))


def test_room_that_a_fast_car_or_a_short_load_leaves_is_found(plan):
    assert wasted_room(site(wish={"mode": "fast"}), plan) == ["a: slot 0: it could have more"]
    assert "pump: slot 0: it could run" in wasted_room(site(pump={"energy_kwh_per_day": 20}), plan)
