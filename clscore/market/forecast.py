"""Quarter-hour prices for the days after a history, with a band that should hold four in five."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from clscore.market.calendar import CLOCK_SLOTS, DAY, clock_slots, day_of, day_start
from clscore.market.profile import HISTORY_DAYS, HOURS, Array, Days, fading, kind_of, known_mean
from clscore.market.regression import DAYS_AHEAD, Inputs, Regression
from clscore.market.series import PriceSeries
from clscore.times import BERLIN, QUARTER_HOUR

LEARNING_DAYS = 730

_RECENT_DAYS = 2 * HISTORY_DAYS
_PATTERN_DAYS = 28
_PATTERN_HALF_LIFE_DAYS = 7
_FADING_SLOTS = 32


@dataclass(frozen=True)
class Forecast:
    """EUR/MWh for consecutive quarter-hours."""

    start: datetime
    expected: Array
    low: Array
    high: Array


def learn(history: PriceSeries) -> Regression:
    """The slow part. What it finds holds for weeks."""
    return Regression.fit(Inputs(Days.ending(history, LEARNING_DAYS)))


def week_after(history: PriceSeries, learned: Regression | None = None) -> Forecast:
    """From the end of a history that is not empty, to the same time on the clock seven days later."""
    end = history.end.astimezone(BERLIN) + DAYS_AHEAD * DAY
    return forecast(history, history.end, end, learned)


def forecast(
    history: PriceSeries, start: datetime, end: datetime, learned: Regression | None = None
) -> Forecast:
    """Any span. Days in the history and beyond the week after it get the typical day of their kind."""
    learned = learned or learn(history)
    days = _completed(Days.ending(history, _RECENT_DAYS), learned)
    week = _week(days, learned)
    ahead = [days.day(len(days) + index) for index in range(DAYS_AHEAD)]

    def of(day: date) -> Array:
        if day in ahead:
            return week[:, ahead.index(day)]
        # The week's later days owe least to the last weather.
        alike = max(range(DAYS_AHEAD), key=lambda index: (-abs(kind_of(ahead[index]) - kind_of(day)), index))
        prices = week[:, alike]
        if 0 <= (row := (day - days.first).days) < len(days):
            return np.where(np.isnan(days.prices[row]), prices, prices - prices[0] + days.prices[row])
        return prices

    first = day_of(start)
    span = [first + index * DAY for index in range((day_of(end) - first).days + 1)]
    prices = np.concatenate([of(day)[:, clock_slots(day)] for day in span], axis=1)
    skipped, wanted = ((moment - day_start(first)) // QUARTER_HOUR for moment in (start, end))
    return Forecast(start, *prices[:, skipped:wanted].round(2))


def _week(days: Days, learned: Regression) -> Array:
    """[expected, low or high, day ahead, quarter-hour of the clock]"""
    hourly = learned.predict(Inputs(days, only_last=True))
    return np.asarray(hourly.repeat(4, axis=2) + _within_hours(days))


def _within_hours(days: Days) -> Array:
    """How quarter-hours have lately stood to their hour. Zero for a market of whole hours."""
    recent = days.prices[-_PATTERN_DAYS:].reshape(-1, HOURS, 4)
    patterns = (recent - recent.mean(axis=2, keepdims=True)).reshape(-1, CLOCK_SLOTS)
    # Days from before a market moved to quarter-hours would flatten the pattern.
    has_quarters = np.nan_to_num(abs(patterns)).max(axis=1) > 1e-6
    weights = fading(len(patterns), _PATTERN_HALF_LIFE_DAYS) * (has_quarters | ~has_quarters[-1])
    return known_mean(patterns, axis=0, weights=weights[:, None])


def _completed(days: Days, learned: Regression) -> Days:
    """Fills the rest of a last day that was cut off, fading from its last price into the forecast."""
    known = int(np.flatnonzero(~np.isnan(days.prices[-1]))[-1]) + 1
    earlier = Days(days.first, days.prices[:-1])
    if known == CLOCK_SLOTS or np.isnan(earlier.prices[-DAYS_AHEAD:]).all():
        return days
    expected = _week(earlier, learned)[0, 0]
    surprise = days.prices[-1, known - 1] - expected[known - 1]
    prices = days.prices.copy()
    prices[-1, known:] = expected[known:] + surprise * np.exp(-np.arange(CLOCK_SLOTS - known) / _FADING_SLOTS)
    return Days(days.first, prices)
