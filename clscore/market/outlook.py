"""The week of prices that a box plans with."""

from datetime import datetime

import numpy as np

from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.profile import MedianProfile
from clscore.market.series import PriceSeries
from clscore.messages.prices import Prices

DAYS_AHEAD = 7


def price_outlook(
    history: PriceSeries, now: datetime, *, generated: bool = False, retail: bool = False
) -> Prices | None:
    """Today and the seven days after it: known prices where there are any, elsewhere the forecast.

    None if the history has no price before the end of that week.
    """
    today = day_of(now)
    days = [today + ahead * DAY for ahead in range(DAYS_AHEAD + 1)]
    if history:
        history = history.between(history.start, day_start(days[-1] + DAY))
    if not history:
        return None
    profile = MedianProfile(history)
    forecast = np.concatenate([profile.forecast(day) for day in days])
    auctioned = history.quarter_hours(day_start(today), len(forecast))
    known = ~np.isnan(auctioned)
    return Prices(
        issued_at=now,
        start=day_start(today),
        eur_per_mwh=np.where(known, auctioned, forecast.round(2)).tolist(),
        known=known.tolist(),
        generated=generated,
        retail=retail,
    )
