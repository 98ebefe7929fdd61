"""The prices as they turned out, and as a box knew them at each moment."""

from datetime import date, datetime, time
from functools import lru_cache

import numpy as np

from clscore.market.backtest import RELEARN_DAYS
from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.forecast import LEARNING_DAYS, learn
from clscore.market.outlook import price_outlook
from clscore.market.regression import Regression
from clscore.market.series import PriceSeries
from clscore.market.tariff import MarketPrice, Terms, Versions, terms_at
from clscore.times import QUARTER_HOUR, from_wall_clock, next_wall_clock, quarter_start
from clslab.demo.prices import PUBLICATION_HOUR, last_published_day
from steuerbox.model.prices import PriceCurve

EXAMPLE_TARIFF: Versions = (
    Terms.model_validate(
        {
            "valid_from": "2000-01-01",
            "name": "spot price plus 15.68 ct/kWh and 19 % VAT",
            "energy": "spot",
            "surcharge_ct_per_kwh": "15.68",
        }
    ),
)

# Longer than the longest stay, so that stays in order of arrival find their days.
_DAYS_KEPT = 16


class Market:
    """Many sites can share one. It is quickest when they are run in order of time."""

    def __init__(self, series: PriceSeries, tariff: Versions = EXAMPLE_TARIFF, retail: bool = False) -> None:
        self.series = series
        self.tariff = tariff
        self.retail = retail
        self._start = series.start
        self._has_price = ~np.isnan(
            series.quarter_hours(series.start, (series.end - series.start) // QUARTER_HOUR)
        )
        self._published = lru_cache(_DAYS_KEPT)(self._curve)
        self._learned = lru_cache(2)(self._learn)
        self._actual = lru_cache(_DAYS_KEPT)(self._day)

    def known_at(self, now: datetime) -> PriceCurve:
        """What the backend had sent by then: the auctions so far, and its forecast from them."""
        return self._published(last_published_day(now))

    def next_publication(self, now: datetime) -> datetime:
        return next_wall_clock(time(PUBLICATION_HOUR), now)

    def covers(self, start: datetime, end: datetime) -> bool:
        first, last = (start - self._start) // QUARTER_HOUR, -((self._start - end) // QUARTER_HOUR)
        return first >= 0 and last <= len(self._has_price) and bool(self._has_price[first:last].all())

    def paid(self, moment: datetime) -> float:
        """EUR/kWh, as billed afterwards."""
        return self._actual(day_of(moment))[quarter_start(moment)]

    def _day(self, day: date) -> dict[datetime, float]:
        paid = {}
        for price in self.series.between(day_start(day), day_start(day + DAY)):
            market = MarketPrice(price.eur_per_mwh, self.retail)
            for start in (price.start + n * QUARTER_HOUR for n in range(price.minutes // 15)):
                if rate := (terms_at(self.tariff, start) or self.tariff[0]).rate_at(start, market):
                    paid[start] = float(rate.eur_per_kwh)
        return paid

    def _history(self, last_day: date) -> PriceSeries:
        return self.series.between(day_start(last_day - LEARNING_DAYS * DAY), day_start(last_day + DAY))

    def _learn(self, last_day: date) -> Regression | None:
        return learn(history) if (history := self._history(last_day)) else None

    def _curve(self, last_day: date) -> PriceCurve:
        now = from_wall_clock(datetime.combine(last_day - DAY, time(PUBLICATION_HOUR)))
        learned = self._learned(last_day - last_day.toordinal() % RELEARN_DAYS * DAY)
        prices = price_outlook(self._history(last_day), now, retail=self.retail, learned=learned)
        # The past is only there for statements.
        return PriceCurve.of(prices and prices.model_copy(update={"past_eur_per_mwh": []}), self.tariff, now)
