"""Which columns of a table hold the times and the prices."""

import re
import unicodedata
from dataclasses import dataclass

from clscore.causes import Cause
from clscore.market.formats.units import is_foreign, is_price_unit, names_money
from clscore.market.zones import choose_zone, known_zone, zone_code
from clscore.tables.cells import CellError, is_blank, quoted
from clscore.tables.moments import is_moment
from clscore.tables.numbers import parse_numbers
from clscore.tables.table import Table, heading_key

ZONE_HEADINGS = (
    *("area", "zone", "biddingzone", "gebotszone", "pricearea", "pricezone", "preiszone", "biddingarea"),
    *("marketarea", "marktgebiet", "mapcode", "country", "countrycode", "land"),
)
"""The finer division comes first."""
CURRENCY_HEADINGS = ("currency", "wahrung", "waehrung", "pricecurrency", "currencycode")
UNIT_HEADINGS = ("unit", "units", "einheit", "priceunit", "preiseinheit", "unitofmeasure", "uom")

_ABOUT_THE_PRICE = frozenset((*ZONE_HEADINGS, *CURRENCY_HEADINGS, *UNIT_HEADINGS))
_TIME = re.compile(
    r"(?:local|lokale?|utc|interval|delivery|price|unix|epoch)?"
    r"(?:mtu|dat(?:e|um)|time|zeit|uhrzeit|start|beginn?|anfang|von|from|ab$|hour|stunde|day$|tag$|period"
    r"|valid(?:from)|liefer|ts$|ds$|seconds|interval)|utc$"
)
_END = re.compile(r"(?:date|datum|time|zeit|valid|interval|delivery|period)?(?:end|bis|until|to$|toutc)")
_PRICE = re.compile("price|preis|dayahead|spot|epex|auction|auktion|exaa")
_VALUE = re.compile("value|wert|total|cost|kosten|y$|euro?$")
_NOT_DAY_AHEAD = re.compile("intraday|co2(?!$)|emission|anrainer|neighbo|^id[a13]|gas")
_ZONE_IN_BRACKETS = re.compile(r"\(([A-Z]{2}(?:[-0-9][-A-Za-z0-9 ]{0,20})?)\)", re.IGNORECASE)
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d")
RANGE_MARK = re.compile(r"\s+(?:[-–]|bis|to)\s+|(?<=:\d\d)–|(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)")


@dataclass(frozen=True)
class TimeColumns:
    start: int
    clock: int | None
    """The time of day, where it has a column of its own."""
    end: int | None
    minutes: int | None


@dataclass(frozen=True)
class PriceColumn:
    index: int
    label: str
    """The heading, and the unit from the line below it."""
    zone: str | None


def is_header(cells: list[str]) -> bool:
    """A table without any header begins with its first price."""
    filled = [cell for cell in cells if cell]
    if len(filled) < 2:
        return False
    if is_headless(cells):
        return True
    times = [cell for cell in filled if names_time(cell)]
    others = [cell for cell in filled if cell not in times and not _END.match(heading_key(cell))]
    return bool(times) and any(_names_price(cell) or known_zone(cell) for cell in others)


def is_headless(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if not 2 <= len(filled) <= 3 or not _is_time(filled[0]):
        return False
    try:
        parse_numbers(filled[-1:], ".")
    except CellError:
        return False
    return len(filled) == 2 or bool(_CLOCK_ONLY.search(filled[1]))


def _is_time(cell: str) -> bool:
    return is_moment(RANGE_MARK.split(cell[:200])[0])


def names_time(heading: str) -> bool:
    key = heading_key(heading)
    named = bool(_TIME.match(key)) and not _END.match(key) and key not in ("timezone", "zeitzone")
    return named and not is_price_unit(heading) and not key.endswith(("price", "preis"))


def _names_price(heading: str) -> bool:
    key = heading_key(heading)
    return bool(is_price_unit(heading) or names_money(heading) or _PRICE.search(key) or _VALUE.match(key))


def time_columns(table: Table) -> TimeColumns:
    """Headings say which columns come into question, the first cells which is the date."""
    samples = [
        next((cells[i] for _, cells in table.rows[:50] if cells[i]), "") for i in range(len(table.header))
    ]
    keys = [heading_key(heading) for heading in table.header]
    ends = [i for i, key in enumerate(keys) if _END.match(key)]
    named = [i for i, heading in enumerate(table.header) if names_time(heading)]
    named = named or [i for i, cell in enumerate(samples) if i not in ends and _is_time(cell)][:1]
    if not named:
        raise table.error(
            table.header_line,
            Cause("prices.no-time-column", "has no column with the times at which prices start"),
        )
    dated = [i for i in named if _is_time(samples[i])] or named
    start = next((i for i in dated if "utc" in keys[i]), dated[0])
    clock = None
    if ":" not in samples[start] or any(keys[i] in ("uhrzeit", "timeofday", "anfang") for i in named):
        clock = next((i for i in named if i != start and _CLOCK_ONLY.match(samples[i])), None)
    end = next((i for i in ends if ("utc" in keys[i]) == ("utc" in keys[start])), next(iter(ends), None))
    return TimeColumns(start, clock, end, table.column("minutes", "minuten"))


def price_column(table: Table, units: list[str], times: TimeColumns, wanted: str | None) -> PriceColumn:
    taken = (times.start, times.clock, times.end, times.minutes)
    labels = {
        index: unicodedata.normalize("NFKC", f"{heading} {unit}".strip())
        for index, (heading, unit) in enumerate(zip(table.header, units, strict=True))
        if index not in taken
        and heading
        and not names_time(heading)
        and heading_key(heading) not in _ABOUT_THE_PRICE
    }
    columns = [
        PriceColumn(index, label, _zone_in(label))
        for index, label in labels.items()
        if not _NOT_DAY_AHEAD.search(heading_key(table.header[index]))
    ]
    columns = (
        [column for column in columns if is_price_unit(column.label)]
        or [column for column in columns if _PRICE.search(heading_key(column.label)) or column.zone]
        or [column for column in columns if _names_price(column.label) or len(labels) == 1]
    )
    if not columns:
        raise table.error(
            table.header_line, Cause("prices.no-price-column", "has no column of day-ahead prices")
        )
    columns = [column for column in columns if _has_values(table, column)] or columns
    zones = [column.zone for column in columns]
    if wanted is None and "DE-LU" not in zones and "DE-AT-LU" in zones:
        wanted = "DE-AT-LU"  # Germany's zone until September 2018.
    zone = choose_zone(zones, wanted, table.source)
    columns = [column for column in columns if column.zone == zone]
    columns = [column for column in columns if not is_foreign(column.label)] or columns
    columns = [column for column in columns if "exaa" not in column.label.lower()] or columns
    columns = [column for column in columns if "dayahead" in heading_key(column.label)] or columns
    if len(columns) > 1:
        first, second = (quoted(column.label) for column in columns[:2])
        cause = Cause(
            "prices.two-columns",
            "{first} and {second} could both be the price; remove one",
            first=first,
            second=second,
        )
        raise table.error(table.header_line, cause)
    return columns[0]


def _has_values(table: Table, column: PriceColumn) -> bool:
    return not all(is_blank(cells[column.index]) for _, cells in table.rows)


def _zone_in(label: str) -> str | None:
    name = label.partition("[")[0].strip()
    if zone := known_zone(name):
        return zone
    if found := _ZONE_IN_BRACKETS.search(label):
        return None if names_money(found[1]) else zone_code(found[1])
    # SMARD may add zones that are not listed, and those must not pass for the only, nameless one.
    return zone_code(name) if "[" in label and name and not _names_price(name) else None
