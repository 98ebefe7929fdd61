"""The running box: reads, decides and writes each second, and at once when something happens."""

import asyncio
import contextlib
import logging
import time
from dataclasses import replace

from clscore import __version__
from clscore.channel.dialer import Dialer
from clscore.messages import topics
from clscore.messages.base import MessageError
from clscore.messages.commands import GridStateCommand, Light
from clscore.messages.prices import Prices
from clscore.messages.sync import Hello
from clscore.mqtt import Publication
from clscore.times import utc_now
from steuerbox.control.charges import Charge
from steuerbox.control.cycle import Decision, decide
from steuerbox.control.prices import PriceCurve
from steuerbox.control.schedule import Schedule
from steuerbox.control.snapshot import Snapshot
from steuerbox.devices.registry import Devices
from steuerbox.runtime.planner import BackgroundPlanner
from steuerbox.runtime.reports import Reports
from steuerbox.runtime.view import BoxView
from steuerbox.runtime.viewing import box_view
from steuerbox.site.config import BoxConfig
from steuerbox.site.wishes import LATEST_DEPARTURE, Wish, WishError
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database, StoreError
from steuerbox.store.documents import Documents
from steuerbox.store.outbox import Outbox
from steuerbox.store.preferences import Preferences
from steuerbox.uplink.conversation import Conversation
from steuerbox.uplink.link import Link

log = logging.getLogger(__name__)

CYCLE_S = 1.0
_WAIT_FOR_PLAN_S = 3.0
_BARE_LIGHTS = {light.encode(): light for light in Light}


class Box:
    """Use it from the event loop only."""

    def __init__(self, config: BoxConfig, database: Database) -> None:
        self._id = config.id
        self._site = config.to_site()
        outbox = Outbox(database)
        self.preferences = Preferences(database)
        self._store = ControlStore(database, outbox)
        self._documents = Documents(database)
        self._store_problem: str | None = None
        self._state = self._store.load()
        prices = self._documents.load(topics.PRICES, Prices)
        self._prices = PriceCurve.of(prices) if prices else PriceCurve()
        self._wake = asyncio.Event()
        self._devices = Devices(config, self._wake.set)
        self._planner = BackgroundPlanner(config.planning.budget_s, self._on_schedule)
        self._link = Link(config.id, config.uplink, Dialer(config.channel))
        reports = Reports(self._site)
        self._conversation = Conversation(
            config.id, outbox, self._hello, lambda: reports.of(self._snapshot, self._decision)
        )
        self._conversation.handle(topics.GRID_STATE, self._on_grid_state)
        self._conversation.handle(topics.PRICES, self._on_prices)
        self._snapshot = self._read()
        self._decision = decide(self._site, self._state, self._snapshot)
        self._state = self._decision.state

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._devices.run())
                tasks.create_task(self._link.run(self._conversation.converse))
                while True:
                    self._wake.clear()
                    self._cycle()
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(CYCLE_S):
                            await self._wake.wait()
        finally:
            self._save(with_progress=True)

    def view(self) -> BoxView:
        return box_view(self._id, self._link, self._snapshot, self._decision)

    async def start_charge(self, name: str, wish: Wish) -> None:
        """Replaces a running charge. Raises WishError, or StoreError if nothing can be stored."""
        now = utc_now()
        vehicle = self.preferences.vehicle(wish.vehicle)
        if wish.departure is not None and wish.departure <= now:
            raise WishError("departure", "departure-past", "must be in the future")
        if wish.departure is not None and wish.departure > now + LATEST_DEPARTURE:
            raise WishError("departure", "departure-far", f"must be within {LATEST_DEPARTURE.days} days")
        self.preferences.save_last_wish(name, wish)
        self._set_charge(name, Charge(wish, vehicle, now))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_FOR_PLAN_S):
                while not self._planner.idle.is_set():
                    await self._planner.idle.wait()

    async def stop_charge(self, name: str) -> None:
        self._set_charge(name, None)

    def _set_charge(self, name: str, charge: Charge | None) -> None:
        bay = replace(self._state.bays[name], charge=charge)
        self._state = replace(self._state, bays={**self._state.bays, name: bay})
        self._cycle()

    def _cycle(self) -> None:
        snapshot = self._read()
        decision = decide(self._site, self._state, snapshot)
        for name, setpoint in decision.setpoints.items():
            self._devices.chargers[name].allow(setpoint)
        self._log_changes(decision)
        self._snapshot, self._decision, self._state = snapshot, decision, decision.state
        # After the setpoints, so that neither a slow card nor a full one delays a limit.
        self._save()
        self._conversation.report()
        if decision.plan_request is not None:
            self._planner.offer(decision.plan_request)

    def _read(self) -> Snapshot:
        default_wish = self.preferences.default_wish
        return Snapshot(
            now=utc_now(),
            monotonic_s=time.monotonic(),
            chargers={name: charger.read() for name, charger in self._devices.chargers.items()},
            prices=self._prices,
            default_wish=default_wish,
            default_vehicle=self.preferences.vehicle(default_wish.vehicle),
        )

    def _save(self, with_progress: bool = False) -> None:
        try:
            self._store.save(self._state, self._snapshot.now, with_progress=with_progress)
            self._store_problem = None
        except StoreError as error:
            if str(error) != self._store_problem:
                log.error("control goes on, but nothing can be stored: %s", error)
            self._store_problem = str(error)

    def _log_changes(self, decision: Decision) -> None:
        if (grid := decision.grid) != self._decision.grid:
            log.info("grid: %s%s", grid.state, "" if grid.max_w is None else f", {grid.max_w:g} W")
        for name, cap in decision.caps.items():
            if cap.reason != self._decision.caps[name].reason:
                log.info("%s: %.3g A (%s)", name, cap.max_a, cap.reason)

    def _hello(self) -> Hello:
        commands = [command.id for command in self._state.commands.open_commands()]
        return Hello(software=__version__, commands=commands, documents=self._documents.issue_times())

    def _on_grid_state(self, arrived: Publication) -> None:
        book = self._state.commands
        light = _BARE_LIGHTS.get(arrived.payload.strip().lower())
        if light is None:
            book = book.accept(GridStateCommand.decode(arrived.payload), utc_now())
        elif arrived.retained and any(held.wants_receipts for held in book.held[-1:]):
            raise MessageError("a retained bare word may be older than the last command")
        else:
            book = book.accept_bare(light, utc_now())
        self._state = replace(self._state, commands=book)
        self._cycle()

    def _on_prices(self, arrived: Publication) -> None:
        prices = Prices.decode(arrived.payload)
        if self._documents.replace(topics.PRICES, prices):
            self._prices = PriceCurve.of(prices)
            self._wake.set()

    def _on_schedule(self, schedule: Schedule) -> None:
        self._state = replace(self._state, schedule=schedule)
        self._cycle()
