"""Brings prices into the database: from live sources, one worker at a time, and from imported files."""

from dataclasses import asdict
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Connection, select, update

from clscore.market.files import parse_prices
from clscore.market.live.fetcher import LONGEST_FETCH, SourceState, fetch_missing
from clscore.market.live.settings import PriceSettings
from clscore.market.series import PriceSeries, Reading
from clscore.market.zones import HOME_ZONE
from clscore.times import utc_now
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.core.database import Database
from emt_backend.core.fleet import Fleet
from emt_backend.core.schema import upsert
from emt_backend.core.workers import take_turn, turns
from emt_backend.prices.tables import Market, auctioned_prices, market_in_use, price_sources, store_prices

_TURN = "fetch-prices"
_TICKS_BETWEEN_LOOKS = 60


def register(fleet: Fleet) -> None:
    settings = fleet.config.prices
    if settings.sources:
        fleet.every(
            _TICKS_BETWEEN_LOOKS * fleet.timing.tick,
            lambda: fetch_prices(fleet.database, settings, utc_now()),
        )


async def fetch_prices(database: Database, settings: PriceSettings, now: datetime) -> None:
    if await database.write(take_turn, _TURN, now, now + LONGEST_FETCH * (len(settings.sources) + 1)):
        try:
            await fetch_missing(settings, _Book(database, settings.zone), now)
        finally:
            await database.write(_end_turn, now)


def _end_turn(connection: Connection, now: datetime) -> None:
    connection.execute(update(turns).where(turns.c.name == _TURN).values(next_at=now))


def source_state(connection: Connection, name: str) -> SourceState:
    row = connection.execute(select(price_sources).where(price_sources.c.name == name)).mappings().first()
    return SourceState(**{key: row[key] for key in row if key != "name"}) if row else SourceState()


class _Book:
    def __init__(self, database: Database, zone: str) -> None:
        self._database = database
        self._markets = {False: Market(zone), True: Market(zone, "retail")}

    async def prices(self, start: datetime, end: datetime, *, retail: bool) -> PriceSeries:
        return await self._database.read(auctioned_prices, self._markets[retail], start, end)

    async def add(self, reading: Reading, source: str) -> None:
        await self._database.write(store_prices, self._markets[reading.retail], reading.series, source)

    async def state(self, source: str) -> SourceState:
        return await self._database.read(source_state, source)

    async def remember(self, source: str, state: SourceState) -> None:
        await self._database.write(upsert, price_sources, [{"name": source, **asdict(state)}])


class Imported(BaseModel):
    zone: str
    retail: bool
    prices: int
    start: datetime
    end: datetime
    days_changed: int
    warnings: list[str]


def read_for(
    settings: PriceSettings, data: bytes, source: str, zone: str | None = None, unit: str | None = None
) -> Reading:
    """A zone that the operator has configured is the one to look for."""
    return parse_prices(data, source, zone or (settings.zone if settings.zone != HOME_ZONE else None), unit)


def import_prices(
    connection: Connection, settings: PriceSettings, reading: Reading, caller: Caller
) -> Imported:
    market = Market(reading.zone or settings.zone, "retail" if reading.retail else "spot")
    series, warnings = reading.series, list(reading.warnings)
    changed = store_prices(connection, market, series, "import", replace=not reading.other_auction)
    if reading.other_auction:
        warnings.append("they only fill gaps, and replace no stored price")
    if (in_use := market_in_use(connection, settings, utc_now())) != market:
        warnings.append(
            f"they are stored as {market.kind} prices of {market.zone}, "
            f"but the boxes plan with {in_use.kind} prices of {in_use.zone}"
        )
    audit(connection, caller, "prices.import", market.zone, start=series.start, end=series.end, days=changed)
    return Imported(
        zone=market.zone,
        retail=reading.retail,
        prices=len(series),
        start=series.start,
        end=series.end,
        days_changed=changed,
        warnings=warnings,
    )
