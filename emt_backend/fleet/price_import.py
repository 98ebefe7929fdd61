"""Takes the prices of a file that somebody imports or uploads."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Connection

from clscore.market.files import parse_prices
from clscore.market.live.settings import PriceSettings
from clscore.market.reading import Reading
from clscore.market.zones import HOME_ZONE
from clscore.times import utc_now
from emt_backend.fleet.access import Caller
from emt_backend.fleet.audit import audit
from emt_backend.store.prices import Market, market_in_use, store_prices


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
