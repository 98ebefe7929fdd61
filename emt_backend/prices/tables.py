"""Auctioned prices, tariffs, and which box has which. Statements rest on them, so all are kept."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

from pydantic import BaseModel
from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    Connection,
    Date,
    ForeignKey,
    Integer,
    String,
    Table,
    Text,
    func,
    select,
    update,
)

from clscore.market.calendar import day_of, day_start
from clscore.market.live.settings import PriceSettings
from clscore.market.merge import Gap, Row, expected_until, gaps, merged
from clscore.market.series import PriceSeries
from clscore.market.tariff import TariffFile, Versions
from clscore.times import BERLIN
from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, insert_into, metadata, upsert

OVERDUE_FROM = timedelta(hours=14, minutes=30)
"""From then on, tomorrow's prices count as missing."""

Kind = Literal["spot", "retail", "generated"]

price_series = Table(
    "price_series",
    metadata,
    Column("zone", String, primary_key=True),
    Column("kind", String, primary_key=True),
    # Counts changes, so that every worker notices them.
    Column("revision", Integer, nullable=False),
)

price_days = Table(
    "price_days",
    metadata,
    Column("zone", String, primary_key=True),
    Column("kind", String, primary_key=True),
    Column("day", Date, primary_key=True),
    # Each is a start in Unix seconds, minutes, and cents per MWh.
    Column("intervals", JSON, nullable=False),
    # Who changed the day last.
    Column("source", String, nullable=False),
)

price_sources = Table(
    "price_sources",
    metadata,
    Column("name", String, primary_key=True),
    Column("fingerprint", String, nullable=False),
    Column("asked_at", UtcTime),
    Column("not_before", UtcTime),
    Column("backfilled_at", UtcTime),
    Column("delivered_at", UtcTime),
    Column("failures", Integer, nullable=False),
    Column("problem", String),
    Column("problem_cause", JSON(none_as_null=True)),
)


@dataclass(frozen=True)
class Market:
    """Prices of different zones or kinds are never mixed."""

    zone: str
    kind: Kind = "spot"

    def rows_in(self, table: Table) -> ColumnElement[bool]:
        return (table.c.zone == self.zone) & (table.c.kind == self.kind)


def store_prices(
    connection: Connection, market: Market, series: PriceSeries, source: str, *, replace: bool = True
) -> int:
    """Returns the number of days that changed."""
    key = {"zone": market.zone, "kind": market.kind}
    connection.execute(
        insert_into(connection, price_series).values(**key, revision=0).on_conflict_do_nothing()
    )
    # Writers of one market take turns, or one would merge into what the other is replacing.
    revision_of(connection, market, lock=True)
    held = _by_day(auctioned_prices(connection, market, *_whole_days(series)))
    changed = []
    for day, rows in _by_day(series).items():
        before = held.get(day, [])
        after = merged(before, rows, replace=replace) if before and before != rows else rows
        if after != before:
            changed.append(key | {"day": day, "intervals": after, "source": source})
    upsert(connection, price_days, changed)
    if changed:
        counted = update(price_series).values(revision=price_series.c.revision + 1)
        connection.execute(counted.where(market.rows_in(price_series)))
    return len(changed)


def _whole_days(series: PriceSeries) -> tuple[datetime, datetime]:
    return day_start(day_of(series.start)), day_start(day_of(series.end) + timedelta(days=1))


def _by_day(series: PriceSeries) -> dict[date, list[Row]]:
    days = defaultdict(list)
    for start_s, minutes, cents in series.rows():
        # One that is off its own grid could reach into the next day.
        pieces = [(start_s, minutes)]
        if start_s % (minutes * 60):
            pieces = [(start_s + offset * 60, 15) for offset in range(0, minutes, 15)]
        for piece in pieces:
            days[datetime.fromtimestamp(piece[0], BERLIN).date()].append((*piece, cents))
    return days


def auctioned_prices(connection: Connection, market: Market, start: datetime, end: datetime) -> PriceSeries:
    """Those that touch this span. It has gaps where nothing is known, and never a forecast."""
    chosen = market.rows_in(price_days) & price_days.c.day.between(day_of(start), day_of(end))
    days = connection.scalars(select(price_days.c.intervals).where(chosen))
    return PriceSeries.from_rows(tuple(row) for day in days for row in day).between(start, end)


def stored_days(connection: Connection, market: Market) -> tuple[date | None, date | None, int]:
    """The first, the last, and their number."""
    day = price_days.c.day
    query = select(func.min(day), func.max(day), func.count()).where(market.rows_in(price_days))
    first, last, count = connection.execute(query).one()
    return first, last, count


def market_in_use(connection: Connection, settings: PriceSettings, now: datetime) -> Market:
    """Spot prices, unless Tibber is the first source, or only a supplier's totals reach up to today."""
    if settings.generated:
        return Market(settings.zone, "generated")
    spot, retail = Market(settings.zone), Market(settings.zone, "retail")
    last_total = stored_days(connection, retail)[1]
    if last_total is None:
        return spot
    last_spot = stored_days(connection, spot)[1] or date.min
    prefers_totals = settings.retail or settings.tibber_is_first
    today = day_of(now)
    lead = min(last_total, today) - min(last_spot, today)
    return retail if lead.days > 0 or (lead.days == 0 and prefers_totals) else spot


def revision_of(connection: Connection, market: Market, *, lock: bool = False) -> int:
    query = select(price_series.c.revision).where(market.rows_in(price_series))
    return connection.scalar(query.with_for_update() if lock else query) or 0


def price_gap(connection: Connection, settings: PriceSettings, now: datetime) -> Gap | None:
    """The first span from now on that should have prices and has none. None if no prices are used at all."""
    market = market_in_use(connection, settings, now)
    if not (settings.sources or settings.file or revision_of(connection, market)):
        return None
    start, end = day_start(day_of(now)), expected_until(now, OVERDUE_FROM)
    missing = gaps(auctioned_prices(connection, market, start, end), start, end)
    return next((gap for gap in missing if gap.end > now), None)


tariffs = Table(
    "tariffs",
    metadata,
    Column("id", String, primary_key=True),
    # A TariffFile as JSON, which carries its own format version.
    Column("content", Text, nullable=False),
)

assignments = Table(
    "tariff_assignments",
    metadata,
    box_key(),
    Column("valid_from", UtcTime, primary_key=True),
    Column("tariff_id", String, ForeignKey("tariffs.id"), nullable=False, index=True),
    Column("made_at", UtcTime, nullable=False),
)


class Assignment(BaseModel, frozen=True):
    tariff_id: str
    valid_from: datetime
    made_at: datetime


def load_tariffs(connection: Connection, *which: ColumnElement[bool]) -> dict[str, Versions]:
    rows = connection.execute(select(tariffs).where(*which).order_by(tariffs.c.id))
    return {row.id: TariffFile.model_validate_json(row.content).tariff for row in rows}


def load_tariff(connection: Connection, tariff_id: str) -> Versions | None:
    return load_tariffs(connection, tariffs.c.id == tariff_id).get(tariff_id)


def store_tariff(connection: Connection, tariff_id: str, versions: Versions) -> None:
    content = TariffFile(version=1, tariff=versions).model_dump_json(exclude_none=True)
    upsert(connection, tariffs, [{"id": tariff_id, "content": content}])


def load_assignments(connection: Connection, which: ColumnElement[bool]) -> dict[str, tuple[Assignment, ...]]:
    """By box, oldest first."""
    by_box: dict[str, list[Assignment]] = defaultdict(list)
    query = select(assignments).where(which).order_by(assignments.c.valid_from)
    for row in connection.execute(query).mappings():
        by_box[row["box_id"]].append(Assignment.model_validate(row))
    return {box_id: tuple(held) for box_id, held in by_box.items()}
