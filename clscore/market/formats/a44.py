"""ENTSO-E's XML publication of day-ahead prices, document type A44."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

from clscore.causes import Cause, at_line, at_place, with_found
from clscore.errors import InputError
from clscore.market.formats.intervals import (
    MAX_PRICES,
    QUARTER_HOURLY_SINCE_S,
    Point,
    build_series,
    in_file,
    line_place,
)
from clscore.market.series import QUARTER_S, NoPrices, Reading
from clscore.market.zones import choose_zone, zone_code
from clscore.tables.cells import quoted
from clscore.tables.markup import walk_xml

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_MINUTES = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
_AMOUNT = re.compile(r"[+-]?\d{1,9}(\.\d{0,30})?([eE][+-]?\d{1,2})?", re.ASCII)
_PARTS = ("TimeSeries", "Period", "Point")
_DAY_AHEAD = "A01"


@dataclass(slots=True)
class _Part:
    """The document, or one of _PARTS, with the text of the other elements in it."""

    line: int
    fields: dict[str, str] = field(default_factory=dict)
    parts: list["_Part"] = field(default_factory=list)


class _Misfit(Exception):
    def __init__(self, part: _Part, name: str, rule: str) -> None:
        cause = with_found(f"{name} must be {rule}", quoted(part.fields.get(name, "")))
        super().__init__(at_place(line_place(part.line), cause))


def read_a44(text: str, source: str, wanted_zone: str | None) -> Reading:
    root, document = _parse(text, source)
    if root == "Acknowledgement_MarketDocument":
        reason = document.fields.get("text", "")
        kind = NoPrices if "no matching data" in reason.lower() else InputError
        raise kind(f"{source}: has no prices, but ENTSO-E's refusal {quoted(reason)}")
    if root != "Publication_MarketDocument" or document.fields.get("type", "A44") != "A44":
        raise InputError(at_line(source, document.line, "this XML is not ENTSO-E's price document, type A44"))
    day_ahead = [
        series
        for series in document.parts
        if series.fields.get("contract_MarketAgreement.type", _DAY_AHEAD) == _DAY_AHEAD
    ]
    if not day_ahead:
        raise NoPrices(Cause("prices.no-day-ahead", "{source}: has no day-ahead prices", source=source))
    zone = choose_zone([_zone(series) for series in day_ahead], wanted_zone, source)
    of_zone = [series for series in day_ahead if _zone(series) == zone]
    first = min(series.fields.get(_SEQUENCE, "1") for series in of_zone)
    chosen = [series for series in of_zone if series.fields.get(_SEQUENCE, "1") == first]
    points: list[Point] = []
    try:
        for series in chosen:
            for period in series.parts:
                points += _points(series, period, MAX_PRICES - len(points))
    except _Misfit as misfit:
        raise in_file(source, misfit) from None
    return Reading(build_series(_one_resolution(points), source), zone, other_auction=first != "1")


def _parse(text: str, source: str) -> tuple[str, _Part]:
    names: list[str] = []
    open_parts: list[_Part] = []

    def start(name: str, _attributes: Mapping[str, str], line: int) -> None:
        if not open_parts:
            names.append(name)
            open_parts.append(_Part(line))
        elif name in _PARTS:
            if _PARTS.index(name) != len(open_parts) - 1:
                raise InputError(at_line(source, line, f"{name} is out of place for ENTSO-E's type A44"))
            open_parts[-1].parts.append(part := _Part(line))
            open_parts.append(part)

    def end(name: str, content: str) -> None:
        if name in _PARTS and len(open_parts) > 1:
            open_parts.pop()
        else:
            open_parts[-1].fields[name] = content.strip()

    walk_xml(text, source, start, end)
    return names[0], open_parts[0]


def _zone(series: _Part) -> str | None:
    return zone_code(series.fields.get("in_Domain.mRID", "")) or None


def _points(series: _Part, period: _Part, room: int) -> Iterator[Point]:
    for name, unit in (("currency_Unit.name", "EUR"), ("price_Measure_Unit.name", "MWH")):
        if series.fields.get(name, unit).upper() != unit:
            raise _Misfit(series, name, unit)
    if (curve := series.fields.get("curveType", "A01")) not in ("A01", "A03"):
        raise _Misfit(series, "curveType", "A01 or A03")
    if not (minutes := _MINUTES.get(period.fields.get("resolution", ""))):
        raise _Misfit(period, "resolution", "PT15M, PT30M or PT60M")
    start_s = _instant_s(period, "start")
    count, rest = divmod(_instant_s(period, "end") - start_s, minutes * 60)
    if rest or not 0 < count <= room:
        raise _Misfit(period, "end", f"whole steps after the start, with at most {MAX_PRICES:,} in the file")
    given: dict[int, tuple[Decimal | None, int]] = {}
    for point in period.parts:
        position, amount = point.fields.get("position", ""), point.fields.get("price.amount", "")
        if (
            not re.fullmatch("[0-9]{1,9}", position)
            or not 1 <= int(position) <= count
            or int(position) in given
        ):
            raise _Misfit(point, "position", f"from 1 to {count}, and not repeated")
        if amount and not _AMOUNT.fullmatch(amount):
            raise _Misfit(point, "price.amount", "a number")
        given[int(position)] = Decimal(amount) if amount else None, point.line
    price, line = None, period.line
    for step in range(count):
        # With curve type A03 a price holds until the next point, or the period's end.
        price, line = given.get(step + 1, (price if curve == "A03" else None, line))
        yield Point(start_s + step * minutes * 60, minutes, price, line)


def _instant_s(period: _Part, name: str) -> int:
    try:
        moment = datetime.fromisoformat(period.fields.get(name, ""))
        return int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    except (ValueError, OverflowError):
        raise _Misfit(period, name, "a time like 2026-01-05T23:00Z") from None


def _one_resolution(points: list[Point]) -> list[Point]:
    """Where a time comes in two resolutions without a sequence, keeps that of the coupled auction."""
    points = [point for point in points if point.price is not None]
    quarters = {
        minutes: {quarter for point in points if point.minutes == minutes for quarter in _quarters(point)}
        for minutes in {point.minutes for point in points}
    }
    if len(quarters) == 1:
        return points

    def is_outdone(point: Point) -> bool:
        hourly_era = point.start_s < QUARTER_HOURLY_SINCE_S
        better = [
            m for m in quarters if m != point.minutes and ((m or 0) > (point.minutes or 0)) == hourly_era
        ]
        return any(not quarters[minutes].isdisjoint(_quarters(point)) for minutes in better)

    return [point for point in points if not is_outdone(point)]


def _quarters(point: Point) -> range:
    return range(int(point.start_s), int(point.start_s + (point.minutes or 0) * 60), QUARTER_S)
