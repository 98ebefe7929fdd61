"""The market's days: they follow German clocks, and have 92, 96 or 100 quarter-hours."""

from datetime import date, datetime, time, timedelta
from enum import Enum
from functools import cache

from clscore.times import BERLIN, QUARTER_HOUR, from_wall_clock

DAY = timedelta(days=1)
CLOCK_SLOTS = 96


class DayType(Enum):
    WORKDAY = "workday"
    SATURDAY = "Saturday"
    SUNDAY = "Sunday or nationwide holiday"


def day_type(day: date) -> DayType:
    if day.weekday() == 6 or is_holiday(day):
        return DayType.SUNDAY
    return DayType.SATURDAY if day.weekday() == 5 else DayType.WORKDAY


def is_holiday(day: date) -> bool:
    return day in _holidays(day.year)


@cache
def _holidays(year: int) -> frozenset[date]:
    # A box only pays for this import if its tariff knows holidays.
    from holidays import country_holidays

    return frozenset(country_holidays("DE", years=year))


def day_of(moment: datetime) -> date:
    return moment.astimezone(BERLIN).date()


def day_start(day: date) -> datetime:
    return from_wall_clock(datetime.combine(day, time()))


def clock_slots(day: date) -> list[int]:
    """For each quarter-hour of the day, its place on the clock: 0 is 00:00 and 95 is 23:45."""
    start = day_start(day)
    count = (day_start(day + DAY) - start) // QUARTER_HOUR
    if count == CLOCK_SLOTS:
        return list(range(CLOCK_SLOTS))
    walls = ((start + slot * QUARTER_HOUR).astimezone(BERLIN) for slot in range(count))
    return [wall.hour * 4 + wall.minute // 15 for wall in walls]
