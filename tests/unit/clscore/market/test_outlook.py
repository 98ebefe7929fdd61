from datetime import date, datetime, timedelta

import holidays
import numpy as np
import pytest

from clscore.market.calendar import DayType, day_start, day_type, is_holiday
from clscore.market.forecast import week_after
from clscore.market.outlook import price_outlook
from clscore.market.series import PriceSeries
from clscore.times import BERLIN
from tests.rigs.price_histories import history


def noon(day):
    return datetime(day.year, day.month, day.day, 12, tzinfo=BERLIN)


@pytest.mark.parametrize(
    ("day", "kind"),
    [
        (date(2026, 4, 2), DayType.WORKDAY),
        (date(2026, 4, 3), DayType.SUNDAY),  # Good Friday
        (date(2026, 4, 4), DayType.SATURDAY),
        (date(2026, 6, 4), DayType.WORKDAY),  # Corpus Christi is not nationwide
        (date(2026, 10, 3), DayType.SUNDAY),
    ],
)
def test_day_types(day, kind):
    assert day_type(day) is kind


def test_known_prices_then_a_forecast_by_day_type():
    past = history(date(2026, 4, 1), 70, lambda wall: {5: 60, 6: 40}.get(wall.weekday(), 100))
    prices = price_outlook(past, noon(date(2026, 3, 30)))
    assert prices.start == datetime(2026, 3, 30, tzinfo=BERLIN)
    assert prices.known == [True] * 2 * 96 + [False] * 6 * 96
    easter_week = [100, 100, 100, 100, 40, 60, 40, 40]
    assert prices.eur_per_mwh[::96] == pytest.approx(easter_week, abs=15)
    assert prices.past_eur_per_mwh[-93:] == [60] + [40] * 92
    assert len(prices.past_eur_per_mwh) == 14 * 96 - 4
    assert prices.low_eur_per_mwh[0] == 100 == prices.high_eur_per_mwh[0]


def test_recent_days_count_more_and_a_spike_hardly():
    def price(wall):
        return 900 if wall.date() == date(2026, 2, 24) else 100 if wall.date() >= date(2026, 2, 8) else 50

    assert week_after(history(date(2026, 3, 1), 70, price)).expected.mean() == pytest.approx(100, abs=15)


@pytest.mark.parametrize(
    ("day", "hours"),
    [(date(2026, 3, 29), [0, 1, *range(3, 24)]), (date(2026, 10, 25), [0, 1, 2, *range(2, 24)])],
)
def test_the_forecast_follows_the_clock_when_it_changes(day, hours):
    week = week_after(history(day, 14, lambda wall: wall.hour))
    assert week.expected[::4].tolist() == hours + list(range(24)) * 6


def test_a_gap_is_forecast_and_marked():
    past = history(date(2026, 2, 4), 9, lambda wall: np.nan if (wall.day, wall.hour) == (3, 5) else wall.hour)
    prices = price_outlook(past, noon(date(2026, 2, 3)))
    assert prices.known[19:25] == [True, False, False, False, False, True]
    assert prices.eur_per_mwh[19:25] == [4, 5, 5, 5, 5, 6]


def test_history_that_ended_months_ago():
    prices = price_outlook(history(date(2026, 2, 1), 30, lambda wall: wall.hour), noon(date(2026, 7, 1)))
    assert not any(prices.known)
    assert prices.eur_per_mwh[::4] == list(range(24)) * 8


def test_one_price_is_enough_and_none_is_not():
    now = noon(date(2026, 2, 3))
    one = PriceSeries.from_rows([(int(now.timestamp()), 60, 8731)])
    assert set(price_outlook(one, now).eur_per_mwh) == {87.31}
    assert price_outlook(PriceSeries.from_rows(), now) is None
    assert price_outlook(one, now - timedelta(days=30)) is None


def test_a_history_that_ends_in_the_hour_that_autumn_repeats():
    first_two_o_clock = day_start(date(2026, 10, 25)) + timedelta(hours=2)
    week = week_after(PriceSeries.from_rows([(int(first_two_o_clock.timestamp()), 60, 8731)]))
    assert set(week.expected) == {87.31}


def test_holidays_equal_an_independent_calendar():
    days = map(date.fromordinal, range(date(2018, 1, 1).toordinal(), date(2099, 1, 1).toordinal()))
    assert set(filter(is_holiday, days)) == set(holidays.country_holidays("DE", years=range(2018, 2099)))
