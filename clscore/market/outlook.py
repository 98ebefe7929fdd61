"""The week of prices that a box plans with."""

from datetime import datetime

import numpy as np

from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.forecast import forecast
from clscore.market.regression import DAYS_AHEAD, Regression
from clscore.market.series import PriceSeries
from clscore.messages.prices import PAST_DAYS, Prices
from clscore.times import QUARTER_HOUR

_MOST_EUR_PER_MWH = 1e5


def price_outlook(
    history: PriceSeries,
    now: datetime,
    *,
    generated: bool = False,
    retail: bool = False,
    learned: Regression | None = None,
) -> Prices | None:
    """Today and the seven days after it: known prices where there are any, elsewhere the forecast.

    None if the history has no price before the end of that week.
    """
    today = day_of(now)
    start, end = day_start(today), day_start(today + (DAYS_AHEAD + 1) * DAY)
    if history:
        history = history.between(history.start, end)
    if not history:
        return None
    week = forecast(history, start, end, learned)
    auctioned = history.quarter_hours(start, len(week.expected))
    known = ~np.isnan(auctioned)
    expected, low, high = np.where(known, auctioned, [week.expected, week.low, week.high]).clip(
        -_MOST_EUR_PER_MWH, _MOST_EUR_PER_MWH
    )
    since = min(start, max(history.start, day_start(today - PAST_DAYS * DAY)))
    past = history.quarter_hours(since, (start - since) // QUARTER_HOUR)
    return Prices(
        issued_at=now,
        start=start,
        eur_per_mwh=expected.tolist(),
        known=known.tolist(),
        generated=generated,
        retail=retail,
        low_eur_per_mwh=np.floor(low).tolist(),
        high_eur_per_mwh=np.ceil(high).tolist(),
        past_eur_per_mwh=[None if np.isnan(price) else price for price in past.tolist()],
    )
