from decimal import Decimal

import pytest

from steuerbox.model.charge_requests import DefaultRequest
from tests.rigs.virtual_site import VirtualSite, light, minutes

# 16 A on three phases add 2.76 kWh, or 13.8 km, in a quarter-hour.
SLOT_KM = 13.8


def test_a_lone_cheap_quarter_hour_runs_as_shown_even_with_late_cycles():
    site = VirtualSite([300, 300, 10, 300, 300, 20, 300, 300])
    site.wish(mode="cost", target_range_km=2 * SLOT_KM, departure=minutes(120))
    assert site.decision.caps["garage"].until == minutes(30)
    seen = []
    for slot in range(8):
        site.run_until(minutes(slot * 15 + 7), step_s=7)
        seen.append(site.cap()[0])
    assert seen == [0, 0, 16, 0, 0, 16, 0, 0]
    assert site.cap()[1] == "target-reached"
    assert site.charge().cost_eur == pytest.approx(2.76 * 0.01 + 2.76 * 0.02, abs=0.02)
    assert site.plans == 3  # the default charge on plugging in, the wish, and its end


def test_the_most_negative_price_wins_over_zero_and_less_negative_ones():
    site = VirtualSite([0, -10, -400, -20])
    site.wish(mode="cost", target_range_km=SLOT_KM, departure=minutes(60))
    assert site.cap() == (0, "plan-waiting")
    assert site.decision.caps["garage"].until == minutes(30)


def test_the_minimum_range_is_charged_at_once_whatever_it_costs():
    site = VirtualSite([900, 900, 10, 10])
    site.wish(mode="cost", min_range_km=SLOT_KM, target_range_km=2 * SLOT_KM, departure=minutes(60))
    assert site.cap() == (16, "minimum-range")
    site.run_until(minutes(20))
    assert site.cap() == (0, "plan-waiting")


def test_new_prices_move_the_plan():
    site = VirtualSite([300, 300, 300, 10])
    site.wish(mode="cost", target_range_km=SLOT_KM, departure=minutes(60))
    site.set_prices([300, 10, 300, 300])
    site.cycle()
    assert site.decision.caps["garage"].until == minutes(15)


def test_a_stop_announced_for_later_brings_the_charge_forward():
    site = VirtualSite([300, 200, 10, 10])
    site.wish(mode="cost", target_range_km=SLOT_KM, departure=minutes(60))
    site.command(light(1, "red", start=minutes(30), until=minutes(60)))
    site.run_until(minutes(31))
    assert site.cap() == (0, "target-reached")


def test_a_car_slower_than_listed_is_still_ready():
    site = VirtualSite([10, *[300] * 10, 20])
    site.car_phases = 1
    site.wish(mode="cost", target_range_km=2 * SLOT_KM, departure=minutes(180))
    site.run_until(minutes(181))
    assert site.cap() == (0, "target-reached")


def test_an_impossible_wish_shows_its_shortfall_and_goes_on_after_the_departure():
    site = VirtualSite([100] * 8)
    site.wish(mode="cost", target_range_km=3 * SLOT_KM, departure=minutes(30))
    assert site.state.schedule.cars["garage"].shortfall_wh == pytest.approx(2760)
    site.run_until(minutes(31))
    assert site.cap() == (16, "overdue")


def test_without_prices_the_car_charges_at_once_and_the_cost_is_unknown():
    site = VirtualSite()
    site.wish(mode="cost", target_range_km=100, departure=minutes(600))
    site.run_until(minutes(1))
    assert site.cap() == (16, "no-prices")
    assert site.charge().cost_eur is None


@pytest.mark.parametrize(
    ("default", "expected"),
    [
        (DefaultRequest(), (16, "fast")),
        (DefaultRequest(automatic=False), (0, "no-wish")),
        (DefaultRequest(mode="cost", target_range_km=SLOT_KM), (0, "plan-waiting")),
    ],
)
def test_a_car_without_a_wish_follows_the_default(default, expected):
    site = VirtualSite([300] * 10 + [10] + [300] * 60)
    site.default_request = default
    site.report(plugged=True)
    assert site.cap() == expected


def test_unplugging_ends_the_charge_but_a_silent_wallbox_does_not():
    site = VirtualSite()
    site.report(plugged=True)
    site.report(online=False, plugged=None, problem="no answer")
    assert site.charge() is not None
    site.report(online=True, plugged=False, problem=None)
    assert (site.charge(), site.cap()) == (None, (0, "no-car"))


@pytest.mark.parametrize("meter_wh", [0, 939_000])
def test_a_counter_that_resets_or_jumps_books_nothing(meter_wh):
    site = VirtualSite()
    site.report(plugged=True)
    site.report(meter_wh=Decimal(meter_wh))
    site.report(meter_wh=Decimal(meter_wh + 20))
    assert site.charge().energy_wh == 20
