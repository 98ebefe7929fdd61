import csv
from datetime import date, timedelta

import numpy as np
import pytest

from clscore.market.backtest import backtest, days_to_test
from clscore.market.calendar import DAY, day_start
from clscore.market.canonical import format_csv
from clscore.market.forecast import week_after
from clscore.market.profile import Days
from clscore.market.regression import Inputs
from clscore.market.series import PriceSeries
from clslab.demo.prices import generated_day, published
from tests.rigs.price_histories import history
from tests.rigs.real_prices import real_prices
from tests.support import run_here

LAST = date(2026, 2, 15)
MARKET = published(generated_day, LAST)


def tripled_from(series, day):
    since_s = day_start(day).timestamp()
    return PriceSeries.from_rows((s, m, cents * (3 if s >= since_s else 1)) for s, m, cents in series.rows())


def test_a_backtest_cannot_see_what_it_forecasts():
    day = LAST - 20 * DAY
    (*_, honest), (*_, tripled) = (backtest(series, [day]) for series in (MARKET, tripled_from(MARKET, day)))
    week = week_after(MARKET.between(MARKET.start, day_start(day)))
    actual = MARKET.quarter_hours(week.start, 672)
    assert honest.error == pytest.approx(abs(week.expected - actual).mean())
    assert tripled.error == pytest.approx(abs(week.expected - 3 * actual).mean())


def test_what_the_model_learns_from_holds_nothing_of_later_days():
    honest, tripled = (
        Inputs(Days.ending(each, 70)) for each in (MARKET, tripled_from(MARKET, LAST - 9 * DAY))
    )
    for part in ("values", "base", "scale"):
        assert np.array_equal(getattr(honest, part)[:60], getattr(tripled, part)[:60])
    assert not np.array_equal(honest.values[60], tripled.values[60])


def test_on_real_prices_it_beats_last_week_and_its_band_holds():
    real = real_prices()
    days = days_to_test(real, date(2025, 1, 1))
    # Each run of days shares one fit.
    first, *_, every = backtest(real, [day for n, day in enumerate(days) if n % 150 in range(0, 28, 3)])
    assert first.error / first.last_week_error < 0.65
    assert every.error / every.last_week_error < 0.8
    assert 0.7 < every.in_band < 0.9


def test_one_week_of_history_beats_last_week_and_more_is_better():
    real = real_prices()

    def error(days_of_history):
        total = 0
        for day in (date(2024, 1, 1) + n * DAY for n in range(0, 770, 45)):
            start = day_start(day)
            week = week_after(real.between(day_start(day - days_of_history * DAY), start))
            total += abs(week.expected[:660] - real.quarter_hours(start, 660)).mean()
        return total

    starts = [day_start(date(2024, 1, 1) + n * DAY) for n in range(0, 770, 45)]
    last_week = sum(
        abs(real.quarter_hours(s - 7 * DAY, 660) - real.quarter_hours(s, 660)).mean() for s in starts
    )
    assert error(90) < error(7) < last_week


def test_quarter_hours_keep_their_pattern_within_the_hour():
    prices = PriceSeries.from_quarter_hours(day_start(LAST), np.tile([70.0, 60, 50, 40], 24 * 8))
    assert week_after(prices).expected.tolist() == [70, 60, 50, 40] * 24 * 7


def test_a_file_that_ends_within_a_day_goes_on_from_its_last_price():
    prices = np.array([50.0] * 96 * 10 + [150.0] * 40)
    week = week_after(PriceSeries.from_quarter_hours(day_start(LAST), prices))
    assert week.start == day_start(LAST + 10 * DAY) + timedelta(hours=10)
    assert len(week.expected) == 672
    assert week.expected[0] == pytest.approx(150, abs=5)
    assert week.expected[-1] < 80


def test_after_months_without_prices_the_forecast_follows_the_days_since():
    def days(last, count, night):
        return history(last + DAY, count, lambda wall: night + 40 * (wall.hour >= 12)).rows()

    week = week_after(PriceSeries.from_rows(days(LAST - 200 * DAY, 70, night=300) + days(LAST, 3, night=50)))
    assert week.start == day_start(LAST + DAY)
    assert week.expected.tolist() == pytest.approx(([50] * 48 + [90] * 48) * 7, abs=0.5)
    assert (week.low < week.expected).all()
    assert (week.expected < week.high).all()


def test_the_command_writes_a_price_file_with_a_band_and_a_backtest(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text(format_csv(MARKET))
    output = run_here("emt_backend", "forecast", file, "--band").stdout
    rows = list(csv.DictReader(output.splitlines()))
    assert (len(rows), rows[0]["start_utc"], rows[0]["minutes"]) == (672, "2026-02-15T23:00Z", "15")
    assert all(
        float(r["low_eur_per_mwh"]) <= float(r["eur_per_mwh"]) <= float(r["high_eur_per_mwh"]) for r in rows
    )

    output = run_here("emt_backend", "forecast", file, "--backtest", "--from", "2026-02-05").stdout
    assert [row["day_ahead"] for row in csv.DictReader(output.splitlines())] == [*"1234567", "all"]

    refused = run_here("emt_backend", "forecast", file, "--backtest", "--from", "2026-02-12")
    assert refused.returncode == 2
    assert "needs a week of prices to test" in refused.stderr
