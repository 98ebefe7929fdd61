"""Numbers and times as the reader writes them; each is also a template filter. Unknown is a dash."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

from babel.dates import format_date
from babel.numbers import format_currency, format_decimal

from clscore.times import BERLIN, utc_now
from steuerbox_web.i18n import _, language

UNKNOWN = "–"
Amount = float | Decimal | None


def _rounded(value: float | Decimal, digits: int) -> Decimal:
    """Half up, as on a bill, and never to minus zero."""
    return Decimal(str(value)).scaleb(digits).to_integral_value(ROUND_HALF_UP).scaleb(-digits) or Decimal(0)


def number(value: Amount, digits: int = 0) -> str:
    if value is None:
        return UNKNOWN
    pattern = f"#,##0.{'0' * digits}".rstrip(".")
    return format_decimal(_rounded(value, digits), pattern, locale=language.get())


def typed_number(value: Amount) -> str:
    """As it is put into a form field."""
    return "" if value is None else format_decimal(value, "0.######", locale=language.get())


def money(eur: Amount) -> str:
    return UNKNOWN if eur is None else format_currency(_rounded(eur, 2), "EUR", locale=language.get())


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
    return format_date(moment.astimezone(BERLIN).date(), "EEE", locale=language.get())


def day(moment: datetime | None) -> str:
    if moment is None:
        return UNKNOWN
    pattern = "dd.MM.y" if language.get() == "de" else "d MMM y"
    return format_date(moment.astimezone(BERLIN).date(), pattern, locale=language.get())


def month_name(year: int, month: int) -> str:
    return format_date(date(year, month, 1), "LLLL y", locale=language.get())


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
