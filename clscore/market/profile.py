"""The typical day: for each hour of the clock, the middle of what recent days of the same kind cost."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clscore.market.calendar import CLOCK_SLOTS, DAY, DayType, clock_slots, day_of, day_start, day_type
from clscore.market.series import PriceSeries
from clscore.times import QUARTER_HOUR

HISTORY_DAYS = 70
HOURS = 24

_RANKED_DAYS_IN_HALF_LIVES = 5
# How much a day of one kind (column) says about another (row): workday, Saturday, Sunday.
_LIKENESS = np.array([[1, 0.2, 0.2], [0.3, 1, 0.8], [0.2, 0.8, 1]])
_TRIMMED = 0.25
_DAYS_IN_CACHE = 8

Array = NDArray[np.float64]


def prices_by_clock(series: PriceSeries, day: date) -> Array:
    """96 prices, NaN where there is none. Of autumn's doubled hour, the second counts."""
    return Days.of(series, day, 1).prices.ravel()


@lru_cache(maxsize=4096)
def kind_of(day: date) -> int:
    """The row of `_LIKENESS`. Between Christmas Eve and New Year most firms are closed."""
    kind = day_type(day)
    if kind is DayType.WORKDAY and (day.month, day.day) >= (12, 24):
        kind = DayType.SATURDAY
    return list(DayType).index(kind)


@dataclass(frozen=True)
class Days:
    """Consecutive days by the German clock."""

    first: date
    prices: Array
    """A row of 96 for each day, NaN where there is no price."""

    @classmethod
    def of(cls, series: PriceSeries, first: date, count: int) -> Self:
        slots = [clock_slots(first + index * DAY) for index in range(count)]
        rows = np.repeat(np.arange(count), [len(day) for day in slots])
        prices = np.full((count, CLOCK_SLOTS), np.nan)
        in_order = series.quarter_hours(day_start(first), len(rows))
        known = ~np.isnan(in_order)
        prices[rows[known], np.concatenate(slots)[known]] = in_order[known]
        return cls(first, prices)

    @classmethod
    def ending(cls, history: PriceSeries, most: int) -> Self:
        """The last days of a history that is not empty."""
        last = day_of(history.end - QUARTER_HOUR)
        first = max(day_of(history.start), last - (most - 1) * DAY)
        return cls.of(history, first, (last - first).days + 1)

    def __len__(self) -> int:
        return len(self.prices)

    def day(self, index: int) -> date:
        return self.first + index * DAY

    def hourly(self) -> Array:
        return known_mean(self.prices.reshape(len(self), HOURS, 4), axis=2, otherwise=np.nan)


def known_mean(values: Array, axis: int, otherwise: float = 0.0, weights: Array | float = 1.0) -> Array:
    """The weighted mean of what is not NaN."""
    counted = np.where(np.isnan(values), 0.0, weights)
    total = counted.sum(axis)
    sums = (np.nan_to_num(values) * counted).sum(axis)
    return np.asarray(np.divide(sums, total, out=np.full_like(sums, otherwise), where=total > 0))


def trailing(values: Array, count: int) -> Array:
    """For each day, the `count` days up to it along a new last axis, oldest first; NaN before the first."""
    padding = np.full((count - 1, *values.shape[1:]), np.nan)
    return sliding_window_view(np.concatenate([padding, values]), count, axis=0)


def fading(count: int, half_life_days: float) -> Array:
    """Weights for `trailing`."""
    return np.asarray(0.5 ** (np.arange(count)[::-1] / half_life_days))


def typical_days(hourly: Array, kinds: NDArray[np.int64], half_life_days: int, wanted: int) -> Array:
    """[day, kind, hour], each from that day and earlier ones: a weighted mean without the outer quarters.

    Only the last `wanted` days are worked out; the others are NaN.
    """
    count = _RANKED_DAYS_IN_HALF_LIVES * half_life_days
    recent = trailing(hourly, count)[-wanted:]
    weights = np.nan_to_num(trailing(_LIKENESS.T[kinds], count)[-wanted:]) * fading(count, half_life_days)
    chunks = (slice(day, day + _DAYS_IN_CACHE) for day in range(0, len(recent), _DAYS_IN_CACHE))
    typical = np.concatenate([_trimmed_means(recent[days], weights[days]) for days in chunks])
    # Hours that the history never shows lie between their neighbours.
    hours, unseen = np.arange(HOURS), np.isnan(typical)
    for day, row in zip(*np.nonzero(unseen.any(axis=2) & ~unseen.all(axis=2)), strict=True):
        seen = ~unseen[day, row]
        typical[day, row] = np.interp(hours, hours[seen], typical[day, row, seen], period=HOURS)
    return np.concatenate([np.full((len(hourly) - len(recent), *typical.shape[1:]), np.nan), typical])


def _trimmed_means(prices: Array, weights: Array) -> Array:
    """From [day, hour, past day] and [day, kind, past day] to [day, kind, hour]."""
    order = np.argsort(prices, axis=2)
    ranked = np.take_along_axis(prices, order, axis=2)
    unknown = np.isnan(ranked)
    ranked[unknown] = 0
    order += np.arange(len(prices))[:, None, None] * prices.shape[2]
    running = weights.swapaxes(0, 1).reshape(len(_LIKENESS), -1).take(order, axis=1)
    running[:, unknown] = 0
    running = running.cumsum(axis=3)
    running /= np.where(running[..., -1:] > 0, running[..., -1:], np.nan)
    inner = np.diff(running.clip(_TRIMMED, 1 - _TRIMMED), axis=3, prepend=_TRIMMED)
    return np.asarray(np.einsum("kdhp,dhp->dkh", inner, ranked) / (1 - 2 * _TRIMMED))
