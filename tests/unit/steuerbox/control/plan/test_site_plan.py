"""One plan for the whole site, the meter between plans, and what the box offers a market."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

import pytest

from clscore.messages.flexibility import MarketSchedule, PvForecast
from steuerbox.control.charging.costs import expected_saving_eur, saving_eur
from steuerbox.control.estimation.forecast import History, Profiles
from steuerbox.control.plan.offers import offers_of
from steuerbox.model.charge_requests import DefaultRequest
from steuerbox.runtime.reports import Reports
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox
from tests.rigs.virtual_home import HEAT_PUMP, VirtualHome, plugged
from tests.rigs.virtual_site import START, minutes


def test_a_solar_car_follows_the_surplus_and_rides_out_short_clouds():
    home = VirtualHome([300])
    home.wish(mode="solar")
    home.run(120)
    assert home.cap() == (0, "solar-waiting")
    for sun_w, seconds in [(7590, 30), (0, 120)] * 3:
        home.sun_w = sun_w
        home.run(seconds)
    assert home.cars["garage"].starts == 0
    for sun_w, seconds in [(0, 100), (7590, 120)] * 4:
        home.sun_w = sun_w
        home.run(seconds)
    assert (home.cap(), home.cars["garage"].starts) == ((10, "solar"), 1)
    home.sun_w = 0
    home.run(200)
    assert home.cap() == (0, "solar-waiting")


def test_a_small_surplus_is_taken_on_one_phase_and_costs_the_feed_in_price():
    home = VirtualHome([300], chargers={"garage": {"phase_switching": True}})
    home.sun_w = 690 + 2300
    home.run(60)
    home.wish(mode="solar")
    home.run(600)
    assert home.cars["garage"].drawn_a == (10, 0, 0)
    assert home.charge().cost_eur == pytest.approx(home.charge().energy_wh / 1000 * 0.08)


def test_sun_that_the_plan_did_not_expect_goes_to_a_waiting_car():
    home = VirtualHome([300] * 8 + [200])
    home.wish(mode="cost", target_range_km=100, departure=minutes(600))
    assert home.cap() == (0, "plan-waiting")
    home.sun_w = 7590
    home.run(120)
    assert home.cap() == (10, "solar")


def test_the_backends_pv_forecast_makes_a_car_wait_for_the_sun():
    home = VirtualHome([200] * 8 + [300])
    home.pv_forecast = PvForecast(issued_at=START, start=minutes(180), power_w=[9000] * 4)
    home.wish(mode="cost", target_range_km=30, departure=minutes(300))
    assert (home.cap(), home.decision.caps["garage"].until) == ((0, "plan-waiting"), minutes(180))


@pytest.mark.parametrize(("may_feed_cars", "battery_w"), [(False, -650), (True, -5000)])
def test_the_battery_empties_into_a_car_only_if_the_owner_allows_it(may_feed_cars, battery_w):
    home = plugged(VirtualHome(battery={"may_feed_cars": may_feed_cars}))
    home.wallbox_lag_s = 30
    assert min(home.battery_w for _ in range(20) if home.run(5)) == battery_w
    assert home.battery_w == battery_w


def test_the_battery_fills_while_power_is_cheap_waits_and_serves_the_dear_hours():
    home = VirtualHome([50, 550, 600, 600, 40], battery={"max_charge_w": 1200}, stored_wh=1000)
    home.run(60, 30)
    seen = []
    for _ in range(3):
        seen.append((round(home.battery_w), home.decision.explanations["battery", "battery"].reason))
        home.run(900, 30)
    assert seen[:2] == [(1200, "plan-charging"), (0, "plan-waiting")]
    assert seen[2][0] < -300


def test_with_flat_prices_the_battery_serves_the_house_down_to_its_reserve():
    home = VirtualHome([300], battery={}, stored_wh=1200)
    home.run(300, 30)
    assert home.grid_w == pytest.approx(0, abs=1)
    home.run(1500, 30)
    assert (home.battery_w, home.stored_wh) == pytest.approx((0, 1000), abs=25)


def test_a_heat_pump_runs_in_the_cheap_hours_but_never_rests_too_long():
    pump = HEAT_PUMP | {"rated_w": 3000, "daily_kwh": 18, "longest_pause_s": 3600}
    home = VirtualHome([500] * 10 + [100] * 10 + [300], outputs={"pump": pump}, meter=False)
    ran = "".join("-#"[home.steps["pump"] != "off"] for _ in range(14) if home.run(900, 180))
    assert "-----" not in ran
    assert ran[:10].count("#") <= 3 and ran[10:].count("#") >= 1


def test_two_cars_are_planned_under_one_fuse_and_both_are_ready():
    home = VirtualHome([300, 10, 20, 300, 300], chargers={"a": {}, "b": {}}, fuse_a=17)
    for name in "ab":
        home.wish(name, mode="cost", target_range_km=13, departure=minutes(75))
    assert max(home.run(75 * 60, 15)) <= 17.01
    assert [home.cap(name)[1] for name in "ab"] == ["target-reached"] * 2
    assert home.charge("a").cost_eur + home.charge("b").cost_eur < 5.2 * 0.03


def test_house_and_pv_are_learned_for_each_quarter_hour():
    history = History()
    for step in range(3 * 96 * 3):
        now = START + timedelta(minutes=5 * step)
        history = history.advanced(2000 if now.hour == 17 else 100, 4000 * (now.hour == 11), now, 300)
    monday = datetime(2026, 3, 16, tzinfo=UTC)
    assert [history.profiles.house_w(monday.replace(hour=hour)) for hour in (16, 17)] == [100, 2000]
    assert [history.profiles.pv_w(monday.replace(hour=hour), 9000, None) for hour in (10, 11)] == [0, 4000]


def test_without_history_a_year_has_usual_sums():
    year = [datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=hours) for hours in range(8760)]
    assert 3000 < sum(map(Profiles().house_w, year)) / 1000 < 4000
    assert 800 < sum(Profiles().pv_w(hour, 1000, None) for hour in year) / 1000 < 1050


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (datetime(2026, 3, 26, 17, tzinfo=UTC), datetime(2026, 3, 27, 8, tzinfo=UTC)),
        (datetime(2026, 3, 27, 17, tzinfo=UTC), datetime(2026, 3, 30, 4, 30, tzinfo=UTC)),
    ],
)
def test_weekly_departures_skip_free_days_and_follow_the_clock_change(now, expected):
    assert DefaultRequest(weekly={"mon": time(6, 30), "fri": time(9)}).next_departure(now) == expected


def test_a_target_in_percent_counts_the_charging_losses():
    home = VirtualHome(meter=False)
    home.wish(mode="fast", soc_percent=70, target_percent=80)
    home.run(2400, 10)
    assert (home.cap()[1], home.charge().energy_wh) == ("target-reached", pytest.approx(6000, abs=31))


def test_the_saving_is_against_the_same_energy_at_once():
    home = VirtualHome([400, 400, 100, 400], meter=False)
    home.wish(mode="cost", target_range_km=13.8, departure=minutes(60))
    schedule = home.state.schedule
    expected = expected_saving_eur(schedule.cars["garage"], home.charge(), schedule, home.prices, home.now)
    home.run(3600, 30)
    assert (expected, saving_eur(home.charge(), home.prices)) == pytest.approx((2.76 * 0.3,) * 2, abs=0.01)


def test_a_wild_price_or_reading_does_not_stop_the_cycle():
    home = VirtualHome([1e6, -1e6, 300])
    home.house_a = [1e9] * 3
    home.run(5)
    assert plugged(home).cap() == (16, "fast")


def test_what_was_learned_outlasts_a_restart(tmp_path):
    home = VirtualHome()
    home.state, home.house_a = (
        replace(home.state, estimate=replace(home.state.estimate, history=History())),
        [2, 2, 2],
    )
    home.run(960, 60)
    with closing(Database(tmp_path / "box.sqlite")) as database:
        ControlStore(database, Outbox(database)).save(home.state, home.snapshot())
        assert (
            ControlStore(database, Outbox(database)).load().estimate.history.profiles.house_w(START) == 1380
        )


def market_home(kind):
    prices = [300, 200, 320, 210, 330, 340, 220, 350]
    home = VirtualHome(
        prices, battery={} if kind == "battery" else None, chargers={"a": {}, "b": {}}, fuse_a=25
    )
    home.wish("a", mode="cost", target_range_km=25, departure=minutes(120))
    if kind == "cars":
        home.wish("b", mode="cost", min_range_km=5, target_range_km=20, departure=minutes(105))
    return home


@pytest.mark.parametrize("kind", ["cars", "battery"])
@pytest.mark.parametrize("direction", ["up", "down"])
def test_whatever_is_offered_is_delivered_and_every_car_is_still_ready(kind, direction):
    report = offers_of(market_home(kind).state.schedule)
    offers, sign = getattr(report, direction), 1 if direction == "up" else -1
    offered = [slot for slot in range(5 if kind == "cars" else 2) if offers.power_w[slot]]
    assert offered
    for first in offered:
        home, block = market_home(kind), range(first, first + offers.slots[first])
        target_w = [report.planned_w[slot] + sign * offers.power_w[first] for slot in block]
        home.market = MarketSchedule(issued_at=START, start=minutes(15 * first), target_w=target_w)
        home.cycle()
        assert offers_of(home.state.schedule).schedule_issued_at == START
        assert max(home.run(max(120, 15 * block.stop) * 60, 30)) <= 25.01
        moved_w = [sign * (home.imported_wh[slot] * 4 - report.planned_w[slot]) for slot in block]
        assert min(moved_w) >= 0.95 * offers.power_w[first] - 100, (first, moved_w)
        assert all(
            point.charge is None or point.charge.missing_wh < 100
            for point in home.state.charge_points.values()
        )


def test_a_market_schedule_yields_to_the_customers_wish():
    home = VirtualHome([300])
    home.market = MarketSchedule(issued_at=START, start=START, target_w=[0] * 4)
    home.wish(mode="cost", target_range_km=40, departure=minutes(60))
    home.run(3600, 30)
    assert home.charge().missing_wh < 100


def test_a_car_that_is_not_there_is_not_offered():
    home = VirtualHome([300, 200, 300], meter=False)
    home.wish(mode="cost", target_range_km=10, departure=minutes(60))
    assert any(offers_of(home.state.schedule).up.power_w)
    charge = home.charge()
    home.report(plugged=False)
    home.state = replace(
        home.state, charge_points={"garage": replace(home.state.charge_points["garage"], charge=charge)}
    )
    home.cycle()
    assert not any(offers_of(home.state.schedule).up.power_w)


def test_a_restless_day_of_reports_leaves_most_of_the_gateways_budget():
    home = market_home("battery")
    reports, offers, sent, sent_bytes = Reports(home.site), offers_of(home.state.schedule), {}, 0
    snapshot = home.snapshot()
    for second in range(0, 86_400, 60):
        power_w = 4200 + second * 37 % 6000
        readings = {name: replace(each, power_w=power_w) for name, each in snapshot.chargers.items()}
        estimate = replace(home.state.estimate, flows=replace(home.decision.flows, grid_w=power_w))
        decision = replace(home.decision, state=replace(home.state, estimate=estimate))
        offers = offers.model_copy(update={"at": minutes(second / 60), "planned_w": [power_w] * 96})
        for report in reports.of(replace(snapshot, monotonic_s=second, chargers=readings), decision, offers):
            if sent.get(report.topic) != report.change_key:
                sent[report.topic] = report.change_key
                sent_bytes += len(report.message().encode())
    assert 100_000 < sent_bytes < 600_000
