"""The prices that a box without a backend has fetched itself, a row for each day."""

from collections import defaultdict
from datetime import UTC, date, datetime, timedelta

from pydantic import TypeAdapter

from clscore.market.calendar import day_of
from clscore.market.live.fetcher import SourceState
from clscore.market.merge import Row, merged
from clscore.market.series import QUARTER_S, PriceSeries, Reading
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore

HISTORY = timedelta(days=2 * 365)
"""As much as the forecast learns from."""

_SCHEMA = ["CREATE TABLE price_days (market TEXT, day TEXT, rows TEXT NOT NULL, PRIMARY KEY (market, day))"]
_ROWS = TypeAdapter(list[Row])


class BoxPriceBook:
    """A `PriceBook`. `market` keeps zones apart, and made-up prices from real ones."""

    def __init__(self, database: Database, market: str) -> None:
        database.migrate("fetched prices", _SCHEMA)
        self._database = database
        self._markets = {False: market, True: f"{market} retail"}
        self._states = JsonStore(database, "price sources", SourceState)
        self.revision = 0
        """Grows whenever a price changes."""

    async def prices(self, start: datetime, end: datetime, *, retail: bool) -> PriceSeries:
        return PriceSeries.from_rows(self._rows(retail, day_of(start), day_of(end))).between(start, end)

    async def add(self, reading: Reading, source: str) -> None:
        with self._database.transaction():
            for day, rows in _by_day(reading.series).items():
                before = self._rows(reading.retail, day, day)
                if (after := merged(before, rows, replace=not reading.other_auction)) != before:
                    values = self._markets[reading.retail], day.isoformat(), _ROWS.dump_json(after).decode()
                    self._database.execute("REPLACE INTO price_days VALUES (?, ?, ?)", *values)
                    self.revision += 1

    async def state(self, source: str) -> SourceState:
        return self._states.load().get(source, SourceState())

    async def remember(self, source: str, state: SourceState) -> None:
        self._states.put(source, state)

    def last_day(self, *, retail: bool) -> date | None:
        query = "SELECT max(day) FROM price_days WHERE market = ?"
        [(day,)] = self._database.execute(query, self._markets[retail])
        return date.fromisoformat(day) if day else None

    def _rows(self, retail: bool, first: date, last: date) -> list[Row]:
        days = self._database.execute(
            "SELECT rows FROM price_days WHERE market = ? AND day BETWEEN ? AND ? ORDER BY day",
            self._markets[retail],
            first.isoformat(),
            last.isoformat(),
        )
        return [row for (text,) in days for row in _ROWS.validate_json(text)]


def _by_day(series: PriceSeries) -> dict[date, list[Row]]:
    days = defaultdict(list)
    for start_s, minutes, cents in series.rows():
        # One that is off its own grid could reach into the next day.
        quarters = [(each, 15, cents) for each in range(start_s, start_s + minutes * 60, QUARTER_S)]
        for row in quarters if start_s % (minutes * 60) else [(start_s, minutes, cents)]:
            days[day_of(datetime.fromtimestamp(row[0], UTC))].append(row)
    return days
