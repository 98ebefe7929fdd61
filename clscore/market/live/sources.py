"""What each source is asked, and how often it may be. Replies go through the readers of files."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta

from clscore.causes import Cause, joined
from clscore.errors import InputError
from clscore.files import decode_text
from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.files import parse_prices
from clscore.market.formats.replies import parse_json, read_reply
from clscore.market.live.requests import CHECK_TOKEN, REFUSED_PAUSE, Line, SourceError, answers
from clscore.market.live.settings import SourceName
from clscore.market.merge import Gap
from clscore.market.series import NoPrices, Reading
from clscore.market.zones import area_code
from clscore.tables.cells import quoted
from clscore.times import QUARTER_HOUR

_REPLY = "its reply"
_TIBBER_QUERY = """{viewer{homes{currentSubscription{priceInfo(resolution:QUARTER_HOURLY){
today{startsAt total energy currency} tomorrow{startsAt total energy currency}}}}}}"""


@dataclass(frozen=True)
class Question:
    zone: str
    gaps: list[Gap]
    token: str

    @property
    def span(self) -> Gap:
        """Whole market days."""
        last_day = day_of(self.gaps[-1].end - QUARTER_HOUR)
        return Gap(day_start(day_of(self.gaps[0].start)), day_start(last_day + DAY))


@dataclass(frozen=True)
class Source:
    title: str
    url: str
    fetch: Callable[[Line, Question], Awaitable[list[Reading]]]
    """Gives nothing where prices are not published yet. Raises SourceError or InputError."""
    pause: timedelta = timedelta(minutes=5)
    """Between two fetches; well within the source's rate limit."""


async def _read(body: bytes, zone: str) -> list[Reading]:
    try:
        return [await asyncio.to_thread(parse_prices, body, _REPLY, zone)]
    except NoPrices:
        return []


def _json(body: bytes) -> object:
    return parse_json(decode_text(body, _REPLY), _REPLY)


async def _energy_charts(line: Line, question: Question) -> list[Reading]:
    start, end = question.span
    days = {"start": day_of(start).isoformat(), "end": (day_of(end) - DAY).isoformat()}
    reply = await line.ask("/price", {"bzn": question.zone, **days}, also=(404,))
    return [] if reply.status == 404 else await _read(reply.body, question.zone)


async def _smard(line: Line, question: Question) -> list[Reading]:
    match _json((await line.ask("/4169/DE/index_quarterhour.json")).body):
        case {"timestamps": list(listed)} if all(type(each) is int for each in listed):
            pass
        case _:
            raise SourceError("its list of weeks cannot be read")
    start, end = question.span
    monday, readings = day_of(start) - day_of(start).weekday() * DAY, []
    while (week := Gap(day_start(monday), day_start(monday + 7 * DAY))).start < end:
        week_ms = int(week.start.timestamp()) * 1000
        if week_ms in listed and any(gap.start < week.end and week.start < gap.end for gap in question.gaps):
            reply = await line.ask(f"/4169/DE/4169_DE_quarterhour_{week_ms}.json", also=(404,))
            readings += [] if reply.status == 404 else await _read(reply.body, question.zone)
        monday += 7 * DAY
    return readings


async def _entsoe(line: Line, question: Question) -> list[Reading]:
    start, end = question.span
    readings = []
    # A reply holds at most 100 series, and DE-LU has two a day.
    while start < end:
        until = min(end, day_start(day_of(start) + 45 * DAY))
        query = {
            "securityToken": question.token,
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": area_code(question.zone),
            "out_Domain": area_code(question.zone),
            "periodStart": f"{start.astimezone(UTC):%Y%m%d%H%M}",
            "periodEnd": f"{until.astimezone(UTC):%Y%m%d%H%M}",
        }
        reply = await line.ask(query=query, also=(400,))
        try:
            readings += await _read(reply.body.replace(question.token.encode(), b"..."), question.zone)
        except InputError as error:
            raise SourceError(str(error), REFUSED_PAUSE * (reply.status == 400)) from None
        start = until
    return readings


async def _awattar(line: Line, question: Question) -> list[Reading]:
    start_ms, end_ms = (int(moment.timestamp()) * 1000 for moment in question.span)
    return await _read(
        (await line.ask("/v1/marketdata", {"start": start_ms, "end": end_ms})).body, question.zone
    )


async def _tibber(line: Line, question: Question) -> list[Reading]:
    """The totals, and the spot prices that they contain."""
    reply = await line.ask(
        post={"query": _TIBBER_QUERY}, headers={"Authorization": f"Bearer {question.token}"}
    )
    match document := _json(reply.body):
        case {"errors": [{"extensions": {"code": "UNAUTHENTICATED" | "FORBIDDEN" as code}}, *_]}:
            raise SourceError(joined([answers(code), CHECK_TOKEN]), REFUSED_PAUSE)
        case {"errors": [{"extensions": {"code": str(code)}}, *_]}:
            raise SourceError(
                Cause(
                    "prices.error",
                    "answers with the error {error}",
                    error=quoted(code.replace(question.token, "...")),
                )
            )
        case {"errors": [_, *_]}:
            raise SourceError(Cause("prices.some-error", "answers with an error"))
    readings = []
    with suppress(NoPrices):
        readings.append(read_reply(document, _REPLY, None))
    with suppress(InputError):
        readings.append(read_reply(document, _REPLY, None, tibber_field="energy"))
    return readings


SOURCES: dict[SourceName, Source] = {
    "energy-charts": Source("Energy-Charts", "https://api.energy-charts.info", _energy_charts),
    "smard": Source("SMARD", "https://www.smard.de/app/chart_data", _smard),
    "entsoe": Source("ENTSO-E", "https://web-api.tp.entsoe.eu/api", _entsoe),
    "awattar": Source("aWATTar", "https://api.awattar.{country}", _awattar, timedelta(minutes=15)),
    "tibber": Source("Tibber", "https://api.tibber.com/v1-beta/gql", _tibber),
}
