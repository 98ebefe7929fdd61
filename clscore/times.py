"""Time is UTC inside and Europe/Berlin at the edges."""

import time as time_module
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, AwareDatetime

BERLIN = ZoneInfo("Europe/Berlin")
QUARTER_HOUR = timedelta(minutes=15)

_EARLIEST, _END = datetime(1970, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)


def _as_utc(moment: datetime) -> datetime:
    # The bounds keep date arithmetic clear of overflow.
    if not _EARLIEST <= moment < _END:
        raise ValueError("must lie between the years 1970 and 2199")
    return moment.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_as_utc)]
"""A time with an offset, held in UTC so that differences are right across a clock change."""


def utc_now() -> datetime:
    # Through `time`, so that a simulation can put its own clock in place.
    return datetime.fromtimestamp(time_module.time(), UTC)


def read_boot_id() -> str | None:
    """It changes when the monotonic clock starts anew."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return None


def quarter_start(moment: datetime) -> datetime:
    moment = moment.astimezone(UTC)
    return moment.replace(minute=moment.minute // 15 * 15, second=0, microsecond=0)


def from_wall_clock(wall: datetime) -> datetime:
    """The first instant at which German clocks show this time or later.

    On the night of a clock change, 02:30 is the first of the two in autumn and 03:00 in spring, so that a
    deadline is never later than its owner meant.
    """
    wall = wall.replace(tzinfo=None, fold=0)
    moment = wall.replace(tzinfo=BERLIN).astimezone(UTC)
    if moment.astimezone(BERLIN).replace(tzinfo=None) != wall:
        return moment.replace(minute=0, second=0, microsecond=0)
    return moment


def next_wall_clock(clock_time: time, after: datetime) -> datetime:
    today = after.astimezone(BERLIN).date()
    days = (today + timedelta(days=ahead) for ahead in range(3))
    return next(when for day in days if (when := from_wall_clock(datetime.combine(day, clock_time))) > after)
