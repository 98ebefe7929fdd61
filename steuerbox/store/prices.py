"""What statements need of the past: the auctioned prices and the tariff's versions."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Literal

from clscore.market.tariff import MarketPrice, TariffFile, Versions
from clscore.messages.prices import Prices
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore

_SCHEMA = [
    "CREATE TABLE market_prices (start_s INTEGER PRIMARY KEY, eur_per_mwh TEXT NOT NULL, "
    "retail INTEGER NOT NULL, generated INTEGER NOT NULL)"
]
# A price that may have been billed stays; only a made-up one gives way to a real one.
_KEEP = (
    "INSERT INTO market_prices VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
    "eur_per_mwh = excluded.eur_per_mwh, retail = excluded.retail, generated = excluded.generated "
    "WHERE (start_s > ? OR generated > excluded.generated) AND (eur_per_mwh, retail, generated) != "
    "(excluded.eur_per_mwh, excluded.retail, excluded.generated)"
)


class PriceArchive:
    def __init__(self, database: Database) -> None:
        database.migrate("market prices", _SCHEMA)
        self._database = database
        self._tariffs = JsonStore(database, "tariffs", TariffFile)

    def keep(self, prices: Prices, now: datetime) -> None:
        with self._database.transaction():
            for start, eur_per_mwh, known in prices.slots():
                if known:
                    row = int(start.timestamp()), repr(eur_per_mwh), prices.retail, prices.generated
                    self._database.execute(_KEEP, *row, now.timestamp())

    def between(self, start: datetime, end: datetime) -> dict[datetime, MarketPrice]:
        """By the start of each quarter-hour. Forecasts are never among them."""
        rows = self._database.execute(
            "SELECT start_s, eur_per_mwh, retail FROM market_prices WHERE start_s >= ? AND start_s < ?",
            start.timestamp(),
            end.timestamp(),
        )
        return {
            datetime.fromtimestamp(start_s, UTC): MarketPrice(Decimal(price), bool(retail))
            for start_s, price, retail in rows
        }

    def tariff(self, kind: Literal["configured", "own"]) -> Versions:
        """What the configuration said at the last start, or what has followed from it over time."""
        stored = self._tariffs.load().get(kind)
        return stored.tariff if stored else ()

    def keep_tariffs(self, configured: Versions, own: Versions) -> None:
        with self._database.transaction():
            self._tariffs.put("configured", TariffFile(version=1, tariff=configured))
            self._tariffs.put("own", TariffFile(version=1, tariff=own))
