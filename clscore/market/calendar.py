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
    """The nine nationwide ones. Nine dates are not worth a calendar library's start-up time on a box."""
    fixed = (date(year, month, day) for month, day in ((1, 1), (5, 1), (10, 3), (12, 25), (12, 26)))
    return frozenset([*fixed, *(_easter(year) + after * DAY for after in (-2, 1, 39, 50))])


def _easter(year: int) -> date:
    """Gauss's rule in Lichtenberg's form: the Sunday after spring's first full moon."""
    century, cycle = year // 100, year % 19
    moon = (19 * cycle + 15 + (3 * century + 3) // 4 - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + (moon - (moon + cycle // 11) // 29) * DAY
    return full_moon + (7 - full_moon.isoweekday() % 7) * DAY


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
