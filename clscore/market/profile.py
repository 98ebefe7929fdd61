"""A forecast that needs no fitting: for each quarter-hour of the clock, a weighted median of recent days."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from clscore.market.calendar import CLOCK_SLOTS, DAY, clock_slots, day_of, day_start, day_type
from clscore.market.series import PriceSeries
from clscore.times import QUARTER_HOUR

HISTORY_DAYS = 70
_HALF_LIFE_DAYS = 14
_OTHER_DAY_TYPE_WEIGHT = 0.1


def prices_by_clock(series: PriceSeries, day: date) -> NDArray[np.float64]:
    """96 prices, NaN where there is none. Of autumn's doubled hour, the second counts."""
    slots = clock_slots(day)
    prices = np.full(CLOCK_SLOTS, np.nan)
    prices[slots] = series.quarter_hours(day_start(day), len(slots))
    return prices


class MedianProfile:
    def __init__(self, history: PriceSeries) -> None:
        """Learns from the last days of a history that is not empty, however long ago they were."""
        last_day = day_of(history.end - QUARTER_HOUR)
        days = [last_day - age * DAY for age in range(HISTORY_DAYS)]
        recent = history.between(day_start(days[-1]), history.end)
        prices = np.array([prices_by_clock(recent, day) for day in days])
        self._day_types = [day_type(day) for day in days]
        self._order = np.argsort(prices, axis=0)
        self._sorted_prices = np.take_along_axis(prices, self._order, axis=0)

    def forecast(self, day: date) -> NDArray[np.float64]:
        """EUR/MWh for each quarter-hour of the day."""
        wanted = day_type(day)
        likeness = np.array([1 if kind is wanted else _OTHER_DAY_TYPE_WEIGHT for kind in self._day_types])
        day_weights = likeness * 0.5 ** (np.arange(HISTORY_DAYS) / _HALF_LIFE_DAYS)
        running = np.where(np.isnan(self._sorted_prices), 0, day_weights[self._order]).cumsum(axis=0)
        clock = np.arange(CLOCK_SLOTS)
        medians = self._sorted_prices[(running >= running[-1] / 2).argmax(axis=0), clock]
        # Times of day that the history never shows lie between their neighbours.
        seen = ~np.isnan(medians)
        return np.asarray(np.interp(clock_slots(day), clock[seen], medians[seen], period=CLOCK_SLOTS))
