"""Numbers and times as the reader writes them; each is also a template filter. Unknown is a dash."""

from collections.abc import Callable
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

from clscore.times import BERLIN, utc_now
from steuerbox_web.i18n import _, language

UNKNOWN = "–"
Amount = float | Decimal | None

_GERMAN_MARKS = str.maketrans(",.", ".,")
_WEEKDAYS = {"de": "Mo. Di. Mi. Do. Fr. Sa. So.", "en": "Mon Tue Wed Thu Fri Sat Sun"}
_MONTHS = {
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "en": "January February March April May June July August September October November December",
}


def with_own_marks(english: str) -> str:
    return english.translate(_GERMAN_MARKS) if language.get() == "de" else english


def _rounded(value: float | Decimal, digits: int) -> Decimal:
    """Half up, as on a bill, and never to minus zero."""
    return Decimal(str(value)).scaleb(digits).to_integral_value(ROUND_HALF_UP).scaleb(-digits) or Decimal(0)


def number(value: Amount, digits: int = 0) -> str:
    if value is None:
        return UNKNOWN
    return with_own_marks(f"{_rounded(value, digits):,.{digits}f}")


def typed_number(value: Amount) -> str:
    """As it is put into a form field."""
    return "" if value is None else with_own_marks(f"{Decimal(str(value)):.6f}".rstrip("0").rstrip("."))


def money(eur: Amount) -> str:
    if eur is None:
        return UNKNOWN
    text = number(eur, 2)
    return f"{text}\xa0€" if language.get() == "de" else f"€{text}".replace("€-", "-€")


def cents(eur: Amount) -> str:
    return UNKNOWN if eur is None else f"{number(eur * 100, 1)}\xa0ct"


def kw(watts: Amount) -> str:
    return UNKNOWN if watts is None else f"{number(watts / 1000, 1)}\xa0kW"


def power(watts: Amount) -> str:
    """For sums of many sites."""
    return kw(watts) if watts is None or -(10**6) < watts < 10**6 else f"{number(watts / 10**6, 2)}\xa0MW"


def kwh(watt_hours: Amount) -> str:
    return UNKNOWN if watt_hours is None else f"{number(watt_hours / 1000, 1)}\xa0kWh"


def km(kilometres: Amount) -> str:
    return UNKNOWN if kilometres is None else f"{number(kilometres)}\xa0km"


def clock(moment: datetime | None, seconds: bool = False) -> str:
    """In the hour that autumn repeats, the zone tells which one is meant."""
    if moment is None:
        return UNKNOWN
    local = moment.astimezone(BERLIN)
    shown = f"{local:%H:%M:%S}" if seconds else f"{local:%H:%M}"
    if local.replace(fold=0).utcoffset() == local.replace(fold=1).utcoffset():
        return shown
    return f"{shown}\xa0{_('CEST') if local.dst() else _('CET')}"


def weekday(moment: datetime) -> str:
    return _WEEKDAYS[language.get()].split()[moment.astimezone(BERLIN).weekday()]


def day(moment: datetime | None) -> str:
    if moment is None:
        return UNKNOWN
    local = moment.astimezone(BERLIN)
    if language.get() == "de":
        return f"{local:%d.%m.%Y}"
    return f"{local.day} {_MONTHS['en'].split()[local.month - 1][:3]} {local.year}"


def month_name(year: int, month: int) -> str:
    return f"{_MONTHS[language.get()].split()[month - 1]} {year}"


def when(moment: datetime | None, now: datetime | None = None) -> str:
    """The time, with as much of the day as the reader needs."""
    if moment is None:
        return UNKNOWN
    ahead = (moment.astimezone(BERLIN).date() - (now or utc_now()).astimezone(BERLIN).date()).days
    if ahead == 0:
        return clock(moment)
    if ahead == 1:
        return _("tomorrow %(time)s", time=clock(moment))
    if ahead == -1:
        return _("yesterday %(time)s", time=clock(moment))
    return f"{weekday(moment) if 0 < ahead < 7 else day(moment)} {clock(moment)}"


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each for each in (number, money, cents, kw, power, kwh, km, clock, weekday, day, when)
}
