"""Made-up price histories."""

import numpy as np

from clscore.market.calendar import DAY, day_start
from clscore.market.series import PriceSeries
from clscore.times import BERLIN, QUARTER_HOUR


def history(end, days, price):
    """`price` takes the German time of a quarter-hour."""
    start = day_start(end - days * DAY)
    walls = [
        (start + i * QUARTER_HOUR).astimezone(BERLIN) for i in range((day_start(end) - start) // QUARTER_HOUR)
    ]
    return PriceSeries.from_quarter_hours(start, np.array([price(wall) for wall in walls], dtype=float))
