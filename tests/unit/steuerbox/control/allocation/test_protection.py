"""The fuse on every phase, and devices that sleep, lag, refuse or fall silent."""

from decimal import Decimal

import pytest
from pydantic import ValidationError

from steuerbox.config.box import BoxConfig
from steuerbox.model.site import Site
from tests.rigs.channel import box_settings
from tests.rigs.virtual_home import HEAT_PUMP, VirtualHome, plugged
from tests.rigs.virtual_site import VEHICLE, VirtualSite, minutes


def test_the_fullest_phase_limits_a_three_phase_car_and_the_room_returns():
    home = plugged(VirtualHome(fuse_a=25))
    home.run(60)
    home.house_a = [1, 15, 1]
    assert max(home.run(60)[1:]) <= 25
    assert home.cap() == (10, "fuse")
    home.house_a = [1, 1, 1]
    home.run(60)
    assert (home.cap(), home.cars["garage"].starts) == ((16, "fast"), 1)


@pytest.mark.parametrize(("rotation", "expected_a"), [("L1L2L3", 9.5), ("L2L3L1", 16)])
def test_one_phase_cars_share_only_the_phase_that_they_are_wired_to(rotation, expected_a):
    home = VirtualHome(chargers={"a": {}, "b": {"rotation": rotation}}, fuse_a=20)
    for car in home.cars.values():
        car.phases = 1
    assert max(plugged(home).run(180)) <= 20
    assert [home.cap(name)[0] for name in "ab"] == [expected_a] * 2


@pytest.mark.parametrize(("wallbox_lag_s", "meter_lag_s"), [(30, 0), (0, 30), (30, 10)])
def test_readings_of_different_age_neither_toggle_the_contactor_nor_overload(wallbox_lag_s, meter_lag_s):
    home = VirtualHome(fuse_a=16)
    home.wallbox_lag_s, home.meter_lag_s = wallbox_lag_s, meter_lag_s
    assert max(plugged(home).run(300)) <= 16
    assert (home.cap(), home.cars["garage"].starts) == ((15, "fuse"), 1)
    home.house_a = [7, 1, 1]
    assert max(home.run(300)[1 + meter_lag_s // 5 :]) <= 16
    assert (home.cap(), home.cars["garage"].starts) == ((9, "fuse"), 1)


def test_a_car_that_the_house_has_pushed_out_rests_before_it_starts_again():
    home = plugged(VirtualHome(fuse_a=16))
    home.run(20)
    home.house_a = [12, 1, 1]
    home.run(10)
    home.house_a = [1, 1, 1]
    home.run(100)
    assert home.cap() == (0, "fuse")
    home.run(30)
    assert home.cap() == (15, "fuse")


def test_a_meter_without_phases_puts_the_house_on_the_worst_one():
    home = VirtualHome(fuse_a=20)
    home.meter_has_phases, home.house_a = False, [0, 10, 0]
    home.run(60)
    assert max(plugged(home).run(120)) <= 20
    assert home.cap() == (10, "fuse")


def test_without_its_meter_the_box_falls_to_the_failsafe_current_and_comes_back():
    home = plugged(VirtualHome(fuse_a=25))
    home.meter_is_silent = True
    home.run(10)
    assert home.cap() == (6, "no-meter")
    home.meter_is_silent = False
    home.run(10)
    assert home.cap() == (16, "fast")


def test_a_load_is_shed_only_when_stopping_the_cars_is_not_enough():
    home = plugged(VirtualHome(outputs={"pump": HEAT_PUMP}, fuse_a=25))
    home.house_a = [14, 1, 1]
    home.run(60)
    assert (home.cap(), home.steps["pump"]) == ((0, "fuse"), "dim")
    home.run(300)
    assert (home.cap(), home.steps["pump"]) == ((0, "fuse"), "free")
    home.house_a = [20, 1, 1]
    assert max(home.run(240)[1:]) <= 25
    assert home.steps["pump"] == "off"


def test_a_peak_cap_holds_at_the_meter():
    home = plugged(VirtualHome(peak_w=7590))
    home.run(30)
    assert (home.cap(), home.grid_w) == ((10, "peak"), pytest.approx(7590, abs=1))


def test_a_wallbox_that_refuses_its_limit_counts_at_full_power():
    home = plugged(VirtualHome(chargers={"a": {}, "b": {}}, fuse_a=25))
    home.run(30)
    home.report("a", refused=True, problem="refuses the profile")
    home.run(90)
    assert (home.cap("a")[1], home.cap("b")) == ("refused", (8, "fuse"))


@pytest.mark.parametrize(("rotation", "error"), [("L1L2L3", "12 A on L1"), ("L2L3L1", None)])
def test_failsafe_currents_must_fit_the_fuse_on_each_phase(pki, rotation, error):
    chargers = {
        "a": {"driver": "keba-udp", "address": "127.0.0.2", "phases": 1},
        "b": {"driver": "keba-udp", "address": "127.0.0.3", "phases": 1, "rotation": rotation},
    }
    sections = {
        "channel": box_settings(pki, "127.0.0.1:1"),
        "uplink": {"secret": "s"},
        "site": {"fuse_a": 10},
    }
    if error:
        with pytest.raises(ValidationError, match=error):
            BoxConfig(version=1, id="box", chargers=chargers, **sections)
    else:
        assert len(Site.of(BoxConfig(version=1, id="box", chargers=chargers, **sections)).chargers) == 2


def test_a_sleeping_car_is_woken_and_the_wake_up_is_no_unplugging():
    home = VirtualHome()
    home.cars["garage"].sleeps_through = 2
    charge = plugged(home).charge()
    home.run(75)
    assert home.cap() == (0, "waking")
    home.report(plugged=False)
    home.report(plugged=True)
    home.run(200)
    assert (home.cap(), home.charge().id) == ((16, "fast"), charge.id)
    assert home.charge().energy_wh > 0


def test_a_car_that_never_wakes_is_reported_and_leaves_its_share_to_the_other():
    home = VirtualHome(chargers={"a": {}, "b": {}}, fuse_a=24)
    home.cars["a"].sleeps_through = 10
    plugged(home).run(900)
    assert home.cars["a"].sleeps_through == 7
    assert home.state.charge_points["a"].car.rest.name == "ASLEEP"
    assert (home.cap("a"), home.cap("b")[0]) == ((7, "car-asleep"), 16)
    assert list(home.state.schedule.cars) == ["b"]


def test_a_full_car_is_not_woken():
    home = plugged(VirtualHome())
    home.run(60)
    home.cars["garage"].is_full = True
    seen = {home.cap() for _ in range(60) if home.run(10)}
    assert seen == {(16, "fast"), (16, "car-full")}


def test_a_car_that_must_not_pause_charges_in_one_run_from_plugging_in():
    home = VirtualHome([300, 300, 300, 10, 300, 10, 300, 300], meter=False)
    car = VEHICLE.model_copy(update={"never_pause": True})
    home.wish(car=car, mode="cost", target_range_km=40, departure=minutes(120))
    home.run(60)
    assert home.cap()[0] >= 6
    home.run(7200, 60)
    assert (home.cap()[1], home.cars["garage"].starts) == ("target-reached", 1)


@pytest.mark.parametrize(
    ("counter_wh", "booked_wh"),
    [
        ([None, 939_000, 939_020], 20),  # unknown at first
        ([900, 0, 910, 920], 20),  # a wrong reading
        ([900, 910, 0, 10], 20),  # a reset
        ([900, 900, 3600], 2700),  # a station that reports once a quarter-hour
    ],
)
def test_only_what_a_counter_can_really_have_counted_is_booked(counter_wh, booked_wh):
    site = VirtualSite()
    site.state = type(site.state)()
    for wh in counter_wh:
        site.report(plugged=True, meter_wh=None if wh is None else Decimal(wh))
    assert site.charge().energy_wh == booked_wh
