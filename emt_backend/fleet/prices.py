"""Issues the week's prices: each day, and when the price file changes."""

import asyncio
import logging
from datetime import date
from pathlib import Path

from clscore.errors import InputError
from clscore.market.calendar import day_of
from clscore.market.files import read_prices
from clscore.market.outlook import price_outlook
from clscore.market.series import PriceSeries
from clscore.messages import topics
from clscore.times import utc_now
from emt_backend.fleet.core import Fleet
from emt_backend.fleet.documents import issue_documents
from emt_backend.store.documents import EVERY_BOX

log = logging.getLogger(__name__)


def register(fleet: Fleet) -> None:
    if (path := fleet.config.prices.file) is not None:
        fleet.every(fleet.timing.tick, _PriceFile(fleet, path).refresh)


class _PriceFile:
    """What it remembers only saves work; the stored document decides whether anything is sent."""

    def __init__(self, fleet: Fleet, path: Path) -> None:
        self._fleet = fleet
        self._path = path
        self._stamp: tuple[int, ...] | None = None
        self._history: PriceSeries | None = None
        self._issued_on: date | None = None

    async def refresh(self) -> None:
        await asyncio.to_thread(self._read_if_changed)
        now = utc_now()
        if self._history is None or self._issued_on == day_of(now):
            return
        generated = self._fleet.config.prices.generated
        prices = await asyncio.to_thread(price_outlook, self._history, now, generated=generated)
        if prices is None:
            log.warning("%s: has no price for the coming week or before it", self._path)
        elif await self._fleet.transact(issue_documents, topics.PRICES, {EVERY_BOX: prices}):
            log.info(
                "issued prices: %d quarter-hours, %d of them known", len(prices.known), sum(prices.known)
            )
        self._issued_on = day_of(now)

    def _read_if_changed(self) -> None:
        if (stamp := _stamp_of(self._path)) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._history, self._issued_on = read_prices(self._path), None
        except InputError as error:
            log.error("%s; the last good prices stay", error)


def _stamp_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
