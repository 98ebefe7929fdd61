"""Prices in the API: the auctioned ones of any period, and uploads."""

import asyncio
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from clscore.errors import InputError
from clscore.market.calendar import DAY, day_start
from clscore.market.canonical import format_csv
from clscore.market.files import MAX_PRICE_FILE_BYTES
from clscore.market.live.settings import PriceSettings
from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, MARKET, WHOLE_FLEET, TheCaller
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.prices.sources import Imported, import_prices, read_for
from emt_backend.prices.tables import auctioned_prices, market_in_use
from steuerbox_web.openapi import file_body

BODY_LIMITS = {"/api/v1/prices": MAX_PRICE_FILE_BYTES}
router = APIRouter(prefix="/api/v1/prices", tags=["prices"])

Day = Annotated[date, Query(ge=date(1971, 1, 1), le=date(2198, 12, 31))]


class CsvResponse(Response):
    media_type = "text/csv"


@router.get("", dependencies=[EVERY_ROLE], response_class=CsvResponse)
async def get_prices(fleet: TheFleet, first: Day, last: Day) -> CsvResponse:
    """The stored prices that the boxes plan with, from the first to the last German day, as CSV."""
    if last < first:
        raise InputError("last must not be before first")
    return CsvResponse(await fleet.database.read(_as_csv, fleet.config.prices, first, last))


def _as_csv(connection: Connection, settings: PriceSettings, first: date, last: date) -> str:
    market = market_in_use(connection, settings, utc_now())
    return format_csv(auctioned_prices(connection, market, day_start(first), day_start(last + DAY)))


@router.post("", dependencies=[MARKET, WHOLE_FLEET], openapi_extra=file_body("A price file."))
async def post_prices(
    request: Request, fleet: TheFleet, caller: TheCaller, zone: str | None = None, unit: str | None = None
) -> Imported:
    """Import a price file of any supported kind, sent as application/octet-stream."""
    return await take_upload(fleet, caller, await request.body(), "the file", zone, unit)


async def take_upload(
    fleet: Fleet, caller: Caller, data: bytes, name: str, zone: str | None, unit: str | None
) -> Imported:
    reading = await asyncio.to_thread(read_for, fleet.config.prices, data, name, zone, unit)
    return await fleet.database.write(import_prices, fleet.config.prices, reading, caller)
