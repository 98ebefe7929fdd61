"""The CPU time of one control cycle with 20 wallboxes, beside that with one.

Every car charges under a fuse and a grid limit that both bind, and the meter moves in every cycle.
Then the same under floods of commands, each as large as a box accepts.
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from clscore.messages.commands import Command, FunctionCommand, GridStateCommand, Light, Weekday
from clscore.records.drivers import EVERYBODY
from clscore.times import QUARTER_HOUR
from clslab.simulation.devices import Car, Wallbox
from clslab.simulation.drivers import HouseDrivers
from clslab.simulation.house import House
from clslab.simulation.sensors import Sensor
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.sections import SiteSettings
from steuerbox.control.cycle import ControlState, decide
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.schedule import Schedule
from steuerbox.model.charge_requests import STARTER_VEHICLES, DefaultRequest
from steuerbox.model.commands import HeldCommand
from steuerbox.model.prices import PriceCurve, PriceSlot
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.commands import CommandStore
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox

_START = datetime(2026, 1, 5, 17, tzinfo=UTC)
_CYCLES = 600
_MOST_MS = 20.0
_ROTATIONS = ("L1L2L3", "L2L3L1", "L3L1L2")
_MOST_RED_MS = 500.0

T = TypeVar("T")


def main(arguments: list[str]) -> int:
    slowest_ms = {}
    for count in (1, 20):
        times_ms = sorted(_cycle_times_ms(count))
        slowest_ms[count] = times_ms[len(times_ms) * 99 // 100]
        median_ms = statistics.median(times_ms)
        print(f"{count:2} wallboxes: median {median_ms:.2f} ms, 99th percentile {slowest_ms[count]:.2f} ms")
    floods = {"levels of 1 s": 1, "levels of 4 min": 240, "levels of a day": 86400, "programmes": None}
    red_ms = [_flooded(name, seconds) for name, seconds in floods.items()]
    return int(slowest_ms[20] >= _MOST_MS or max(red_ms) >= _MOST_RED_MS)


def _flooded(name: str, seconds: int | None) -> float:
    """Returns the time of the cycle that takes in red."""
    book = CommandBook(tuple(HeldCommand(command, _START) for command in _flood(seconds)))
    red = GridStateCommand(id="red", issued_at=_START + timedelta(seconds=1), state=Light.RED)
    with tempfile.TemporaryDirectory() as folder:
        database = Database(Path(folder) / "box.sqlite")
        outbox = Outbox(database)
        store = CommandStore(database, outbox)
        ordinary_ms = statistics.median(_cycle_times_ms(1, book, cycles=9))
        store.save(book)
        book = book.accept(red, _START)
        [red_ms] = _cycle_times_ms(1, book, cycles=1)
        book = book.advanced(Site(SiteSettings(), {}).grid, _START, 0)
        _, store_ms = _timed(lambda: store.save(book.reviewed(book.outlook.at(_START), {})))
        _, load_ms = _timed(lambda: CommandStore(database, outbox).load())
        database.close()
    print(
        f"200 commands, {name}: median {ordinary_ms:.0f} ms, red {red_ms:.0f} ms, "
        f"storing it {store_ms:.0f} ms, loading at a start {load_ms:.0f} ms"
    )
    return red_ms


def _flood(seconds: int | None) -> Iterator[Command]:
    """Schedules with levels of this length, or else programmes. Half are of 100 market parties."""
    for n in range(200):
        start = _START - timedelta(milliseconds=n)
        fields: dict[str, Any] = {
            "id": f"c{n}",
            "issued_at": _START + timedelta(microseconds=n),
            "start": start,
        }
        levels = [{"limit_w": 20_000 + (n * 37 + i * 101) % 9973} for i in range(1000 if seconds else 50)]
        if seconds:
            fields |= {"kind": "schedule", "seconds": seconds, "levels": levels}
        else:
            times = [f"18:{i:02}:{n % 60:02}" for i in range(50)]
            windows = [
                {"days": list(Weekday), "start": at, "end": at, "level": level}
                for at, level in zip(times, levels, strict=True)
            ]
            fields |= {"kind": "programme", "windows": windows}
        yield FunctionCommand(**fields, **({"party": "market", "sender": f"m{n}"} if n < 100 else {}))


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    return work(), (time.process_time() - began) * 1000


def _cycle_times_ms(count: int, book: CommandBook | None = None, cycles: int = _CYCLES) -> list[float]:
    chargers = {
        f"bay-{n}": ChargerSettings.model_validate({"rotation": _ROTATIONS[n % 3], "priority": n % 2})
        for n in range(count)
    }
    site = Site(SiteSettings(fuse_a=10 + 9 * count), chargers)
    limit = GridStateCommand(id="limit", issued_at=_START, state=Light.YELLOW, limit_w=6200 * count)
    state = ControlState((book or CommandBook()).accept(limit, _START))
    prices = PriceCurve(tuple(PriceSlot(_START + n * QUARTER_HOUR, 0.3, True) for n in range(192)))
    house = House({name: _wallbox(each) for name, each in chargers.items()}, meter=Sensor())
    drivers = HouseDrivers(house, site)
    times_ms = []
    for second in range(cycles):
        house.household_a = second % 13, second * 2 % 13, second * 3 % 13
        house.settle(second)
        snapshot = Snapshot(
            now=_START + timedelta(seconds=second),
            monotonic_s=second,
            prices=prices,
            default_request=DefaultRequest(),
            default_vehicle=STARTER_VEHICLES["generic"],
            admission=EVERYBODY,
            **drivers.read(),
        )
        house.book(1)
        began = time.process_time()
        decision = decide(site, state, snapshot)
        times_ms.append((time.process_time() - began) * 1000)
        state = decision.state
        if request := decision.plan_request:
            state = replace(state, schedule=Schedule.of(request, request.solve(site.planning.budget_s)))
        drivers.write(decision)
    return times_ms


def _wallbox(settings: ChargerSettings) -> Wallbox:
    wallbox = Wallbox(settings.max_a, settings.grid_phases, settings.failsafe_a)
    wallbox.car = Car()
    return wallbox
