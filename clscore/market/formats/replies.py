"""The JSON replies of SMARD, Energy-Charts, aWATTar and Tibber."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from clscore.causes import Cause, at_line, at_place, with_found
from clscore.errors import InputError
from clscore.market.formats.intervals import Point, build_series, in_file
from clscore.market.formats.units import unit_factor
from clscore.market.series import NoPrices, Reading
from clscore.market.zones import choose_zone, zone_code
from clscore.tables.cells import CellError, quoted
from clscore.tables.moments import parse_moments
from clscore.tables.numbers import parse_numbers

_DEEPEST_WRAPPING = 4
# Epoch counts above this are milliseconds: as seconds they would lie in the year 5138.
_MILLISECONDS_FROM = 10**11
# A string is matched first, so that what looks like a comment inside it stays.
_HAND_EDITS = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|,(?=\s*+[\]}])')


class _Misfit(Exception):
    """Its text begins with the place."""


def _entry(number: int) -> str:
    return Cause("entry", "entry {number}", number=number)


def parse_json(text: str, source: str) -> Any:
    """Forgives a comment and a last comma."""
    try:
        try:
            return json.loads(text, parse_float=Decimal)
        except json.JSONDecodeError:
            return json.loads(_HAND_EDITS.sub(lambda found: found[1] or "", text), parse_float=Decimal)
    except json.JSONDecodeError as error:
        raise InputError(at_line(source, error.lineno, f"JSON is damaged or cut off: {error.msg}")) from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError(f"{source}: its JSON is nested too deeply, or has an endless number") from None


def read_reply(document: Any, source: str, zone: str | None, tibber_field: str = "total") -> Reading:
    try:
        for part in _unwrapped(document, _DEEPEST_WRAPPING):
            match part:
                case {"unix_seconds": list(starts), "price": list(prices)}:
                    return _energy_charts(starts, prices, part, source)
                case {"series": list(pairs)}:
                    return _smard(pairs, source)
                case {"data": [{"start_timestamp": _}, *_] | [] as entries}:
                    return _awattar(entries, part.get("url"), source, zone)
                case [{"start_timestamp": _}, *_]:
                    return _awattar(part, None, source, zone)
                case {"viewer": dict(viewer)}:
                    return _tibber(viewer, source, tibber_field)
    except _Misfit as misfit:
        raise in_file(source, misfit) from None
    raise InputError(f"{source}: this JSON is no price reply of SMARD, Energy-Charts, aWATTar or Tibber")


def _unwrapped(document: Any, depth: int) -> Iterator[Any]:
    """Tools such as Node-RED save a reply inside a message of their own."""
    yield document
    if depth and isinstance(document, dict):
        for inner in document.values():
            yield from _unwrapped(inner, depth - 1)
    elif depth and isinstance(document, list) and len(document) == 1:
        yield from _unwrapped(document[0], depth - 1)


def _energy_charts(starts: list[Any], prices: list[Any], reply: dict[str, Any], source: str) -> Reading:
    if len(starts) != len(prices):
        raise _Misfit(f"price: has {len(prices)} entries, but unix_seconds has {len(starts)}")
    points = (
        Point(_instant_s(start, n), None, _price(price, n), n)
        for n, (start, price) in enumerate(zip(starts, prices, strict=True), 1)
    )
    return Reading(build_series(points, source, _factor(reply.get("unit"), "unit"), _entry))


def _smard(pairs: list[Any], source: str) -> Reading:
    points = []
    for n, pair in enumerate(pairs, 1):
        if not isinstance(pair, list) or len(pair) != 2:
            raise _Misfit(at_place(_entry(n), Cause("prices.not-a-pair", "must be a time and a price")))
        points.append(Point(_instant_s(pair[0], n), None, _price(pair[1], n), n))
    return Reading(build_series(points, source, place=_entry))


def _awattar(entries: list[Any], url: Any, source: str, wanted_zone: str | None) -> Reading:
    points, factors = [], set()
    for n, entry in enumerate(entries, 1):
        start_s = _instant_s(_field(entry, "start_timestamp", n), n)
        end = entry.get("end_timestamp")
        minutes = None if end is None else (_instant_s(end, n) - start_s) / 60
        points.append(Point(start_s, minutes, _price(_field(entry, "marketprice", n), n), n))
        factors.add(_factor(entry.get("unit"), _entry(n)))
        if len(factors) > 1:
            cause = Cause("prices.other-unit", "its unit differs from that of the entries before it")
            raise _Misfit(at_place(_entry(n), cause))
    country = re.search(r"[/.](at|de)/v1", str(url).lower())
    zone = choose_zone([zone_code(country[1])], wanted_zone, source) if country else None
    return Reading(build_series(points, source, max(factors, default=Decimal(1)), _entry), zone)


def _tibber(viewer: dict[str, Any], source: str, field: str) -> Reading:
    homes = viewer.get("homes") or [viewer.get("home")]
    offers = [entries for home in _as_list(homes) if (entries := list(_tibber_entries(home)))]
    if not offers:
        raise NoPrices(f"{source}: has no prices; ask Tibber for priceInfo with startsAt and total")
    if field == "total" and not any(isinstance(entry, dict) and field in entry for entry in offers[0]):
        field = "energy"
    points = []
    for n, entry in enumerate(offers[0], 1):
        start_s = _instant_s(_field(entry, "startsAt", n), n)
        if str(entry.get("currency") or "EUR").strip().upper() != "EUR":
            found = quoted(str(entry["currency"]))
            cause = Cause("prices.not-euro", "prices must be in EUR (found {found})", found=found)
            raise _Misfit(at_place(_entry(n), cause))
        points.append(Point(start_s, None, _price(_field(entry, field, n), n), n))
    retail = field == "total"
    warnings = ["these are Tibber's totals with taxes, not spot prices; nothing is added to them"] * retail
    if any(entries != offers[0] for entries in offers):
        warnings.append(f"it has the prices of {len(offers)} homes; the first is read")
    return Reading(build_series(points, source, 1000, _entry), retail=retail, warnings=tuple(warnings))


def _tibber_entries(home: Any) -> Iterator[Any]:
    subscription = _member(home, "currentSubscription")
    info = _member(subscription, "priceInfo")
    for history in (_member(subscription, "priceInfoRange"), _member(info, "range")):
        edges = _as_list(_member(history, "edges"))
        yield from _as_list(_member(history, "nodes")) or [_member(edge, "node") for edge in edges]
    for day in ("today", "tomorrow"):
        yield from _as_list(_member(info, day))


def _member(parent: Any, name: str) -> Any:
    return parent.get(name) if isinstance(parent, dict) else None


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _field(entry: Any, name: str, n: int) -> Any:
    if not isinstance(entry, dict) or name not in entry:
        raise _Misfit(at_place(_entry(n), Cause("prices.missing-field", "{name} is missing", name=name)))
    return entry[name]


def _factor(unit: Any, place: str) -> Decimal:
    try:
        factor = unit_factor(str(unit or "EUR/MWh"))
    except ValueError as error:
        raise _Misfit(at_place(place, error)) from None
    if factor is None:
        cause = Cause("prices.bad-unit", "the unit must be EUR/MWh")
        raise _Misfit(at_place(place, with_found(cause, quoted(str(unit)))))
    return factor


def _price(value: Any, n: int) -> Decimal | None:
    if value is None or type(value) is Decimal:
        return value
    try:
        return parse_numbers([str(value).strip()], ".")[0]
    except CellError as error:
        cause = Cause("prices.price-cell", "the price {cause}", cause=error)
        raise _Misfit(at_place(_entry(n), cause)) from None


def _instant_s(value: Any, n: int) -> float:
    if type(value) in (int, Decimal) and 0 < value < 1000 * _MILLISECONDS_FROM:
        return float(value) / (1000 if value > _MILLISECONDS_FROM else 1)
    try:
        (moment,) = parse_moments([str(value).strip()])
    except CellError:
        moment = None
    if moment is None or moment.tzinfo is None:
        cause = Cause("prices.no-offset", "the time must be Unix time or have an offset")
        raise _Misfit(at_place(_entry(n), with_found(cause, quoted(str(value)))))
    return moment.timestamp()
