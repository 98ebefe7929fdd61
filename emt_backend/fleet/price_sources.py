"""Fetches live prices into the database. One worker does so at a time, and all share the rate limits."""

from dataclasses import asdict
from datetime import datetime

from sqlalchemy import Connection, select, update

from clscore.market.live.fetcher import LONGEST_FETCH, SourceState, fetch_missing
from clscore.market.live.settings import PriceSettings
from clscore.market.reading import Reading
from clscore.market.series import PriceSeries
from clscore.times import utc_now
from emt_backend.fleet.core import Fleet
from emt_backend.store.database import Database
from emt_backend.store.prices import Market, auctioned_prices, price_sources, store_prices
from emt_backend.store.schema import upsert
from emt_backend.store.turns import take_turn, turns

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
