"""How long the dashboard's pages and jobs take, with a small fleet and a large one. SQLite, no network.

Times are CPU time, so that other work on the machine does not count.

Arguments: the sizes (default 100 10000).
"""

import asyncio
import math
import random
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import partial
from pathlib import Path

import httpx
from sqlalchemy import Connection, insert, update

from clscore.messages import topics
from clscore.messages.commands import Light
from clscore.messages.flexibility import FLEXIBILITY, Flexibility, Offers
from clscore.messages.prices import Prices
from clscore.messages.status import ChargerStatus, GridStatus, SiteStatus
from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from emt_backend.access.accounts import TokenRequest, create_token
from emt_backend.access.callers import SYSTEM, Role
from emt_backend.alerts.watch import check_boxes
from emt_backend.boxes import history
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.links import links
from emt_backend.boxes.live import Live
from emt_backend.boxes.tables import EVERY_BOX
from emt_backend.boxes.tables import history as history_table
from emt_backend.commands.issuing import store_and_send
from emt_backend.commands.orders.grid_state import GridStateOrder
from emt_backend.commands.tables import deliveries
from emt_backend.core.config import BackendConfig
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Arrival, Fleet, Timing, Work
from emt_backend.runtime.app import create_app
from emt_backend.runtime.wiring import create_fleet

TOKEN = "a-token-for-the-benchmark"
TIMING = Timing(silence=timedelta(days=1))
_PLAN_SLOTS = 2 * 96
_PAST_QUARTERS = 48
_RUNS = 5


def make_config(folder: Path) -> BackendConfig:
    """Its head end is never opened."""
    settings = {"version": 1, "state_dir": folder, "web": {"token": TOKEN}}
    settings |= {"alerts": {"offline_minutes": 0, "limit_minutes": 0}}
    return BackendConfig.model_validate(settings | {"headend": {"cert": "-", "key": "-", "roots": ["-"]}})


def enrolment_file(count: int) -> bytes:
    rows = (
        f"EBEN{number:010},box-{number:05},Site {number},area-{number % 4},feeder-{number % 200:03},4.2"
        for number in range(count)
    )
    return "\n".join(["gateway,id,label,grid_area,feeder,minimum_kw", *rows]).encode()


def _load_w(number: int, slot: int) -> int:
    """Half the sites have a car that charges for a few hours a day."""
    is_charging = number % 2 and (slot - number * 7 % 60 - number % 37 + 40) % 96 < 12 + number % 11
    return round(450 + 300 * math.sin(slot / 15.3)) + (11_000 if is_charging else 0)


def _report(work: Work, fleet: Fleet, count: int) -> None:
    """As if the boxes had spoken; one in fifty has gone."""
    arrivals: dict[str, list[Arrival[object]]] = {key: [] for key in fleet.routes}
    for number in range(count):
        planned_w = [_load_w(number, slot) for slot in range(_PLAN_SLOTS)]
        up_w = [
            7000 * (watts < 5000 and (slot + number % 37) % 96 < 50) for slot, watts in enumerate(planned_w)
        ]
        down_w = [11_000 * (watts > 5000) for watts in planned_w]
        up, down = (
            Offers(power_w=each, slots=[4] * _PLAN_SLOTS, eur_per_mwh=[20] * _PLAN_SLOTS)
            for each in (up_w, down_w)
        )
        grid = (
            GridStatus(state=Light.YELLOW, limit_w=4200)
            if number % 200 == 7
            else GridStatus(state=Light.GREEN)
        )
        messages = {
            topics.SITE_STATUS: SiteStatus(at=work.now, grid=grid, chargers=["garage"], power_w=planned_w[0]),
            topics.CHARGER_STATUS: ChargerStatus(
                at=work.now, online=True, power_w=down_w[0], allowed_a=16, reason="plan-charging"
            ),
            FLEXIBILITY: Flexibility(
                at=work.now, start=quarter_start(work.now), planned_w=planned_w, up=up, down=down
            ),
        }
        for key, message in messages.items():
            name = "garage" if key == topics.CHARGER_STATUS else ""
            arrivals[key].append(Arrival(f"box-{number:05}", key, message, name))
    for key, batch in arrivals.items():
        for handler in [*fleet.observers, *fleet.routes[key].handlers] if batch else []:
            handler(work, batch)
    gone = [f"box-{number:05}" for number in range(13, count, 50)]
    work.connection.execute(update(links).where(links.c.box_id.in_(gone)).values(online_until=None))


def _remember(connection: Connection, count: int) -> None:
    chance, now_s = random.Random(1), int(quarter_start(utc_now()).timestamp())
    for slot in range(-_PAST_QUARTERS, 0):
        step = {"step_s": history.QUARTER_S, "start_s": now_s + slot * history.QUARTER_S}
        rows = [
            {"box_id": f"box-{number:05}", "plan_sum_w": (watts := _load_w(number, slot))}
            | {"power_sum_w": watts * chance.uniform(0.8, 1.1)}
            for number in range(count)
        ]
        connection.execute(insert(history_table).values(samples=1, plan_samples=1, **step), rows)


def _command(work: Work) -> str:
    """A week of prices, and twenty commands to every box before one to a feeder."""
    week = [round(90 + 45 * math.sin(slot / 7.64) + 25 * math.sin(slot / 31)) for slot in range(7 * 96)]
    prices = Prices(
        issued_at=work.now,
        start=quarter_start(work.now) - 96 * QUARTER_HOUR,
        eur_per_mwh=list(week),
        known=[slot < 2 * 96 for slot in range(len(week))],
        generated=True,
        low_eur_per_mwh=[price - 30 for price in week],
        high_eur_per_mwh=[price + 40 for price in week],
    )
    issue_documents(work, topics.PRICES, {EVERY_BOX: prices})
    for state in [Light.YELLOW, Light.GREEN] * 10:
        to_all = store_and_send(work, GridStateOrder(kind="grid-state", state=state, group="all"), SYSTEM)
    order = GridStateOrder(kind="grid-state", state=Light.YELLOW, limit_w=4200, group="feeder-007")
    store_and_send(work, order, SYSTEM)
    work.connection.execute(update(deliveries).values(outcome="applied", resend_at=None))
    return to_all.id


async def seed(fleet: Fleet, count: int) -> str:
    """Gives enrolled boxes a state, a plan and history. Returns the id of a command to all."""
    await fleet.transact(_report, fleet, count)
    await fleet.database.write(_remember, count)
    return await fleet.transact(_command)


async def _sample(fleet: Fleet, minutes: list[int]) -> None:
    now = utc_now() - timedelta(minutes=minutes.pop())
    samples = await fleet.database.read(history.take_samples, Live(now, TIMING.silence))
    await fleet.database.write(history.add_samples, now, samples)


async def _median_ms(action: Callable[[], Awaitable[object]], runs: int = _RUNS) -> float:
    durations_s = []
    for _ in range(runs):
        began_s = time.process_time()
        await action()
        durations_s.append(time.process_time() - began_s)
    return 1000 * statistics.median(durations_s)


async def _measure(fleet: Fleet, count: int) -> dict[str, float]:
    app = create_app(fleet)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")

    async def ask(path: str, token: str = TOKEN, body: bytes | None = None) -> None:
        app.state.reused.clear()
        headers = {"Authorization": f"Bearer {token}"}
        (
            await client.request("POST" if body else "GET", path, headers=headers, content=body)
        ).raise_for_status()

    results = {
        "import the file": await _median_ms(partial(ask, "/api/v1/enrolments", body=enrolment_file(count)), 1)
    }
    command_id = await seed(fleet, count)
    results["check for alerts"] = await _median_ms(lambda: fleet.transact(check_boxes, fleet.config.alerts))
    results["sample a minute"] = await _median_ms(partial(_sample, fleet, list(range(_RUNS))))
    paths = [
        "/",
        "/?part=figures",
        "/?part=charts",
        "/?part=activity",
        "/groups",
        "/groups/area-1",
        "/alerts",
    ]
    paths += ["/boxes", "/boxes?q=site+77", "/boxes?sort=power&page=99", "/boxes/box-00007?period=day"]
    for path in paths:
        results[path] = await _median_ms(partial(ask, path))
    results["/commands/ID/progress"] = await _median_ms(partial(ask, f"/commands/{command_id}/progress"))
    grant = TokenRequest(name="half", role=Role.VIEWER, groups=["area-0", "area-1"])
    limited = await fleet.database.write(create_token, SYSTEM, grant)
    return results | {"/, limited to half the fleet": await _median_ms(partial(ask, "/", limited))}


def main(arguments: list[str]) -> int:
    results = {}
    for count in [int(argument) for argument in arguments] or [100, 10_000]:
        with tempfile.TemporaryDirectory() as folder:
            config = make_config(Path(folder))
            with open_database(config.database_url()) as database:
                results[count] = asyncio.run(_measure(create_fleet(config, database, TIMING), count))
    print(f"{'Median CPU ms, no cache; boxes:':34}" + "".join(f"{count:>9,}" for count in results))
    for name in next(iter(results.values())):
        print(f"{name:34}" + "".join(f"{each[name]:9.0f}" for each in results.values()))
    return 0
