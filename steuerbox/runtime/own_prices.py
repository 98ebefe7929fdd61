"""A box without a backend gets its prices itself, and forecasts the week as the backend does."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from clscore.causes import Cause, at_place, joined, restored
from clscore.channel.certificates import stamps
from clscore.errors import Failure
from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.live.fetcher import fetch_missing
from clscore.market.live.settings import PriceSettings
from clscore.market.outlook import price_outlook
from clscore.market.zones import HOME_ZONE
from clscore.messages.prices import Prices
from clscore.times import utc_now
from steuerbox.model.problems import Problems
from steuerbox.store.database import Database
from steuerbox.store.price_book import HISTORY, BoxPriceBook

_LOOK_EVERY_S = 60


class OwnPrices:
    def __init__(
        self, settings: PriceSettings, database: Database, problems: Problems, use: Callable[[Prices], None]
    ) -> None:
        self._settings = settings
        self._problems = problems
        self._use = use
        self._book = BoxPriceBook(database, settings.zone + (" generated" if settings.generated else ""))
        self._file_stamps: object = None
        self._issued: tuple[int, date] | None = None

    async def run(self) -> None:
        while True:
            await self.refresh(utc_now())
            await asyncio.sleep(_LOOK_EVERY_S)

    async def refresh(self, now: datetime) -> None:
        with self._problems.guarded("prices"):
            # What is held counts at once, however long a source takes to answer.
            await self._issue(now)
            if self._settings.file is not None:
                with self._problems.guarded("price file"):
                    await self._import_if_changed(self._settings.file)
            await fetch_missing(self._settings, self._book, now)
            await self._issue(now)
            await self._complain_if_today_is_missing(now)

    async def _import_if_changed(self, path: Path) -> None:
        from clscore.market.files import read_price_file

        if (seen := stamps([path])) != self._file_stamps:
            zone = None if self._settings.zone == HOME_ZONE else self._settings.zone
            reading = await asyncio.to_thread(read_price_file, path, zone)
            await self._book.add(replace(reading, retail=reading.retail or self._settings.retail), "file")
            self._file_stamps = seen

    async def _issue(self, now: datetime) -> None:
        today = day_of(now)
        retail = self._uses_totals(today)
        version = self._book.revision, today
        if version == self._issued or (last_day := self._book.last_day(retail=retail)) is None:
            return
        end = day_start(min(last_day, today + 14 * DAY) + DAY)
        history = await self._book.prices(end - HISTORY, end, retail=retail)
        generated = self._settings.generated
        if prices := await asyncio.to_thread(price_outlook, history, now, generated=generated, retail=retail):
            self._use(prices)
        self._issued = version

    def _uses_totals(self, today: date) -> bool:
        """A supplier's totals count if they reach further towards today, or as far and are preferred."""
        spot, totals = (min(self._book.last_day(retail=each) or date.min, today) for each in (False, True))
        is_preferred = self._settings.retail or self._settings.tibber_is_first
        return totals > spot or (totals == spot and is_preferred)

    async def _complain_if_today_is_missing(self, now: datetime) -> None:
        today = day_of(now)
        if (self._book.last_day(retail=self._uses_totals(today)) or date.min) < today:
            states = {each.name: await self._book.state(each.name) for each in self._settings.sources}
            causes = [
                at_place(name, restored(state.problem, state.problem_cause))
                for name, state in states.items()
                if state.problem
            ]
            raise Failure(joined([Cause("prices.none-today", "there are no prices for today"), *causes]))
