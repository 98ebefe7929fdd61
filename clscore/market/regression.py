"""How the coming days differ from the typical day, learned from how earlier ones did.

Wind and weather last a few days, so the last day's departure from the typical one says much about the next,
and less about each further one. Arrays run [day of the forecast, day ahead, hour, input].
"""

import math
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from clscore.market.calendar import DAY, is_holiday
from clscore.market.profile import HOURS, Array, Days, fading, kind_of, known_mean, trailing, typical_days

DAYS_AHEAD = 7
BAND = (0.1, 0.9)

# The settings were chosen on the years 2020 to 2023.
_HALF_LIFE_DAYS = 14
_SHORT_HALF_LIFE_DAYS = 4
_PAST_DAYS = 28
_SCALE_DAYS = 56
_SCALE_HALF_LIFE_DAYS = 10
_LEAST_SCALE_EUR_PER_MWH = 1.0
_SOFT_LIMIT = 2.0
"""In scales. A spike beyond it counts for less and less."""
_HOUR_WIDTH = 1.2
_AHEAD_WIDTH = 0.2
_ALL_HOURS = 0.02
_RIDGE = 80.0
_ROUNDS = 4
_LEAST_ERROR = 0.3
_WARM_UP_DAYS = 7
_BAND_PRIOR_DAYS = 30
_BAND_PRIOR = np.array([1.3, 1.7, 1.8, 1.85, 1.9, 1.9, 1.9])


class Inputs:
    """For each day of a history, what was known at its end. No row depends on a later day."""

    def __init__(self, days: Days, *, only_last: bool = False) -> None:
        count, hourly = len(days), days.hourly()
        dates = [days.day(index) for index in range(count + DAYS_AHEAD)]
        kinds = np.array([kind_of(day) for day in dates])
        rows = np.arange(count)[:, None]
        targets = rows + np.arange(1, DAYS_AHEAD + 1)
        typical = typical_days(
            hourly, kinds[:count], _HALF_LIFE_DAYS, _SCALE_DAYS + 1 if only_last else count
        )
        self.base = typical[rows, kinds[targets]]
        self.actual = np.concatenate([hourly, np.full((DAYS_AHEAD, HOURS), np.nan)])[targets]
        self.scale = _scale(hourly, self.actual[:, 0] - self.base[:, 0])

        def scaled(eur_per_mwh: Array) -> Array:
            return _softened(eur_per_mwh / self.scale[:, None, None])

        past_kinds = np.nan_to_num(trailing(kinds[:count].astype(float), _PAST_DAYS)).astype(int)
        departures = scaled(trailing(hourly, _PAST_DAYS) - typical[rows, past_kinds].swapaxes(1, 2))
        lately = typical_days(hourly, kinds[:count], _SHORT_HALF_LIFE_DAYS, 1 if only_last else count)
        last = hourly[:, None]
        columns = [
            *_summaries(departures),
            scaled(lately[rows, kinds[targets]] - self.base),
            scaled(last - self.base),
            scaled(last[..., -1:] - self.base),
            scaled(last[..., -1:] - last[..., -3:-2]),
            scaled(self.base - self.base.mean(axis=2, keepdims=True)),
            *np.array([_calendar(day) for day in dates], dtype=float).T[:, targets, None],
        ]
        kept = [np.nan_to_num(column[-1:] if only_last else column) for column in columns]
        # Single precision halves the time, and is far finer than any forecast.
        self.values = np.stack(np.broadcast_arrays(*kept), dtype=np.float32).transpose(1, 2, 3, 0)


def _summaries(departures: Array) -> list[Array]:
    """Of [day, hour, past day]. The first two are the ones that `_prior` names."""
    last = np.nan_to_num(departures[:, None, :, -1])
    before, week, month = (
        known_mean(departures[:, None, :, days], axis=3)
        for days in (slice(-3, -1), slice(-7, None), slice(None))
    )

    def mean(values: Array, start_h: int = 0, end_h: int = HOURS) -> Array:
        return np.asarray(values[..., start_h:end_h].mean(axis=2, keepdims=True))

    # Spikes fall back faster than lows recover, hence the sizes without their signs.
    lopsided = [last, mean(last, 23), mean(last)]
    return [
        *lopsided,
        *map(np.abs, lopsided),
        *(mean(last, *hours) for hours in ((0, 5), (11, 15), (18, 22))),
        *(before, week, month, mean(before), mean(week)),
        departures[..., -DAYS_AHEAD:].swapaxes(1, 2),
    ]


@lru_cache(maxsize=4096)
def _calendar(day: date) -> tuple[float, ...]:
    kind, weekday = kind_of(day), day.weekday()
    is_bridge = kind == 0 and kind_of(day - DAY) > 0 and kind_of(day + DAY) > 0
    season = 2 * math.pi * day.timetuple().tm_yday / 365
    working = [kind == 0, kind == 0 and weekday == 0, kind == 0 and weekday == 4]
    resting = [kind == 1, kind == 2, is_holiday(day) or is_bridge]
    return (*working, *resting, math.sin(season) / 2, math.cos(season) / 2)


def _softened(values: Array) -> Array:
    return np.asarray(_SOFT_LIMIT * np.arcsinh(values / _SOFT_LIMIT))


def _scale(hourly: Array, next_day_errors: Array) -> Array:
    """How far prices have lately been from the typical day, so that calm and wild years can be pooled."""
    errors = np.concatenate([[np.nan], known_mean(abs(next_day_errors[:-1]), axis=1, otherwise=np.nan)])
    weights = fading(_SCALE_DAYS, _SCALE_HALF_LIFE_DAYS)
    scale = known_mean(trailing(errors, _SCALE_DAYS), axis=1, otherwise=np.nan, weights=weights)
    first_guess = known_mean(abs(hourly), axis=1) / 4
    return np.asarray(np.maximum(np.where(np.isnan(scale), first_guess, scale), _LEAST_SCALE_EUR_PER_MWH))


@dataclass(frozen=True)
class Regression:
    weights: Array
    """[day ahead, hour, input]"""
    band: Array
    """[low or high, day ahead, hour], in scales."""

    @classmethod
    def fit(cls, inputs: Inputs) -> Self:
        """Least absolute errors, drawn towards `_prior`, which is all that a short history leaves."""
        prior = _prior(inputs.values.shape[3])
        wanted = ((inputs.actual - inputs.base) / inputs.scale[:, None, None])[_WARM_UP_DAYS:].transpose(
            1, 2, 0
        )
        values = np.ascontiguousarray(inputs.values[_WARM_UP_DAYS:].transpose(1, 2, 0, 3))
        known, filled = ~np.isnan(wanted), np.nan_to_num(wanted).astype(np.float32)

        def explained(weights: Array) -> NDArray[np.float32]:
            return np.asarray(values @ weights[..., None].astype(np.float32))[..., 0]

        weights, ridge = prior, _RIDGE * np.eye(prior.shape[2])
        weighted = np.empty_like(values)
        for _ in range(_ROUNDS):
            trust = known / np.maximum(abs(filled - explained(weights)), _LEAST_ERROR)
            across = np.multiply(values, trust[..., None], out=weighted).swapaxes(2, 3)
            left, right = _pooled(across @ values), _pooled(across @ filled[..., None])
            weights = np.linalg.solve(left + ridge, right + ridge @ prior[..., None])[..., 0].astype(float)
        return cls(weights, _band(wanted - explained(weights)))

    def predict(self, inputs: Inputs) -> Array:
        """[expected, low or high, day ahead, hour] after the last day."""
        expected = (inputs.values[-1] * self.weights).sum(axis=2)
        return np.asarray(inputs.base[-1] + inputs.scale[-1] * np.stack([expected, *(expected + self.band)]))


def _prior(count: int) -> Array:
    """The last known hour carries on into the night, and the last evening and day fade within two days."""
    hours_ahead = np.arange(1, DAYS_AHEAD * HOURS + 1).reshape(DAYS_AHEAD, HOURS)
    prior = np.zeros((DAYS_AHEAD, HOURS, count))
    prior[..., 0] = 0.2 * np.exp(-hours_ahead / 48)
    prior[..., 1] = 0.7 * np.exp(-hours_ahead / 24)
    return prior


def _pooled(sums: Array) -> Array:
    """Neighbouring hours, and days ahead after the first, learn from each other."""
    hours, ahead = np.arange(HOURS), np.log(np.arange(1, DAYS_AHEAD + 1))
    near_hours = np.exp(-0.5 * ((hours[:, None] - hours) / _HOUR_WIDTH) ** 2) + _ALL_HOURS
    near_days = np.exp(-0.5 * ((ahead[:, None] - ahead) / _AHEAD_WIDTH) ** 2)
    near_days /= near_days.sum(axis=1, keepdims=True)
    by_hour = near_hours @ sums.reshape(DAYS_AHEAD, HOURS, -1)
    return np.asarray(near_days @ by_hour.reshape(DAYS_AHEAD, -1)).reshape(sums.shape)


def _band(errors: Array) -> Array:
    band = np.empty((2, DAYS_AHEAD, HOURS))
    for ahead, hour in np.ndindex(DAYS_AHEAD, HOURS):
        nearby = errors[ahead, max(0, hour - 1) : hour + 2, -365:]
        seen = nearby[~np.isnan(nearby)]
        trust = len(seen) / (len(seen) + _BAND_PRIOR_DAYS * len(nearby))
        measured = np.quantile(seen, BAND) if len(seen) else 0.0
        band[:, ahead, hour] = trust * measured + (1 - trust) * _BAND_PRIOR[ahead] * np.array([-1, 1])
    return np.stack([np.minimum(band[0], 0), np.maximum(band[1], 0)])
