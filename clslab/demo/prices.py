"""The demo's price feed: a replayed or generated market that reveals only what is published by now."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from clscore.files import write_atomically
from clscore.market.calendar import DAY, DayType, clock_slots, day_of, day_start, day_type
from clscore.market.canonical import format_csv
from clscore.market.files import read_price_file
from clscore.market.profile import HISTORY_DAYS, prices_by_clock
from clscore.market.series import PriceSeries
from clscore.times import BERLIN, QUARTER_HOUR

PUBLICATION_HOUR = 13

_WEEK = timedelta(weeks=1)
_YEAR = 52 * _WEEK

DayPrices = Callable[[date], NDArray[np.float64]]
"""EUR/MWh for each quarter-hour of a day."""


def last_published_day(now: datetime) -> date:
    return day_of(now) + DAY * (now.astimezone(BERLIN).hour >= PUBLICATION_HOUR)


def published(market: DayPrices, last_day: date) -> PriceSeries:
    days = [last_day - age * DAY for age in reversed(range(HISTORY_DAYS))]
    return PriceSeries.from_quarter_hours(day_start(days[0]), np.concatenate([market(day) for day in days]))


def generated_day(day: date) -> NDArray[np.float64]:
    """Morning and evening peaks, a solar dip and changing wind. The same day always gives the same prices."""
    random = np.random.default_rng(day.toordinal())
    hour = np.array(clock_slots(day)) / 4

    def bump(centre_h: float, width_h: float) -> NDArray[np.float64]:
        return np.asarray(np.exp(-(((hour - centre_h) / width_h) ** 2)))

    demand = 1.0 if day_type(day) is DayType.WORKDAY else 0.5
    summer = (1 - np.cos(2 * np.pi * (day.timetuple().tm_yday + 10) / 365)) / 2
    sun = (20 + 80 * summer) * random.uniform(0.4, 1.2)
    days = day.toordinal() + hour / 24
    wind = 14 * np.sin(days * 1.1) + 9 * np.sin(days * 0.43)
    shape = demand * (45 * bump(8, 2) + 70 * bump(18.5, 2.5)) - sun * bump(13, 3) - 18 * bump(3.5, 2)
    return np.asarray(85 + shape - wind + random.normal(0, 2.5, len(hour)))


@dataclass(frozen=True)
class Replay:
    """A real series, moved by whole weeks so that weekdays and German clock times stay as they were."""

    series: PriceSeries
    shift: timedelta

    @classmethod
    def covering(cls, series: PriceSeries, today: date) -> Self:
        """Prefers the latest year that has today's season, else ends within two weeks of today."""
        first, last = _days_of(series)
        # Each move is the least that leaves a week to go on with, or failing that tomorrow, or today.
        to_season = max(0, -((last - _WEEK - today) // _YEAR)) * _YEAR
        if today - to_season >= first + HISTORY_DAYS * DAY:
            return cls(series, to_season)
        to_end = (-((last - ahead - today) // _WEEK) * _WEEK for ahead in (_WEEK, DAY, 0 * DAY))
        fitting = (shift for shift in to_end if today - shift >= first)
        return cls(series, next(fitting, (today - first) // _WEEK * _WEEK))

    def day(self, day: date) -> NDArray[np.float64]:
        """Past the file's end, its last whole weeks repeat."""
        first, last = _days_of(self.series)
        source = day - self.shift
        if source > last:
            loop = min(_YEAR, max(_WEEK, (last + DAY - first) // _WEEK * _WEEK))
            source += (last - source) // loop * loop
        start = day_start(source)
        prices = prices_by_clock(self.series.between(start, start + 2 * DAY), source)
        if len(clock_slots(source)) < len(prices):
            prices[8:12] = prices[4:8]  # The spring night has no 02:00.
        return prices[clock_slots(day)]


def _days_of(series: PriceSeries) -> tuple[date, date]:
    return day_of(series.start), day_of(series.end - QUARTER_HOUR)


class PriceFeed:
    """Keeps a price file as an exchange would."""

    def __init__(self, replayed: Path | None, today: date) -> None:
        self._market: DayPrices = generated_day
        self._last_day: date | None = None
        self.retail = False
        self.description = "generated; --prices FILE replays real ones"
        if replayed is not None:
            reading = read_price_file(replayed)
            replay, self.retail = Replay.covering(reading.series, today), reading.retail
            self._market = replay.day
            self.description = f"{replayed.name}, with {today - replay.shift} as today"

    def publish(self, path: Path, now: datetime) -> None:
        if (last_day := last_published_day(now)) != self._last_day:
            write_atomically(path, format_csv(published(self._market, last_day)))
            self._last_day = last_day
