"""The export against real servers, and the Grafana dashboard's queries on what it wrote."""

import json
import random
from dataclasses import replace
from datetime import timedelta

import pytest
from sqlalchemy import delete, select
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from clscore.errors import Failure, InputError
from clscore.market.series import PriceSeries
from clscore.times import quarter_start, utc_now
from emt_backend.alerts.tables import alerts
from emt_backend.core.config import InfluxSettings, load_backend_config
from emt_backend.core.fleet import Timing
from emt_backend.core.workers import turns
from emt_backend.monitoring.influx.client import PointsRefused, write_lines
from emt_backend.monitoring.influx.export import sample, send_waiting
from emt_backend.monitoring.influx.tables import (
    enqueue,
    forget,
    influx_outbox,
    oldest_batch,
    pack,
    waiting_bytes,
)
from emt_backend.prices.tables import Market, store_prices
from tests.rigs.access import worker
from tests.rigs.backend import QUICK, Backend
from tests.rigs.monitoring import Influxd, VictoriaMetrics
from tests.rigs.serving import served
from tests.support import ROOT, eventually, wait_for

MINUTE = timedelta(minutes=1)
START = quarter_start(utc_now()) - timedelta(hours=1)
START_S = int(START.timestamp())


@pytest.fixture(scope="module")
def site(tmp_path_factory, pki, database_kind):
    timing = replace(Timing(), tick=timedelta())  # so a failed export may be tried again at once
    with worker(tmp_path_factory.mktemp("backend"), pki, timing) as backend:
        backend.enrol("a", grid_area="north", feeder="f1", groups=["pool"])
        backend.enrol("b", grid_area="north")
        backend.enrol("never-seen")
        backend.site("a", START, power_w=5000, charging_w=4000, state="yellow", limit_w=4200)
        backend.site("b", START, power_w=-750.5)
        backend.plan("a", START, [3000], START)
        with backend.work() as work:
            store_prices(work.connection, Market("DE-LU"), PriceSeries.from_rows([(START_S, 15, -1250)]), "-")
        yield backend


@pytest.fixture
def fleet(site):
    with site.work() as work:
        for table in turns, influx_outbox, alerts:
            work.connection.execute(delete(table))
    return site.fleet


@pytest.fixture(scope="module")
def shared_influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd")).running() as server:
        yield server


@pytest.fixture
def influxd(shared_influxd):
    shared_influxd.query("DROP DATABASE steuerbox")
    shared_influxd.query("CREATE DATABASE steuerbox")
    return shared_influxd


async def export(fleet, settings, *minutes):
    for minute in minutes:
        await sample(fleet, InfluxSettings(**settings), START + minute * MINUTE)
    await send_waiting(fleet, InfluxSettings(**settings))


async def complaints(fleet):
    query = select(alerts.c.details).where(alerts.c.kind == "influxdb", alerts.c.cleared_at.is_(None))
    return await fleet.database.read(lambda reader: [each["cause"] for each in reader.scalars(query)])


@pytest.mark.both_databases
async def test_samples_wait_through_an_outage_and_unknown_values_are_left_out(fleet, tmp_path):
    server = Influxd(tmp_path)
    with server.running():
        await export(fleet, server.settings, 0)
    await export(fleet, server.settings, 1, 1.5, 2, 10)
    assert "refused" in (await complaints(fleet))[0]
    with server.running():
        await export(fleet, server.settings)
        of_fleet, of_boxes = server.query("SELECT * FROM fleet"), server.query("SELECT * FROM box LIMIT 3")
        prices = server.query("SELECT * FROM price LIMIT 1")
    counts = {"boxes": 3, "online": 2, "limited": 1, "alerts": 0, "power_w": 4249.5, "charging_w": 4000}
    assert of_fleet == [
        *(
            {"time": START_S + s, **counts, "planned_w": 3000, "up_w": 6000, "down_w": 1500}
            for s in (0, 60, 120)
        ),
        {"time": START_S + 600, "boxes": 3, "online": 0, "limited": 0, "alerts": 0},
    ]
    online = {"time": START_S, "online": 1, "grid_area": "north"}
    limited = {"light": 1, "limit_w": 4200, "planned_w": 3000}
    assert sorted(of_boxes, key=lambda row: row["box"]) == [
        online | limited | {"box": "a", "feeder": "f1", "power_w": 5000, "charging_w": 4000},
        online | {"box": "b", "power_w": -750.5, "charging_w": 0, "light": 0},
        {"time": START_S, "box": "never-seen", "online": 0},
    ]
    assert prices == [{"time": START_S, "zone": "DE-LU", "kind": "spot", "eur_per_mwh": -12.5}]
    assert (await fleet.database.read(waiting_bytes), await complaints(fleet)) == (0, [])


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [({"api": "v2"}, 'set api = "v1"'), ({"token": "a:b"}, "401"), ({"bucket": "other"}, "not found")],
)
async def test_wrong_setting_is_named_and_costs_no_sample(fleet, influxd, wrong, cause):
    await export(fleet, influxd.settings | wrong, 0)
    assert cause in (await complaints(fleet))[0]
    await export(fleet, influxd.settings | {"bucket": "steuerbox/autogen"})
    assert [row["boxes"] for row in influxd.query("SELECT boxes FROM fleet")] == [3]


async def test_points_that_the_server_refuses_do_not_block_the_others(fleet, influxd):
    write_lines(InfluxSettings(**influxd.settings), f'price eur_per_mwh="text" {START_S}'.encode())
    await export(fleet, influxd.settings, 0)
    assert "field type conflict" in (await complaints(fleet))[0]
    assert await fleet.database.read(waiting_bytes) == 0
    assert len(influxd.query("SELECT * FROM box")) == 3


async def test_v2_route_over_https_on_victoria_metrics(fleet, tmp_path):
    server = VictoriaMetrics(tmp_path)
    with server.running():
        for api in "v1", "v2":
            await export(fleet, {"url": server.settings["url"], "api": api}, 0)
            assert "CERTIFICATE_VERIFY_FAILED" in (await complaints(fleet))[0]
        await export(fleet, server.settings, 1)
        (found,) = await eventually(lambda: server.series('box_power_w{box="a",feeder="f1"}'))
        assert 'path="/influx/write", protocol="influx"} 1' in server.http.get("/metrics").text
    assert (found["values"], found["timestamps"]) == ([5000] * 2, [START_S * 1000, (START_S + 60) * 1000])


@pytest.mark.parametrize(("status", "is_final"), [(200, False), (302, False), (400, False), (422, True)])
def test_v2_sends_its_token_and_takes_only_204_for_success(status, is_final):
    seen = []

    async def write(request):
        seen.append((request.headers["Authorization"], dict(request.query_params)))
        return Response("<html>", status, {"Location": "/behind/api/v2/write"})

    with served(Starlette(routes=[Route("/behind/api/v2/write", write, methods=["POST"])])) as url:
        settings = InfluxSettings(url=f"{url}/behind/", token="t0k==", org="Süd & Co", bucket="b")
        with pytest.raises(Failure, match=f"answers {status}") as failure:
            write_lines(settings, b"m v=1 1")
    assert isinstance(failure.value, PointsRefused) == is_final
    assert seen == [("Token t0k==", {"org": "Süd & Co", "bucket": "b", "precision": "s"})]


@pytest.mark.both_databases
def test_full_buffer_drops_the_oldest_whole_samples_and_a_request_has_a_limit(fleet):
    lines = [f"m v={number}" for number in random.Random(1).sample(range(10**9), 6000)]
    size = sum(len(part["packed"]) for part in pack(1, lines))
    with fleet.database.transaction() as connection:
        dropped = [enqueue(connection, pack(at_s, lines), int(2.9 * size)) for at_s in (1, 2, 3)]
        batches = []
        while batch := oldest_batch(connection):
            batches.append((batch.keys, len(batch.lines.splitlines())))
            forget(connection, batch)
    assert dropped == [False, False, True]
    assert batches == [([(2, 0)], 5000), ([(2, 1)], 1000), ([(3, 0)], 5000), ([(3, 1)], 1000)]


def test_running_backend_exports_by_itself(tmp_path, pki, influxd):
    with Backend(tmp_path, pki, influxdb=influxd.settings | {"interval_s": 1}).running(QUICK) as backend:
        backend.connect().charger(11040)
        wait_for(lambda: influxd.query("SELECT charging_w FROM box WHERE charging_w = 11040"))


def test_a_login_in_the_address_is_refused_and_not_repeated(tmp_path, pki):
    path = Backend(tmp_path, pki, influxdb={"url": "http://me:hunter2@127.0.0.1:8086"}).config_file
    with pytest.raises(InputError, match=r"influxdb\.url: .*goes into token") as refusal:
        load_backend_config(path)
    assert "hunter2" not in str(refusal.value)


async def test_every_query_of_the_grafana_dashboard_gives_the_fleets_figures(fleet, influxd):
    await export(fleet, influxd.settings, 0, 1, 2)
    dashboard = json.loads((ROOT / "deploy/grafana/fleet.json").read_text())
    macros = {
        "$timeFilter": f"time >= {START_S}s and time <= {START_S + 899}s",
        "$__interval": "5m",
        "$box": "a",
        "now()": f"{START_S + 180}s",
    }

    def values(query):
        for macro, text in macros.items():
            query = query.replace(macro, text)
        return [
            row[key] for row in influxd.query(query) for key in row.keys() & {"last", "mean", "min", "sum"}
        ]

    shown = {
        panel["title"]: [value for target in panel["targets"] for value in values(target["query"])]
        for panel in dashboard["panels"]
    }
    assert shown == {
        "Enrolled boxes": [3],
        "Online": [2],
        "Under a limit": [1],
        "Open alerts": [0],
        "Power": [4249.5],
        "Charging": [4000],
        "Power against plan": [4249.5, 3000, 4000],
        "Day-ahead price": [-12.5],
        "Flexibility": [6000, 1500],
        "Boxes": [2, 1],
        "Power by grid area": [4249.5],
        "Box $box": [5000, 3000, 4200],
    }
    _, box = dashboard["templating"]["list"]
    assert [row["value"] for row in influxd.query(box["query"])] == ["a", "b", "never-seen"]
