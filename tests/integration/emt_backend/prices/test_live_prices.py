import asyncio
import json
import logging
from datetime import datetime, timedelta

import pytest
from pydantic import ValidationError
from sqlalchemy import make_url

from clscore.market.files import read_prices
from clscore.market.live.settings import PriceSettings
from clscore.market.merge import merged
from emt_backend.core.database import open_database
from emt_backend.core.workers import turns
from emt_backend.prices.sources import fetch_prices, source_state
from emt_backend.prices.tables import (
    Market,
    auctioned_prices,
    market_in_use,
    price_days,
    price_gap,
    price_series,
    price_sources,
)
from tests.rigs.postgres import database_in
from tests.rigs.price_server import TOKEN, replaying
from tests.support import shared_data

at = datetime.fromisoformat
MINUTE = timedelta(minutes=1)
NOON = at("2025-10-26T12:00+01:00")
MIDNIGHT = at("2025-10-27T00:00+01:00")


def recorded(name):
    return shared_data(f"price-files/{name}")


def energy_charts(start, count):
    return json.dumps(
        {"unix_seconds": [start.timestamp() + 900 * n for n in range(count)], "price": [5] * count}
    )


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"


@pytest.fixture(scope="module")
def shared_database(tmp_path_factory, database_kind):
    with open_database(make_url(database_in(tmp_path_factory.mktemp("prices")))) as database:
        yield database


@pytest.fixture
def database(shared_database):
    with shared_database.transaction() as connection:
        for table in (price_days, price_series, price_sources, turns):
            connection.execute(table.delete())
    return shared_database


@pytest.fixture
def server(caplog):
    caplog.set_level(logging.DEBUG)
    with replaying() as server:
        yield server
    assert TOKEN not in " ".join(record.getMessage() for record in caplog.get_records("call"))


def settings(server, *names):
    return PriceSettings(sources=[server.source(name) for name in names])


@pytest.mark.parametrize(
    ("name", "path", "file", "now", "query"),
    [
        (
            "energy-charts",
            "/price",
            "energy_charts/api_2025-10-26.json",
            NOON,
            {"bzn": "DE-LU", "end": "2025-10-26"},
        ),
        (
            "smard",
            "/4169/DE/4169_DE_quarterhour_1759096800000.json",
            "smard/4169_DE_quarterhour_1759096800000.json",
            at("2025-10-04T14:00+02:00"),
            {},
        ),
        (
            "entsoe",
            "",
            "entsoe/a44_DE-LU_2026-02-02_two_sequences.xml",
            at("2026-02-02T14:00+01:00"),
            {"securityToken": TOKEN, "in_Domain": "10Y1001A1001A82H", "periodEnd": "202602032300"},
        ),
        (
            "awattar",
            "/v1/marketdata",
            "awattar/de_2025-08-02.json",
            at("2025-08-02T08:00Z"),
            {"end": "1754172000000"},
        ),
        ("tibber", "", "tibber/2025-09-19_quarter_hourly.json", at("2025-09-19T14:00+02:00"), {}),
    ],
)
async def test_recorded_replies(server, database, name, path, file, now, query):
    server.answer("smard/4169/DE/index_quarterhour.json", '{"timestamps": [1538344800000, 1759096800000]}')
    server.answer(name + path, recorded(file).read_bytes())
    config = settings(server, name)
    await fetch_prices(database, config, now)
    market = await database.read(market_in_use, config, now)
    assert market.kind == ("retail" if name == "tibber" else "spot")
    expected = read_prices(recorded(file))
    assert await database.read(auctioned_prices, market, expected.start, expected.end) == expected
    assert await database.read(price_gap, config, now) is None
    assert server.requests[-1].query.items() >= query.items()
    assert server.requests[-1].headers["authorization"] == (f"Bearer {TOKEN}" if name == "tibber" else None)


@pytest.mark.parametrize(
    ("name", "status", "body", "headers", "problem", "minutes"),
    [
        ("energy-charts", 404, "no content available", {}, None, 5),
        ("energy-charts", 400, "", {}, "check the zone", 60),
        ("energy-charts", 429, "", {"Retry_After": "1800"}, "429", 30),
        ("energy-charts", 503, "", {"Retry_After": "Sun, 26 Oct 2025 13:00:00 GMT"}, "503", 120),
        ("energy-charts", 429, "", {"Retry_After": "soon"}, "429", 11),
        ("energy-charts", 200, "<html>Maintenance</html>", {}, "its reply", 5),
        ("energy-charts", 200, '{"unix_seconds": [17', {}, "cut off", 5),
        ("smard", 404, "", {}, "404", 5),
        ("smard", 200, '{"timestamps": [1760911200000], "series": [[1760911200000, null]]}', {}, None, 5),
        ("entsoe", 200, acknowledgement("No matching data found for Data item"), {}, None, 5),
        ("entsoe", 400, acknowledgement("No matching data found for Data item"), {}, None, 5),
        ("entsoe", 400, acknowledgement(f"Not valid: {TOKEN}"), {}, "Not valid", 60),
        ("entsoe", 401, TOKEN, {}, "check the token", 60),
        ("entsoe", 429, "", {}, "429", 11),
        ("entsoe", 302, "", {"Location": "/elsewhere"}, "302", 5),
        ("entsoe", None, "", {}, "cannot be reached", 5),
        ("awattar", 200, '{"object": "list", "data": []}', {}, None, 15),
        (
            "tibber",
            200,
            '{"errors": [{"extensions": {"code": "UNAUTHENTICATED"}}]}',
            {},
            "check the token",
            60,
        ),
        ("tibber", 200, json.dumps({"errors": [{"message": TOKEN}]}), {}, "an error", 5),
        ("tibber", 400, "", {}, "400", 60),
        ("tibber", 403, "", {}, "check the token", 60),
        ("tibber", 429, "", {"Retry_After": "600"}, "429", 10),
        ("tibber", 502, "", {}, "502", 5),
    ],
)
async def test_each_error_is_noted_and_waited_out(
    server, database, name, status, body, headers, problem, minutes
):
    server.answer(name, body, status, **headers)
    config = settings(server, name)
    await fetch_prices(database, config, NOON)
    noted = (await database.read(source_state, name)).problem
    assert noted is None if problem is None else problem in noted and TOKEN not in noted
    asked = len(server.requests)
    await fetch_prices(database, config, NOON + (minutes - 0.1) * MINUTE)
    assert set(server.asked()) == {name} and len(server.requests) == asked
    await fetch_prices(database, config, NOON + (minutes + 2) * MINUTE)
    assert len(server.requests) > asked


async def test_falls_back_and_retries_until_tomorrow_is_there(server, database):
    config = settings(server, "smard", "energy-charts", "awattar")
    server.answer("smard", status=500)
    server.answer("energy-charts", energy_charts(MIDNIGHT - timedelta(days=80), 80 * 96))
    await asyncio.gather(*(fetch_prices(database, config, NOON) for _worker in range(3)))
    await fetch_prices(database, config, NOON + 30 * MINUTE)
    assert server.asked() == ["smard", "energy-charts"]

    server.answer("awattar", '{"data": []}')
    late = NOON + 180 * MINUTE
    await fetch_prices(database, config, late)
    assert server.asked()[2:] == ["smard", "energy-charts", "awattar"]
    assert server.requests[-2].query["start"] == "2025-10-27"
    assert await database.read(price_gap, config, late) == (MIDNIGHT, MIDNIGHT + timedelta(days=1))

    server.answer("energy-charts", energy_charts(MIDNIGHT, 96))
    for minutes in (6, 60, 300):
        await fetch_prices(database, config, late + minutes * MINUTE)
    assert server.asked()[5:] == ["energy-charts"]
    assert await database.read(price_gap, config, late) is None


async def test_tibber_as_a_fallback_gives_spot_prices_and_keeps_totals_apart(server, database):
    starts = (MIDNIGHT - n * 15 * MINUTE for n in range(1, 101))
    today = [{"startsAt": start.isoformat(), "total": 0.3, "energy": 0.0873} for start in starts]
    home = {"currentSubscription": {"priceInfo": {"today": today, "tomorrow": []}}}
    server.answer("tibber", json.dumps({"data": {"viewer": {"homes": [home]}}}))
    config = settings(server, "energy-charts", "tibber")
    await fetch_prices(database, config, NOON)
    assert await database.read(market_in_use, config, NOON) == Market("DE-LU")
    for kind, cents in (("spot", 8730), ("retail", 30_000)):
        stored = await database.read(auctioned_prices, Market("DE-LU", kind), NOON, MIDNIGHT)
        assert {row[2] for row in stored.rows()} == {cents}


def test_merging():
    quarters = [(900 * n, 15, 100 * n) for n in range(4)]
    assert merged(quarters, [(0, 60, 150)]) == quarters
    assert merged(quarters, [(0, 60, 999)]) == [(0, 60, 999)]
    assert merged(quarters[:3], [(0, 60, 999)], replace=False) == [*quarters[:3], (2700, 15, 999)]
    assert merged([(0, 30, 1)], [(900, 15, 2)]) == [(0, 15, 1), (900, 15, 2)]


@pytest.mark.parametrize(
    ("source", "message"),
    [({"name": "entsoe"}, "needs a token"), ({"name": "smard", "url": "http://mirror.invalid"}, "https://")],
)
def test_unusable_sources_are_refused(source, message):
    with pytest.raises(ValidationError, match=message):
        PriceSettings(sources=[source])
