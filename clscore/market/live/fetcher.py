"""Asks the sources in their order for whatever is missing. All that it remembers is in the `PriceBook`."""

import asyncio
import hashlib
import logging
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Protocol

from clscore.causes import Cause, Coded, clipped, coded
from clscore.errors import InputError
from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.formats.intervals import QUARTER_HOURLY_SINCE_S
from clscore.market.live.requests import SourceError, open_line
from clscore.market.live.settings import PriceSettings, SourceSettings
from clscore.market.live.sources import SOURCES, Question
from clscore.market.merge import Gap, expected_until, gaps
from clscore.market.series import PriceSeries, Reading

log = logging.getLogger(__name__)

ASK_FROM = timedelta(hours=12, minutes=45)
"""The auction's results come out shortly before 13:00."""
LONGEST_FETCH = timedelta(seconds=90)
BACKFILL = timedelta(days=70)
"""Enough for the forecast and for last month's statements."""

_BACKFILL_PAUSE = timedelta(hours=6)
_LONGEST_BACKOFF = timedelta(minutes=30)


@dataclass(frozen=True)
class SourceState:
    fingerprint: str = ""
    """Of its settings: a corrected token is tried at once."""
    asked_at: datetime | None = None
    not_before: datetime | None = None
    backfilled_at: datetime | None = None
    delivered_at: datetime | None = None
    failures: int = 0
    problem: str | None = None
    problem_cause: Coded = None


class PriceBook(Protocol):
    async def prices(self, start: datetime, end: datetime, *, retail: bool) -> PriceSeries: ...

    async def add(self, reading: Reading, source: str) -> None: ...

    async def state(self, source: str) -> SourceState: ...

    async def remember(self, source: str, state: SourceState) -> None: ...


async def fetch_missing(settings: PriceSettings, book: PriceBook, now: datetime) -> None:
    """Call it about once a minute, from one place at a time. A source's failure is noted, not raised."""
    for source in settings.sources:
        state = await book.state(source.name)
        fingerprint = hashlib.sha256(f"{settings.zone} {source.model_dump_json()}".encode()).hexdigest()[:16]
        # A request in the future was noted by a wrong clock.
        if state.fingerprint != fingerprint or (state.asked_at and state.asked_at > now + DAY):
            state = SourceState(fingerprint)
        if state.not_before and now < state.not_before:
            continue
        backfills = state.backfilled_at is None or now >= state.backfilled_at + _BACKFILL_PAUSE
        if not (missing := await _missing(settings, source, book, now, backfills)):
            continue
        # Noted first, so that not even a crash and restart exceeds the rate limit.
        state = replace(state, asked_at=now, not_before=now + SOURCES[source.name].pause)
        await book.remember(source.name, state)
        try:
            readings = await _fetch(source, Question(settings.zone, missing, source.token or ""), now)
        except SourceError as error:
            state = _after_failure(source, state, error, now)
        else:
            for reading in readings:
                await book.add(reading, source.name)
                state = replace(state, delivered_at=now)
            state = replace(
                state,
                failures=0,
                problem=None,
                problem_cause=None,
                backfilled_at=now if backfills else state.backfilled_at,
            )
        await book.remember(source.name, state)


async def _missing(
    settings: PriceSettings, source: SourceSettings, book: PriceBook, now: datetime, backfills: bool
) -> list[Gap]:
    today, end = day_start(day_of(now)), expected_until(now, ASK_FROM)
    start = day_start(day_of(now) - BACKFILL) if backfills and source.name != "tibber" else today
    held = await book.prices(start, end, retail=False)
    if source.name == "tibber":
        totals = gaps(await book.prices(start, end, retail=True), start, end)
        return totals if settings.tibber_is_first or gaps(held, start, end) else []
    if backfills and source.name != "awattar":
        # Hourly means from a fallback will do to plan with, but bills need the quarter-hours.
        held = PriceSeries.from_rows(
            row for row in held.rows() if row[1] == 15 or row[0] < QUARTER_HOURLY_SINCE_S
        )
    return gaps(held, start, end)


async def _fetch(source: SourceSettings, question: Question, now: datetime) -> list[Reading]:
    """Only prices of the right auction, and only those that were asked for."""
    service = SOURCES[source.name]
    url = source.url or service.url.format(country=question.zone[:2].lower())
    try:
        async with asyncio.timeout(LONGEST_FETCH.total_seconds()), open_line(url, now) as line:
            readings = await service.fetch(line, question)
    except TimeoutError:
        raise SourceError(
            Cause("prices.slow", "takes longer than {seconds} s to answer", seconds=LONGEST_FETCH.seconds)
        ) from None
    except InputError as error:
        raise SourceError(str(error)) from None
    spans = [(gap.start.timestamp(), gap.end.timestamp()) for gap in question.gaps]
    wanted = []
    for reading in readings:
        rows = [
            (start_s, minutes, cents)
            for start_s, minutes, cents in reading.series.rows()
            if reading.retail or any(start_s < end and start < start_s + minutes * 60 for start, end in spans)
        ]
        if rows and not reading.other_auction:
            wanted.append(replace(reading, series=PriceSeries.from_rows(rows), zone=question.zone))
    return wanted


def _after_failure(
    source: SourceSettings, state: SourceState, error: SourceError, now: datetime
) -> SourceState:
    service = SOURCES[source.name]
    problem = str(error)
    if source.token and source.token in problem:
        # This drops the code too, whose parameters would hold the token.
        problem = problem.replace(source.token, "...")
    problem = clipped(problem, 300)
    if problem != state.problem:
        log.warning("prices from %s: %s", service.title, problem)
    backoff = min(service.pause * 2 ** min(state.failures, 8), _LONGEST_BACKOFF)
    # Retry-After counts from the answer, which comes some time after `now`.
    pause = max(backoff, error.pause + LONGEST_FETCH)
    return replace(
        state,
        not_before=now + pause,
        failures=state.failures + 1,
        problem=problem,
        problem_cause=coded(problem),
    )
