"""Issues the week's prices each day and whenever the stored ones change, and reports missing ones."""

import asyncio
import logging
from datetime import date, datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection

from clscore.errors import InputError
from clscore.files import read_bytes
from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.files import MAX_PRICE_FILE_BYTES
from clscore.market.live.settings import PriceSettings
from clscore.market.merge import Gap
from clscore.market.outlook import price_outlook
from clscore.market.series import PriceSeries, Reading
from clscore.messages import topics
from clscore.messages.prices import Prices
from clscore.times import BERLIN, utc_now
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.tables import EVERY_BOX
from emt_backend.core.fleet import Fleet, Work
from emt_backend.prices.sources import read_for
from emt_backend.prices.tables import (
    Kind,
    Market,
    auctioned_prices,
    market_in_use,
    price_gap,
    revision_of,
    store_prices,
    stored_days,
)
from steuerbox_web.i18n import N_

log = logging.getLogger(__name__)

MISSING = AlertKind(
    "missing-prices",
    N_("Auctioned prices are missing from %(start)s on."),
    # After a start, the sources get their chance first.
    patience=timedelta(minutes=5),
)

_HISTORY = timedelta(days=2 * 365)
_AHEAD = timedelta(days=14)
_TICKS_BETWEEN_GAP_CHECKS = 30


def register(fleet: Fleet) -> None:
    fleet.every(fleet.timing.tick, _Issuer(fleet).refresh)
    fleet.every(_TICKS_BETWEEN_GAP_CHECKS * fleet.timing.tick, lambda: _check_for_gap(fleet))


class _Issuer:
    """What it remembers only saves work; the stored document decides whether anything is sent."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._settings = fleet.config.prices
        self._file_stamp: tuple[int, ...] | None = None
        self._issued: tuple[Market, int, date] | None = None

    async def refresh(self) -> None:
        if self._settings.file is not None:
            await self._import_if_changed(self._settings.file)
        now = utc_now()
        market, revision = await self._fleet.database.read(_version, self._settings, now)
        if not revision or self._issued == (market, revision, day_of(now)):
            return
        history = await self._fleet.database.read(_history, market, now)
        generated = market.kind == "generated"
        retail = market.kind == "retail" or (generated and self._settings.retail)
        prices = await asyncio.to_thread(price_outlook, history, now, generated=generated, retail=retail)
        if prices is None:
            log.warning("no stored price lies in the coming week or before it")
        elif await self._fleet.transact(_issue, market, revision, prices):
            log.info(
                "issued prices: %d quarter-hours, %d of them known", len(prices.known), sum(prices.known)
            )
        self._issued = market, revision, day_of(now)

    async def _import_if_changed(self, path: Path) -> None:
        if (stamp := await asyncio.to_thread(_stamp_of, path)) == self._file_stamp:
            return
        settings = self._settings
        try:
            reading = await asyncio.to_thread(_read, path, settings)
        except InputError as error:
            log.error("%s; the last good prices stay", error)
        else:
            kind: Kind = "retail" if reading.retail or settings.retail else "spot"
            market = Market(settings.zone, "generated" if settings.generated else kind)
            replace = not reading.other_auction
            await self._fleet.database.write(store_prices, market, reading.series, "file", replace=replace)
        self._file_stamp = stamp


def _read(path: Path, settings: PriceSettings) -> Reading:
    reading = read_for(settings, read_bytes(path, MAX_PRICE_FILE_BYTES), str(path))
    for warning in reading.warnings:
        log.warning("%s: %s", path, warning)
    if reading.zone not in (None, settings.zone):
        log.warning(
            "%s: its prices are for %s, and stand in for %s; set prices.zone",
            path,
            reading.zone,
            settings.zone,
        )
    return reading


def _stamp_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _version(connection: Connection, settings: PriceSettings, now: datetime) -> tuple[Market, int]:
    market = market_in_use(connection, settings, now)
    return market, revision_of(connection, market)


def _history(connection: Connection, market: Market, now: datetime) -> PriceSeries:
    last_day = min(stored_days(connection, market)[1] or date.max, day_of(now) + _AHEAD)
    return auctioned_prices(connection, market, day_start(last_day - _HISTORY), day_start(last_day + DAY))


def _issue(work: Work, market: Market, revision: int, prices: Prices) -> bool:
    # Another worker may have issued newer prices while this one worked out its forecast.
    is_current = revision_of(work.connection, market, lock=True) == revision
    return is_current and bool(issue_documents(work, topics.PRICES, {EVERY_BOX: prices}))


async def _check_for_gap(fleet: Fleet) -> None:
    await fleet.transact(_report, await fleet.database.read(price_gap, fleet.config.prices, utc_now()))


def _report(work: Work, gap: Gap | None) -> None:
    if gap is None:
        clear_alert(work, MISSING)
    else:
        raise_alert(work, MISSING, start=f"{gap.start.astimezone(BERLIN):%Y-%m-%d %H:%M}")
