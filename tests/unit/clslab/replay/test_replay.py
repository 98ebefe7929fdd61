import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from clscore.errors import InputError
from clscore.market.calendar import DAY, day_start
from clscore.market.canonical import format_csv
from clscore.market.series import PriceSeries
from clscore.times import BERLIN
from clslab.demo.prices import generated_day, published
from clslab.replay.box import BoxController
from clslab.replay.charges import ChargeFile, Recorded, Stay, read_charges, spread_over
from clslab.replay.engine import SiteRun
from clslab.replay.market import Market
from clslab.replay.report import report_html
from clslab.replay.study import each_alone, garage
from tests.support import run_here

MONDAY = date(2026, 1, 12)
FULL_KW = 11.04


def local(day, hour, minute=0):
    return datetime(2026, 1, day, hour, minute, tzinfo=BERLIN).astimezone(UTC)


def wall(text):
    return datetime.fromisoformat(text)


def market_of(price, kind=Market):
    """Four weeks up to Sunday 18 January; `price` takes the day and the hour. Totals, so nothing is added."""
    days = [MONDAY + n * DAY for n in range(-21, 7)]
    prices = [float(price(day, slot // 4)) for day in days for slot in range(96)]
    return kind(PriceSeries.from_quarter_hours(day_start(days[0]), np.array(prices)), retail=True)


def cheap_at_three(day, hour):
    return {3: 100, 4: 200}.get(hour, 400)


def boxed(market, stay):
    run = SiteRun([stay], BoxController.of(["bay-1"], market), market)
    run.run_until(run.end)
    return run.cars[0]


def test_costs_of_one_night_worked_out_by_hand():
    night = Recorded(wall("2019-01-14 18:00"), wall("2019-01-15 07:00"), 1.5 * FULL_KW, "")
    too_short = Recorded(wall("2019-01-16 10:00"), wall("2019-01-16 11:00"), 2 * FULL_KW, "")
    study = each_alone(market_of(cheap_at_three), ChargeFile([night, too_short]), 10, 2026)
    costs = {strategy: cars[0].cost_eur / FULL_KW for strategy, cars in study.cars.items()}
    assert costs == pytest.approx({"at-once": 0.6, "cheapest-slots": 0.2, "planner": 0.2, "hindsight": 0.2})
    assert [(t.missed_departures, round(t.missed_kwh, 2)) for t in study.totals.values()] == [
        (1, FULL_KW)
    ] * 4
    assert (study.totals["planner"].starts, study.needlessly_missed) == (2, 0)
    assert study.share_of_hindsight == pytest.approx(1)


def test_the_box_knows_only_what_is_published():
    def free_on_friday(day, hour):
        return 0 if day == date(2026, 1, 16) else cheap_at_three(day, hour)

    market, plain = market_of(free_on_friday), market_of(cheap_at_three)
    assert market.known_at(local(15, 12, 59)).slots == plain.known_at(local(15, 12, 59)).slots
    assert market.known_at(local(15, 13)).estimate(local(16, 9)) == 0
    assert boxed(market, Stay(local(13, 18), local(16, 12), FULL_KW)).cost_eur == pytest.approx(0.1 * FULL_KW)


@pytest.mark.parametrize(
    ("arrive_at", "charges_at"), [(local(14, 12), local(14, 3)), (local(13, 23), local(14, 1))]
)
def test_when_tomorrows_prices_are_late_the_box_estimates_them_and_replans(arrive_at, charges_at):
    class Late(Market):
        def known_at(self, now):
            return super().known_at(now if now >= arrive_at else local(13, 12))

        def next_publication(self, now):
            return arrive_at if now < arrive_at else super().next_publication(now)

    def cheaper_at_one(day, hour):
        return 50 if (day, hour) == (date(2026, 1, 14), 1) else cheap_at_three(day, hour)

    market = market_of(cheaper_at_one, Late)
    assert market.known_at(local(13, 18)).known_until(local(13, 18)) == local(14, 0)
    car = boxed(market, Stay(local(13, 18), local(14, 7), FULL_KW))
    assert (car.flows[0].start, car.is_missed) == (charges_at, False)


def test_a_garage_keeps_to_its_fuse_and_the_box_serves_all_cheaply():
    cars = [
        Recorded(wall(f"2019-01-14 2{n}:00"), wall("2019-01-15 04:00"), FULL_KW, "<i>Yard</i>")
        for n in range(3)
    ]
    study = garage(market_of(cheap_at_three), ChargeFile(cars), "<i>yard</i>", 16, 1, 2026)
    for served in study.cars.values():
        flows = [flow for car in served for flow in car.flows]
        assert max(sum(f.kw for f in flows if f.start <= at.start < f.end) for at in flows) <= FULL_KW + 1e-6
    totals = study.totals
    assert totals["planner"].cost_eur == pytest.approx((0.1 + 0.4 + 0.4) * FULL_KW, rel=1e-3)
    assert totals["earliest-departure"].cost_eur == pytest.approx(1.2 * FULL_KW)
    assert (totals["planner"].missed_departures, totals["cheapest-slots"].missed_departures) == (0, 3)
    assert "garage &lt;i&gt;Yard" in report_html(study, "prices", "charges")


def test_a_car_that_takes_a_wallbox_as_another_leaves_it_gets_its_own_charge():
    market = market_of(cheap_at_three)
    stays = [Stay(local(13, 18), local(14, 7), FULL_KW), Stay(local(14, 7), local(15, 7), FULL_KW / 2)]
    run = SiteRun(stays, BoxController.of(["bay-1"], market), market)
    run.run_until(run.end)
    assert [car.cost_eur / FULL_KW for car in run.cars] == pytest.approx([0.1, 0.05], rel=1e-3)
    assert run.garage.wallboxes["bay-1"].meter_wh == pytest.approx(1000 + 1500 * FULL_KW, rel=1e-3)


def test_charges_keep_weekday_clock_time_and_season():
    charge = Recorded(wall("2019-10-26 22:00"), wall("2019-10-27 07:00"), 5, "")
    (stay,) = spread_over([charge], date(2025, 1, 2), 52)
    assert f"{stay.arrival.astimezone(BERLIN):%a %d %b %H:%M}" == "Sat 18 Oct 22:00"
    assert stay.departure - stay.arrival == timedelta(hours=9)


CHARGES = """site;arrival;departure;energy_kwh
A;2019-11-28 19:08:00;2019-11-29 08:20:00;19,96
A;2019-11-29 17:00:00;NA;3,5
B;2019-11-30 09:30:00;2019-12-01 16:00:00;30,25
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("19,96", "19960", "line 2: the energy must be in kWh"),
        ("2019-11-30 09:30:00", "soon", "line 4: arrival"),
        ("energy_kwh", "power", "line 1: needs a column energy_session or energy_kwh"),
    ],
)
def test_a_wrong_charge_file_names_the_line(tmp_path, old, new, message):
    (tmp_path / "charges.csv").write_text(CHARGES.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_charges(tmp_path / "charges.csv")


def test_the_command_shows_progress_and_writes_a_report_that_needs_nothing_else(tmp_path):
    prices, charges, report = (tmp_path / name for name in ("prices.csv", "charges.csv", "report.html"))
    prices.write_text(format_csv(published(generated_day, MONDAY)))
    charges.write_text(CHARGES)
    result = run_here(
        "clslab", "replay", "--prices", prices, "--charges", charges, "--report", report, "--json"
    )
    figures = json.loads(result.stdout)
    assert (figures["charges"], figures["left_out"]) == (2, {"without a time or energy": 1})
    costs = {strategy: totals["cost_eur"] for strategy, totals in figures["strategies"].items()}
    assert costs["hindsight"] <= costs["planner"] < costs["at-once"]
    assert "Replaying: 50 %" in result.stderr
    page = report.read_text()
    assert f"{costs['planner']:.2f} €" in page
    assert "<svg" in page and "http" not in page and "src=" not in page
