"""Measures the forecast on a history: one forecast a day, each from the prices before it alone."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.forecast import LEARNING_DAYS, learn, week_after
from clscore.market.profile import Days
from clscore.market.regression import DAYS_AHEAD, Regression
from clscore.market.series import PriceSeries

LEAST_HISTORY_DAYS = 7
RELEARN_DAYS = 28


@dataclass(frozen=True)
class Score:
    """Errors are mean absolute ones in EUR/MWh, over quarter-hours."""

    error: float
    last_week_error: float
    """Of the price at the same time a week earlier."""
    in_band: float
    band_width: float


def days_to_test(series: PriceSeries, first: date | None = None, last: date | None = None) -> list[date]:
    """First forecast days that have a week of prices before them, and a whole week up to `last`."""
    first = max(first or date.min, day_of(series.start) + LEAST_HISTORY_DAYS * DAY)
    last = min(last or date.max, day_of(series.end) - DAY)
    return [first + index * DAY for index in range((last - first).days + 2 - DAYS_AHEAD)]


def backtest(series: PriceSeries, days: Iterable[date]) -> list[Score]:
    """A score for each day ahead, then one for all. Empty if no quarter-hour could be compared."""
    sums, counts = np.zeros((4, DAYS_AHEAD)), np.zeros(DAYS_AHEAD)
    learned: Regression | None = None
    learned_on = date.min
    for day in days:
        history = series.between(day_start(day - LEARNING_DAYS * DAY), day_start(day))
        if not history or history.end != day_start(day):
            continue
        if learned is None or day - learned_on >= RELEARN_DAYS * DAY:
            learned, learned_on = learn(history), day
        week = week_after(history, learned)
        expected, low, high = (
            Days.of(PriceSeries.from_quarter_hours(week.start, prices), day, DAYS_AHEAD).prices
            for prices in (week.expected, week.low, week.high)
        )
        before, actual = np.split(Days.of(series, day - DAYS_AHEAD * DAY, 2 * DAYS_AHEAD).prices, 2)
        counted = ~np.isnan(before + actual)
        measures = [
            abs(expected - actual),
            abs(before - actual),
            (low <= actual) & (actual <= high),
            high - low,
        ]
        sums += np.where(counted, measures, 0).sum(axis=2)
        counts += counted.sum(axis=1)
    if not counts.all():
        return []
    return [
        Score(*means) for means in [*(sums / counts).T.tolist(), (sums.sum(axis=1) / counts.sum()).tolist()]
    ]
