"""The prices that the box gets on the virtual clock."""

from datetime import datetime

import numpy as np

from clscore.market.calendar import DAY, day_of, day_start
from clscore.messages.prices import PAST_DAYS, Prices
from clslab.demo.prices import generated_day, last_published_day


def prices_at(now: datetime) -> Prices:
    """As long as the backend's: the past two weeks, today, and a week ahead with its band."""
    today = day_of(now)
    ahead = {day: generated_day(day).round(2) for day in (today + number * DAY for number in range(8))}
    past = np.concatenate([generated_day(today - age * DAY) for age in range(PAST_DAYS, 0, -1)])
    week = np.concatenate(list(ahead.values()))
    return Prices(
        issued_at=now,
        start=day_start(today),
        eur_per_mwh=week.tolist(),
        known=[day <= last_published_day(now) for day, slots in ahead.items() for _ in slots],
        low_eur_per_mwh=np.floor(week - 20).tolist(),
        high_eur_per_mwh=np.ceil(week + 20).tolist(),
        past_eur_per_mwh=past.round(2).tolist(),
    )
