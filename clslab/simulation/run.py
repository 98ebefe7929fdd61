"""Runs the real box, with its store, planner and restarts, through one scenario."""

import asyncio
import contextlib
import dataclasses
import hashlib
import logging
import math
import os
import random
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from clscore.channel.streams import cancel_all
from clscore.messages.commands import Target
from clslab.simulation.backend import VirtualBackend
from clslab.simulation.clock import VirtualClock, VirtualLoop
from clslab.simulation.devices import Conduct
from clslab.simulation.drivers import HouseDrivers
from clslab.simulation.observer import binding_command
from clslab.simulation.scenario import Fault, Mishap, Scenario
from clslab.simulation.sensors import Lie, watts
from clslab.simulation.timeline import Moment, Order, Timeline
from steuerbox.config.box import BoxConfig
from steuerbox.devices.descriptor import DriverContext
from steuerbox.model.charge_requests import ChargeRequest, Mode, Vehicle
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.runtime.box import Box
from steuerbox.runtime.wiring import Surroundings, assemble
from steuerbox.store.database import Database

# They need sockets or threads, and have no part in control.
_LEFT_OUT = ("doctor", "upkeep", "updates")
_MEMORY_FOLDER = "/dev/shm"
_ALARMS_EVERY_S = 10
# Work takes no virtual time, so it is counted. A second of a desktop's time is about as many calls.
_MOST_CALLS = 3_000_000
_FLICKER_A = 0.03


class _Stalled(KeyboardInterrupt):
    """Of this kind, since the box and its event loop let nothing else through."""


def play(scenario: Scenario) -> Timeline:
    clock, parent = (
        VirtualClock(scenario.start),
        _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None,
    )
    with tempfile.TemporaryDirectory(prefix="simulation-", dir=parent) as folder, _without_log():
        run = _Run(scenario, clock, Path(folder))
        with clock.installed(), asyncio.Runner(loop_factory=lambda: VirtualLoop(clock)) as runner:
            try:
                runner.run(run.live())
            except _Stalled:
                run.timeline.stalls.append(len(run.timeline.moments))
        return run.timeline


@contextlib.contextmanager
def _without_log() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


class _Run:
    def __init__(self, scenario: Scenario, clock: VirtualClock, folder: Path) -> None:
        self.timeline = Timeline(scenario)
        self._scenario, self._house, self._clock, self._folder = scenario, scenario.house, clock, folder
        self._backend = VirtualBackend(clock, scenario.prices)
        self._box: Box | None = None
        self._started_s, self._starts = 0, 0
        self._faults: tuple[Fault, ...] = ()
        self._alarms: tuple[str, ...] = ()
        self._waiting = [each for each in scenario.visits if each.target_wh]
        self._household_a = scenario.household[0]
        self._flicker = random.Random(scenario.seed)
        self._is_counting = False
        self._told: tuple[object, ...] = ()
        self._digest = hashlib.sha256()

    async def live(self) -> None:
        self._start(0)
        try:
            for second in range(self._scenario.length_s):
                await asyncio.sleep(second + 0.5 - self._clock.elapsed_s)
                self._stop_counting()
                await self._turn_faults(second)
                self._live_a_second(second)
                self.timeline.moments.append(self._moment(second))
            assert self._box is not None
            store, ever = self._box.evidence, self._scenario.at(-86400)
            self.timeline.evidence = [
                (it, store.samples(it.id, ever, 1000)) for it in store.interventions(1000)
            ]
            self.timeline.digest = self._digest.hexdigest()
        finally:
            self._stop_counting()
            await self._kill()

    def _stop_counting(self) -> None:
        if self._is_counting:
            self._is_counting = False
            sys.setprofile(None)

    def _start(self, second: int) -> None:
        state_dir, clock = self._folder / str(self._starts), self._clock
        config = BoxConfig.model_validate(
            {"version": 1, "id": f"house-{self._scenario.seed}", "state_dir": state_dir}
            | self._scenario.config
        )
        self._drivers = HouseDrivers(
            self._house, Site.of(config), lambda at_s: at_s - clock.elapsed_s + clock.monotonic_s()
        )
        self._drivers.is_connecting, self._drivers.on_write = True, self._note
        surroundings = Surroundings(self._attach, self._backend, self._plan_later, makes_offers=False)
        box = assemble(config, Database(state_dir / "box.sqlite"), surroundings)
        self._box = dataclasses.replace(box, parts=[each for each in box.parts if each.name not in _LEFT_OUT])
        self._running, self._started_s = asyncio.create_task(self._box.run()), second

    def _attach(self, context: DriverContext, problems: object) -> HouseDrivers:
        self._wake = context.on_change
        return self._drivers

    def _plan_later(self, work: Callable[[], None]) -> None:
        box = self._box

        def unless_killed() -> None:
            if self._box is box:
                work()

        asyncio.get_running_loop().call_later(self._scenario.planning_s, unless_killed)

    async def _kill(self) -> None:
        """The next start finds the files as they are now, without what a farewell would add."""
        if (box := self._box) is not None:
            self._box, self._starts = None, self._starts + 1
            shutil.copytree(box.config.state_dir, self._folder / str(self._starts))
            await cancel_all(self._running)
            box.database.close()

    def _note(self, told: Setpoints) -> None:
        values = told.chargers, told.inverters, told.batteries, told.limited_loads, told.outputs
        if values != self._told:
            self._told = values
            self._digest.update(repr((round(self._clock.elapsed_s, 3), values)).encode())

    async def _turn_faults(self, second: int) -> None:
        active = tuple(each for each in self._scenario.faults if each.start_s <= second < each.end_s)
        if active == self._faults:
            return
        before, self._faults = self._faults, active
        by_place = {(each.where, type(each.what)): each.what for each in active}
        is_dark = any(each.what is Mishap.POWER_CUT for each in active)
        for name, sensor in self._house.sensors():
            lie = by_place.get((name, Lie))
            sensor.lie = lie if isinstance(lie, Lie) else None
        for name, device in self._house.devices():
            conduct = Conduct.REBOOTS if is_dark else by_place.get((name, Conduct))
            device.conduct = conduct if isinstance(conduct, Conduct) else Conduct.OBEYS
        self._backend.is_reachable = all(each.what is not Mishap.LINK_CUT for each in active)
        if not self._backend.is_reachable:
            self._backend.end_channel()
        for fault in (each for each in before if each not in active):
            if fault.what is Mishap.POWER_CUT:
                self._clock.boot()
                self._clock.wall_error_s = fault.size_s
            if fault.what in (Mishap.KILLED, Mishap.POWER_CUT):
                self._start(second)
        for fault in (each for each in active if each not in before):
            if fault.what in (Mishap.KILLED, Mishap.POWER_CUT):
                await self._kill()
            elif fault.what is Mishap.CLOCK_JUMP:
                self._clock.wall_error_s = fault.size_s

    def _live_a_second(self, second: int) -> None:
        scenario, house = self._scenario, self._house
        house.book(1)
        self._household_a = scenario.household.get(second, self._household_a)
        l1, l2, l3 = (each + self._flicker.uniform(-_FLICKER_A, _FLICKER_A) for each in self._household_a)
        house.household_a, house.sunshine = (l1, l2, l3), scenario.sunshine.get(second, house.sunshine)
        if second in scenario.heating:
            for load in (*house.limited_loads.values(), *house.switched_loads.values()):
                load.wanted_w = scenario.heating[second] * load.most
        for visit in scenario.visits:
            if visit.arrival_s == second:
                house.wallboxes[visit.wallbox].car = visit.car
        has_news = house.settle(self._clock.elapsed_s)
        self._drivers.is_connecting = second <= self._started_s
        if self._box is not None:
            self._ask_for_charges(self._box, second)
            if has_news:
                self._wake()
        for due_s, command in scenario.commands:
            if due_s == second:
                self._backend.command(command)
                if command.id == "after-flood":
                    self._is_counting = True
                    _count_calls()

    def _ask_for_charges(self, box: Box, second: int) -> None:
        for visit in [each for each in self._waiting if each.arrival_s + 3 < second]:
            self._waiting.remove(visit)
            vehicle = Vehicle(label="Car", kwh_per_100km=20, phases=visit.car.phases, max_a=visit.car.max_a)
            request = ChargeRequest(
                mode=Mode.COST,
                target_range_km=vehicle.range_km(visit.target_wh or 0.0),
                departure=self._scenario.at(visit.departure_s),
            )
            box.controller.replace_session(
                visit.wallbox, ChargingSession(request, vehicle, self._clock.now())
            )

    def _moment(self, second: int) -> Moment:
        house, backend, orders = self._house, self._backend, {}
        for target in Target.CONSUMPTION, Target.FEED_IN:
            if found := binding_command(backend.delivered.values(), target, self._clock.now()):
                orders[target] = Order(*found, backend.receipts.get(found[1].id))
        if second % _ALARMS_EVERY_S == 0:
            self._alarms = tuple(_alarms_of(self._box)) if self._box else ()
        return Moment(
            grid_a=house.grid_a,
            household_w=watts(house.household_a),
            power_w={name: each.power_w for name, each in house.devices()},
            cars_a={name: each.on_grid for name, each in house.wallboxes.items()},
            missing_wh={
                visit.wallbox: min(visit.car.room_wh, visit.target_wh or math.inf) - visit.car.energy_wh
                for visit in self._scenario.visits
                if visit.arrival_s <= second
            },
            told={name: each.told for name, each in house.devices()},
            orders=orders,
            faults=self._faults,
            error_w=sum(sensor.error_w for _, sensor in house.sensors()),
            up_s=second - self._started_s if self._box else -1,
            box_time=self._box.controller.commands.clock.now if self._box else None,
            is_linked=backend.connected,
            alarms=self._alarms,
        )


def _alarms_of(box: Box) -> Iterator[str]:
    status = box.status()
    yield from (f"{part}: {problem}" for part, problem in status.problems.items())
    yield from (f"{name}: {each.problem}" for name, each in status.chargers.items() if each.problem)
    yield from (f"{each.name}: {each.problem}" for each in status.devices if each.problem)


def _count_calls() -> None:
    """Until the next second."""
    calls = 0

    def count(frame: object, event: str, argument: object) -> None:
        nonlocal calls
        calls += event in ("call", "c_call")
        if calls > _MOST_CALLS:
            raise _Stalled

    sys.setprofile(count)
