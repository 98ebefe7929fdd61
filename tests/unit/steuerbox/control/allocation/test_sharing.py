"""A grid limit shared among cars, heat pump and battery; and limits on feeding in."""

import random

import pytest

from steuerbox.config.grid import GridTerms
from tests.rigs.virtual_home import HEAT_PUMP, VirtualHome, function, plugged
from tests.rigs.virtual_site import light, minutes


def limited(home, limit_w, seconds=120):
    home.command(light(1, "yellow", limit_w=limit_w))
    home.run(seconds)
    return home


@pytest.mark.parametrize(("sun_w", "house_w", "cars_w"), [(5000, 1500, 11_060), (0, 3000, 7560)])
def test_local_generation_adds_to_the_limit_and_the_household_is_never_limited(sun_w, house_w, cars_w):
    home = plugged(VirtualHome(chargers={"a": {}, "b": {}}))
    home.sun_w, home.house_a = sun_w, [house_w / 690] * 3
    home.run(60)
    limited(home, 7560)
    assert home.decision.flows.cars_w == pytest.approx(cars_w, abs=2)
    assert home.decision.compliance["consumption"].power_w == pytest.approx(7560, abs=2)
    assert home.outcomes() == {"c1": "applied"}


def test_red_stops_everything_even_in_the_sun():
    home = plugged(
        VirtualHome(battery={}, outputs={"pump": HEAT_PUMP, "sign": {"role": "grid", "contacts": ["C"]}})
    )
    home.sun_w = 9000
    home.command(light(1, "red"))
    home.run(60)
    assert (home.cap(), home.steps, home.battery_w) == ((0, "grid-stop"), {"pump": "off", "sign": "dim"}, 0)
    home.command(light(2, "green"))
    home.run(10)
    assert (home.cap(), home.steps) == ((16, "fast"), {"pump": "free", "sign": "free"})


@pytest.mark.parametrize(
    ("priority", "level", "car_w"), [(1, "free", 4500), (0, "dim", 6300), (-1, "off", 10_500)]
)
def test_the_owners_priorities_share_a_limit_between_car_and_heat_pump(priority, level, car_w):
    home = limited(plugged(VirtualHome(outputs={"pump": HEAT_PUMP | {"priority": priority}})), 10_500)
    assert (home.steps["pump"], home.decision.flows.cars_w) == (level, pytest.approx(car_w, abs=1))


def test_a_heat_pump_that_cannot_be_stopped_is_dimmed_so_that_both_cars_charge():
    pump = HEAT_PUMP | {"coding": "sg-ready-1.1", "rated_w": 7000}
    home = plugged(VirtualHome(chargers={"a": {}, "b": {}}, outputs={"pump": pump}))
    home.run(10)
    limited(home, 13_020, seconds=15)
    assert (home.steps["pump"], home.cap("a"), home.cap("b")) == ("dim", *[(6.39, "grid-limit")] * 2)


def test_a_load_that_takes_watts_gets_its_minimum_beside_a_car_and_the_rest_without_one():
    home = limited(VirtualHome(limited={"pump": {"rated_w": 9000}}), 8400)
    assert home.limits_w == {"pump": 8400}
    plugged(home).run(30)
    assert (home.limits_w, home.cap()[0]) == ({"pump": 4200}, 6.09)


@pytest.mark.parametrize(("priority", "battery_w"), [(1, 4000), (0, 0)])
def test_a_battery_gets_its_part_of_a_limit_by_priority(priority, battery_w):
    home = VirtualHome([10, 600], battery={"priority": priority, "max_charge_w": 4000}, stored_wh=1000)
    limited(plugged(home), 9000)
    assert (home.battery_w, home.decision.flows.cars_w) == pytest.approx(
        (battery_w, 9000 - battery_w), abs=60
    )


def test_cars_that_cannot_all_have_six_amperes_take_turns():
    home = limited(plugged(VirtualHome(chargers={"a": {}, "b": {}, "c": {}}, meter=False)), 4200)
    assert sorted(home.cap(name) for name in "abc") == [(0, "turn"), (0, "turn"), (6.09, "grid-limit")]
    assert max(home.run(88 * 60, 20)) <= 7.1
    assert [home.charge(name).energy_wh for name in "abc"] == pytest.approx([2100] * 3, rel=0.07)


def test_cars_drop_to_one_phase_where_they_can_and_return():
    switching = {"phase_switching": True}
    home = plugged(VirtualHome(chargers={"a": switching, "b": switching | {"rotation": "L2L3L1"}}))
    home.run(120)
    limited(home, 4200)
    assert [car.drawn_a for car in home.cars.values()] == [(9.13, 0, 0)] * 2
    home.command(light(2, "green"))
    home.run(240)
    assert [car.drawn_a for car in home.cars.values()] == [(16, 16, 16)] * 2


def test_under_direct_control_no_device_gets_anothers_minimum():
    terms = GridTerms(8400, {"a": 4200, "b": 4200})
    home = limited(plugged(VirtualHome(chargers={"a": {}, "b": {}}, grid=terms), "a"), 8400)
    assert home.cap("a") == (6.09, "grid-limit")


def test_a_feed_in_limit_reaches_inverter_and_relays_and_the_house_keeps_its_own_power():
    home = VirtualHome(outputs={"relays": {"role": "feed-in", "contacts": ["C", "D", "E"]}})
    home.sun_w = 9000
    home.command(function(1, kind="direct", target="feed-in", level={"percent": 30}))
    home.run(60)
    assert (home.steps["relays"], home.grid_w, home.pv_w) == pytest.approx((30, -3000, 3690), abs=2)
    assert home.outcomes() == {"c1": "applied"}


def test_power_that_must_not_be_fed_in_goes_to_the_battery_and_a_solar_car():
    home = VirtualHome(battery={})
    home.sun_w = 9000
    home.run(60)
    home.command(function(1, kind="direct", target="feed-in", level={"percent": 0}))
    home.run(60)
    assert (home.grid_w, home.battery_w) == pytest.approx((0, 5000), abs=80)
    home.wish(mode="solar")
    home.run(600)
    assert (home.cap()[1], home.pv_w) == ("solar", 9000)
    assert -100 < home.grid_w < 250


def test_an_announced_limit_goes_into_the_plan_beside_the_heat_pumps_part():
    home = VirtualHome([300, 300, 10, 10], outputs={"pump": HEAT_PUMP}, meter=False)
    home.wish(mode="cost", target_range_km=20, departure=minutes(60))
    home.command(light(1, "yellow", limit_w=8400, start=minutes(30), until=minutes(60)))
    home.run(3600, 20)
    assert home.charge().missing_wh < 50


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_devices_and_events_exceeds_the_fuse_or_the_limit(seed):
    draw = random.Random(seed)
    chargers = {
        name: {
            "rotation": draw.choice(["L1L2L3", "L2L3L1", "L3L2L1"]),
            "priority": draw.choice([0, 0, 1]),
            "phase_switching": draw.random() < 0.5,
        }
        for name in "abcd"
    }
    home = VirtualHome(chargers=chargers, outputs={"pump": HEAT_PUMP}, fuse_a=35)
    home.wallbox_lag_s = draw.choice([0, 30])
    for car in home.cars.values():
        car.phases = draw.choice([1, 2, 3])
    for number in range(25):
        home.report(draw.choice("abcd"), plugged=draw.random() < 0.8)
        if draw.random() < 0.4:
            home.command(light(number, "yellow", limit_w=draw.choice([1000, 4200, 9000, 15_000, 50_000])))
        if draw.random() < 0.4:
            home.house_a, home.sun_w = [draw.uniform(0, 15) for _ in range(3)], draw.choice([0, 3000, 9000])
        home.run(30)
        for _ in range(draw.randrange(1, 12)):
            assert max(home.run(5)) <= 35.01
            steered_w = home.loads_w + sum(sum(car.drawn_a) * 230 for car in home.cars.values())
            assert min(home.grid_w, steered_w) <= (home.decision.grid.max_w or 1e9) + 1
