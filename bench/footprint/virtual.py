"""The running box, with its features, database, planner and pages, on a virtual clock."""

import asyncio
import contextlib
import gc
import logging
import sys
import threading
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import time, timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import httpx
import psutil

from bench.footprint.stand_ins import BOX_ID, Backend, Clock, Wallbox, prices_at
from clscore.channel.streams import cancel_all
from clscore.errors import Failure
from clscore.market.calendar import day_of, day_start
from clscore.messages import topics
from clscore.messages.base import new_id
from clscore.messages.commands import GridStateCommand, Light
from clscore.messages.records import RECORD_TOPIC
from clscore.times import BERLIN, next_wall_clock, utc_now
from clslab.demo.prices import PUBLICATION_HOUR
from clslab.pki import LabPki
from steuerbox.config.box import BoxConfig
from steuerbox.pages.app import create_app
from steuerbox.runtime.heap import keep_heap_small, settle_after_start
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database

LIFETIME_S = 600
DAY_STEP_S, YEAR_STEP_S = 10, 900
WISH = {"vehicle": "generic", "mode": "cost", "min_range_km": 50, "target_range_km": 200}
_ARRIVAL, _LIMIT, _DEPARTURE = time(18), time(19), time(7)
_LEAST_KWH_A_CHARGE = 30
_TOKEN = "footprint-benchmark-token"
_TURNS_TO_SETTLE = 8


@dataclass(frozen=True)
class Day:
    messages: int
    message_bytes: int
    written_bytes: int
    charged_kwh: float


@dataclass(frozen=True)
class Memory:
    day: int
    resident_mib: float
    blocks: int
    """Python's live allocations."""
    stored_mib: float


class Home:
    def __init__(self, clock: Clock, wallbox: Wallbox, backend: Backend, pages: httpx.AsyncClient) -> None:
        self.wallbox, self.backend = wallbox, backend
        self._clock, self._pages = clock, pages
        self._channel_ends_s = LIFETIME_S

    async def live_a_day(self, step_s: int, *, is_quiet: bool = False, has_limit: bool = False) -> None:
        """From noon to noon. A quiet day has neither prices nor a car."""
        before_wh, end = self.wallbox.meter_wh, next_wall_clock(time(12), self._clock.now())
        while self._clock.now() < end:
            self._clock.elapsed_s += step_s
            self.wallbox.let_pass(step_s)
            await settle()
            if self._clock.elapsed_s >= self._channel_ends_s:
                self._channel_ends_s += LIFETIME_S
                self.backend.end_channel()
            if not is_quiet:
                await self._act(self._clock.now().astimezone(BERLIN).time(), has_limit)
        if not is_quiet and (kwh := (self.wallbox.meter_wh - before_wh) / 1000) < _LEAST_KWH_A_CHARGE:
            raise Failure(f"on the virtual clock the car got only {kwh:.1f} kWh")

    async def _act(self, clock_time: time, has_limit: bool) -> None:
        now = self._clock.now()
        if clock_time in (time(0), time(PUBLICATION_HOUR)):
            self.backend.send(topics.PRICES, prices_at(now))
        elif clock_time == _LIMIT and has_limit:
            until = now + timedelta(hours=1)
            limit = GridStateCommand(
                id=new_id(), issued_at=now, state=Light.YELLOW, limit_w=4200, until=until
            )
            self.backend.send(topics.GRID_STATE, limit)
        elif clock_time == _DEPARTURE:
            self.wallbox.is_plugged = False
        elif clock_time == _ARRIVAL:
            self.wallbox.is_plugged = True
            self.wallbox.on_change()
            await settle()
            wish = WISH | {"departure": next_wall_clock(_DEPARTURE, now).isoformat()}
            (await self._pages.post("/api/v1/chargers/garage/charge", json=wish)).raise_for_status()
            (await self._pages.get("/")).raise_for_status()


async def settle() -> None:
    """Until the box has done all that is due, and its planner is at rest."""
    while True:
        for _ in range(_TURNS_TO_SETTLE):
            await asyncio.sleep(0)
        if not (planners := [each for each in threading.enumerate() if each.name == "planner"]):
            return
        planners[0].join()


def _config(folder: Path) -> BoxConfig:
    pki = LabPki(folder / "pki")
    keys, gateway = pki.han(BOX_ID), pki.gateway_han("ELAB0000000001")
    # Nothing is dialled: link and driver are replaced.
    channel = {"gateway": "127.0.0.1:1", "target": "emt.example:8883", "gateway_cert": gateway.cert}
    sections = {
        "web": {"token": _TOKEN},
        "uplink": {"secret": _TOKEN},
        "channel": channel | {"cert": keys.cert, "key": keys.key},
        "keba": {"listen": "127.0.0.1:0"},
        "chargers": {"garage": {"driver": "keba-udp", "address": "127.0.0.1:1"}},
    }
    return BoxConfig.model_validate({"version": 1, "id": BOX_ID, "state_dir": folder / "state", **sections})


@contextlib.asynccontextmanager
async def _running_home(folder: Path, clock: Clock) -> AsyncIterator[Home]:
    config, wallbox, backend = _config(folder), Wallbox(), Backend(clock)

    def attached(settings: object, socket: object, on_change: Callable[[], None]) -> Wallbox:
        wallbox.on_change = on_change
        return wallbox

    with (
        patch("steuerbox.devices.keba.driver.KebaCharger", attached),
        patch("steuerbox.runtime.wiring.BackendLink", lambda *_: backend),
        contextlib.closing(Database(config.state_dir / "box.sqlite")) as database,
    ):
        box = assemble(config, database)
        transport = httpx.ASGITransport(create_app(box, config.web, config.state_dir))
        login = {"Authorization": f"Bearer {_TOKEN}"}
        settle_after_start()
        running: asyncio.Task[Any] = asyncio.create_task(box.run())
        try:
            async with httpx.AsyncClient(transport=transport, base_url="http://box", headers=login) as pages:
                yield Home(clock, wallbox, backend, pages)
            if running.done() or box.problems.keys() - {"certificates"} or not backend.messages[RECORD_TOPIC]:
                raise Failure(f"on the virtual clock the box did not work: {dict(box.problems) or running}")
        finally:
            await cancel_all(running)


def _begin_at_noon(folder: Path) -> Clock:
    keep_heap_small()
    folder.mkdir()
    logging.basicConfig(
        filename=folder / "output.log", format="%(asctime)s %(name)s: %(message)s", force=True
    )
    logging.getLogger("steuerbox").setLevel(logging.INFO)
    return Clock(next_wall_clock(time(12), day_start(day_of(utc_now()))) + timedelta(days=1))


def two_days(folder: Path) -> tuple[Day, Day]:
    """A quiet day and one with a charge, after a first that fills the database. Needs its own process."""

    async def live(home: Home, is_quiet: bool) -> Day:
        def totals() -> tuple[int, int, int, float]:
            written = psutil.Process().io_counters().write_bytes
            return home.backend.messages.total(), home.backend.bytes.total(), written, home.wallbox.meter_wh

        before = totals()
        await home.live_a_day(DAY_STEP_S, is_quiet=is_quiet)
        now = totals()
        return Day(now[0] - before[0], now[1] - before[1], now[2] - before[2], (now[3] - before[3]) / 1000)

    async def run() -> tuple[Day, Day]:
        async with _running_home(folder, clock) as home:
            await home.live_a_day(YEAR_STEP_S)
            with_charge = await live(home, is_quiet=False)
            return await live(home, is_quiet=True), with_charge

    clock = _begin_at_noon(folder)
    with clock.in_charge():
        return asyncio.run(run())


def memory_over(days: int, folder: Path) -> list[Memory]:
    """After each quarter of the days, each with a charge and a limit. Needs its own process."""

    async def run() -> list[Memory]:
        samples = []
        async with _running_home(folder, clock) as home:
            for day in range(1, days + 1):
                await home.live_a_day(YEAR_STEP_S, has_limit=True)
                if day in (days * quarter // 4 for quarter in range(1, 5)):
                    gc.collect()
                    stored = sum(each.stat().st_size for each in (folder / "state").iterdir())
                    resident = psutil.Process().memory_info().rss
                    samples.append(Memory(day, resident / 2**20, sys.getallocatedblocks(), stored / 2**20))
        return samples

    clock = _begin_at_noon(folder)
    # Checking both files each virtual hour would take most of the time; once a day shows a leak as well.
    storage = "steuerbox.store.upkeep"
    with clock.in_charge(), patch.multiple(storage, _INSPECTING_SHARE=1e-9, _LONGEST_PAUSE_S=86400):
        return asyncio.run(run())
