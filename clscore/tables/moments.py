"""A column of dates and times, in the spellings of German and English spreadsheets."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from itertools import pairwise

from clscore.causes import Cause
from clscore.tables.cells import CellError, is_blank
from clscore.tables.workbook import SERIAL_EPOCH

_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_ZONE_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_MONTH_NAMES = "jan|jän feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("|")}

_CLOCK_START = re.compile(r"(?<![\d:])\d\d?:\d\d", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?|uhr|h)? ?"
    r"\(?([a-z]{1,4})? ?(?:([+-])(\d\d?):?([0-5]\d)?)?\)?",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mo|di|mi|do|fr|sa|so|tu|we|th|su)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)", re.ASCII)
_DOTTED = re.compile(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)", re.ASCII)
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)(?:[/-](\d{4})|/(\d\d))", re.ASCII)
_DAY_THEN_NAME = re.compile(
    r"(?P<day>[0-9]{1,2})\.?[ -]?(?P<month>[a-zä]{3,9})\.?,?[ -]?(?P<year>\d{4}|\d\d)"
)
_NAME_THEN_DAY = re.compile(r"(?P<month>[a-zä]{3,9})\.? (?P<day>[0-9]{1,2}),? (?P<year>\d{4}|\d\d)")
_COUNT = re.compile(r"\d{5}(?:[.,]\d{1,20})?|\d{10}|\d{13}", re.ASCII)
_LONGEST = 80


def parse_moments(
    cells: Sequence[str], *, day_first: bool | None = None, consecutive: bool = False
) -> list[datetime | None]:
    """Naive where a cell has no offset, None where it is empty; a bare date is its midnight.

    For 01/02/2026 the column's other dates decide; then, if the days should be `consecutive`, the reading
    in which they are; then `day_first`. Raises CellError.
    """
    moments: list[datetime | None] = []
    undecided: list[tuple[int, str, str]] = []
    for index, cell in enumerate(cells):
        try:
            moment = _iso(cell)
            if moment is None and not is_blank(cell):
                day, clock = _split(cell)
                if _EITHER_ORDER.fullmatch(day):
                    undecided.append((index, day, clock))
                else:
                    moment = _combine(day, clock, True)
        except ValueError:
            raise _not_a_time(index, cell) from None
        moments.append(moment)
    if undecided:
        order = _day_comes_first({day for _, day, _ in undecided}, day_first, consecutive)
        for index, day, clock in undecided:
            if order is None:
                cause = "could have the day or the month first; write dates like 2026-01-31"
                raise CellError(index, cause, cells[index])
            try:
                moments[index] = _combine(day, clock, order)
            except ValueError:
                raise _not_a_time(index, cells[index]) from None
    return moments


def is_moment(cell: str) -> bool:
    for day_first in (True, False):
        try:
            return parse_moments([cell], day_first=day_first) != [None]
        except CellError:
            continue
    return False


def _not_a_time(index: int, cell: str) -> CellError:
    cause = Cause("table.not-a-time", "must be a date and time like 2026-01-31 23:00, from 1971 to 2198")
    return CellError(index, cause, cell)


def _iso(cell: str) -> datetime | None:
    if cell[4:5] != "-" or cell[13:14] != ":":
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment if 1970 < moment.year < 2199 else None


def _split(cell: str) -> tuple[str, str]:
    if len(cell) > _LONGEST:
        raise ValueError
    clock = _CLOCK_START.search(cell)
    at = clock.start() if clock else len(cell)
    return _tidy_day(cell[:at]), cell[at:]


@lru_cache(1024)
def _tidy_day(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text.lower().split()).removeprefix("'").rstrip("t,_ "))


def _combine(day: str, clock: str, day_first: bool) -> datetime:
    if not clock and _COUNT.fullmatch(day):
        if day.isdigit() and len(day) >= 10:
            return datetime.fromtimestamp(int(day) / 10 ** (len(day) - 10), UTC)
        return _serial(day, 60)
    time_of_day, next_day = _clock(clock or "0:00")
    moment = datetime.combine(_date(day, day_first), time_of_day)
    return moment + timedelta(days=1) if next_day else moment


def _serial(days: str, step_s: int) -> datetime:
    """A date that has lost its format. Few of its digits are saved, so it is rounded."""
    seconds = round(float(days.replace(",", ".")) * 86_400 / step_s) * step_s
    if not 1970 < (moment := SERIAL_EPOCH + timedelta(seconds=seconds)).year < 2199:
        raise ValueError
    return moment


@lru_cache(1024)
def _date(text: str, day_first: bool) -> date:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _DOTTED.fullmatch(text):
        day, month, year = map(int, found.groups())
    elif found := _EITHER_ORDER.fullmatch(text):
        day, month = (int(found[1]), int(found[2]))[:: 1 if day_first else -1]
        year = int(found[3] or found[4])
    elif found := _DAY_THEN_NAME.fullmatch(text) or _NAME_THEN_DAY.fullmatch(text):
        year, month, day = int(found["year"]), _MONTHS.get(found["month"][:3], 0), int(found["day"])
    elif text.isdigit() and len(text) == 5:
        return _serial(text, 1).date()
    else:
        raise ValueError
    year += 2000 * (year < 70)
    if not 1970 < year < 2199:
        raise ValueError
    return date(year, month, day)


@lru_cache(1024)
def _clock(text: str) -> tuple[time, bool]:
    """Also whether it is 24:00."""
    if not (found := _CLOCK.fullmatch(" ".join(text.lower().split()))):
        raise ValueError
    hours, minutes, seconds, fraction, half, zone, sign, offset_hours, offset_minutes = found.groups("")
    hour = int(hours)
    if (zone and zone not in _ZONE_HOURS) or (half and not 1 <= hour <= 12):
        raise ValueError
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset = timedelta(hours=_ZONE_HOURS.get(zone, 0))
    if sign:
        offset = int(f"{sign}1") * timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0))
    rest = int(minutes), int(seconds or 0), int(fraction[:6].ljust(6, "0"))
    next_day = hour == 24 and not any(rest)
    return time(0 if next_day else hour, *rest, timezone(offset) if zone or sign else None), next_day


def _day_comes_first(days: set[str], hint: bool | None, consecutive: bool) -> bool | None:
    readings = {order: _readable(days, order) for order in (True, False)}
    if len(readings[True]) != len(readings[False]):
        return len(readings[True]) > len(readings[False])
    if len(readings[True]) < len(days) or all(_date(day, True) == _date(day, False) for day in days):
        return True
    if consecutive and len(days) > 1:
        for order, dates in readings.items():
            if all((later - earlier).days <= 1 for earlier, later in pairwise(dates)):
                return order
    return hint


def _readable(days: Iterable[str], day_first: bool) -> list[date]:
    dates = []
    for day in days:
        try:
            dates.append(_date(day, day_first))
        except ValueError:
            continue
    return sorted(dates)
