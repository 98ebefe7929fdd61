"""The running box, with its features, database, planner and pages, in the virtual house.

The clock moves in steps under an ordinary event loop, since a year of single seconds would take days.
"""

import asyncio
import contextlib
import gc
import logging
import sys
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import time, timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import httpx
import psutil

from bench.footprint.prices import prices_at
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
from clslab.simulation.backend import VirtualBackend
from clslab.simulation.clock import VirtualClock
from clslab.simulation.devices import Car, Wallbox
from clslab.simulation.drivers import HouseDrivers
from clslab.simulation.house import House
from steuerbox.config.box import BoxConfig
from steuerbox.devices.descriptor import DriverContext
from steuerbox.model.site import Site
from steuerbox.pages.app import create_app
from steuerbox.runtime.heap import keep_heap_small, settle_after_start
from steuerbox.runtime.wiring import Surroundings, assemble
from steuerbox.store.database import Database

BOX_ID = "box-1"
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
    def __init__(self, config: BoxConfig, database: Database, clock: VirtualClock) -> None:
        self.wallbox = Wallbox(config.chargers["garage"].max_a)
        self.messages, self.bytes = Counter[str](), Counter[str]()
        """By topic, in both directions."""
        self._clock, self._house = clock, House({"garage": self.wallbox})
        self._backend = VirtualBackend(clock, reconnect_s=0)
        self._backend.on_message = self._backend.on_delivery = self._count
        self._channel_ends_s = LIFETIME_S
        self.box = assemble(config, database, Surroundings(self._attach, self._backend))
        self.pages = httpx.AsyncClient(
            transport=httpx.ASGITransport(create_app(self.box, config.web, config.state_dir)),
            base_url="http://box",
            headers={"Authorization": f"Bearer {_TOKEN}"},
        )

    def _attach(self, context: DriverContext, problems: object) -> HouseDrivers:
        self._wake: Callable[[], None] = context.on_change
        drivers = HouseDrivers(self._house, Site.of(context.config))
        drivers.counter_places = 1  # as a KEBA has, since each digit is stored and sent
        drivers.on_write = lambda setpoints: self._follow()
        return drivers

    def _follow(self) -> None:
        if self._house.settle(self._clock.elapsed_s):
            self._wake()

    def _count(self, topic: str, payload: bytes) -> None:
        self.messages[topic] += 1
        self.bytes[topic] += len(f"{BOX_ID}/{topic}") + len(payload)

    async def live_a_day(self, step_s: int, *, is_quiet: bool = False, has_limit: bool = False) -> None:
        """From noon to noon. A quiet day has neither prices nor a car."""
        before_wh, end = self.wallbox.meter_wh, next_wall_clock(time(12), self._clock.now())
        while self._clock.now() < end:
            self._clock.elapsed_s += step_s
            self._house.book(step_s)
            await self._come_to_rest()
            if self._clock.elapsed_s >= self._channel_ends_s:
                self._channel_ends_s += LIFETIME_S
                self._backend.end_channel()
                await self._come_to_rest()
            if not is_quiet:
                await self._act(self._clock.now().astimezone(BERLIN).time(), has_limit)
        # What the backend remembers would count as the box's growth.
        self._backend.forget_commands()
        if not is_quiet and (kwh := (self.wallbox.meter_wh - before_wh) / 1000) < _LEAST_KWH_A_CHARGE:
            raise Failure(f"on the virtual clock the car got only {kwh:.1f} kWh")

    async def _act(self, clock_time: time, has_limit: bool) -> None:
        now = self._clock.now()
        if clock_time in (time(0), time(PUBLICATION_HOUR)):
            self._backend.send(topics.PRICES, prices_at(now))
        elif clock_time == _LIMIT and has_limit:
            until = now + timedelta(hours=1)
            limit = GridStateCommand(
                id=new_id(), issued_at=now, state=Light.YELLOW, limit_w=4200, until=until
            )
            self._backend.command(limit)
        elif clock_time == _DEPARTURE:
            await self._plug(None)
        elif clock_time == _ARRIVAL:
            await self._plug(Car())
            wish = WISH | {"departure": next_wall_clock(_DEPARTURE, now).isoformat()}
            (await self.pages.post("/api/v1/chargers/garage/charge", json=wish)).raise_for_status()
            (await self.pages.get("/")).raise_for_status()

    async def _plug(self, car: Car | None) -> None:
        self.wallbox.car = car
        self._follow()
        self._wake()
        await self._come_to_rest()

    async def _come_to_rest(self) -> None:
        """Until the box has done all that is due, and its planner is at rest."""
        while True:
            for _ in range(_TURNS_TO_SETTLE):
                await asyncio.sleep(0)
            offers = self.box.controller.offers
            # The box would look ahead after a moment, and none passes within a step.
            await self.box.controller.planned()
            planners = [each for each in threading.enumerate() if each.name == "planner"]
            for planner in planners:
                planner.join()
            await asyncio.sleep(0)
            if not planners and offers is self.box.controller.offers:
                return


def _config(folder: Path) -> BoxConfig:
    pki = LabPki(folder / "pki")
    keys, gateway = pki.han(BOX_ID), pki.gateway_han("ELAB0000000001")
    # Nothing is dialled: link and drivers are the simulation's.
    channel = {"gateway": "127.0.0.1:1", "target": "emt.example:8883", "gateway_cert": gateway.cert}
    sections = {
        "web": {"token": _TOKEN},
        "uplink": {"secret": _TOKEN},
        "channel": channel | {"cert": keys.cert, "key": keys.key},
        "keba": {"listen": "127.0.0.1:0"},
        "chargers": {"garage": {"driver": "keba-udp", "address": "127.0.0.1:1"}},
    }
    config = BoxConfig.model_validate({"version": 1, "id": BOX_ID, "state_dir": folder / "state", **sections})
    return config


@contextlib.asynccontextmanager
async def _running_home(folder: Path, clock: VirtualClock) -> AsyncIterator[Home]:
    config = _config(folder)
    with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
        home = Home(config, database, clock)
        settle_after_start()
        running: asyncio.Task[Any] = asyncio.create_task(home.box.run())
        try:
            async with home.pages:
                yield home
            problems = home.box.problems
            if running.done() or problems.keys() - {"certificates"} or not home.messages[RECORD_TOPIC]:
                raise Failure(f"on the virtual clock the box did not work: {dict(problems) or running}")
        finally:
            await cancel_all(running)


def _begin_at_noon(folder: Path) -> VirtualClock:
    keep_heap_small()
    folder.mkdir()
    logging.basicConfig(
        filename=folder / "output.log", format="%(asctime)s %(name)s: %(message)s", force=True
    )
    logging.getLogger("steuerbox").setLevel(logging.INFO)
    return VirtualClock(next_wall_clock(time(12), day_start(day_of(utc_now()))) + timedelta(days=1))


def two_days(folder: Path) -> tuple[Day, Day]:
    """A quiet day and one with a charge, after a first that fills the database. Needs its own process."""

    async def live(home: Home, is_quiet: bool) -> Day:
        def totals() -> tuple[int, int, int, float]:
            written = psutil.Process().io_counters().write_bytes
            return home.messages.total(), home.bytes.total(), written, home.wallbox.meter_wh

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
    with clock.installed():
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
    with clock.installed(), patch.multiple(storage, _INSPECTING_SHARE=1e-9, _LONGEST_PAUSE_S=86400):
        return asyncio.run(run())
