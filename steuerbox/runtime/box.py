"""The running box: reads, decides and writes each second, and at once when something happens."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from clscore import __version__
from clscore.channel.source import channel_source
from clscore.discovery import modules_of
from clscore.errors import Failure
from clscore.messages.flexibility import Flexibility, MarketSchedule, PvForecast
from clscore.messages.sync import Hello
from clscore.mqtt import Publication
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.control.cycle import Decision, decide
from steuerbox.control.schedule import Schedule
from steuerbox.devices.drivers import LimitedLoadDriver, RelayDriver
from steuerbox.devices.registry import Devices
from steuerbox.integrations.backend.conversation import Conversation
from steuerbox.integrations.backend.link import BackendLink, NoLink
from steuerbox.model.charge_requests import LATEST_DEPARTURE, ChargeRequest, ChargeRequestError, Mode
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import RelayReadings
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import BoxView
from steuerbox.runtime.planner import BackgroundPlanner
from steuerbox.runtime.reports import Reports
from steuerbox.runtime.status import box_view
from steuerbox.store.control_state import ControlStore, PastCharge
from steuerbox.store.database import Database, StoreError
from steuerbox.store.documents import Documents, DocumentT
from steuerbox.store.outbox import Outbox
from steuerbox.store.preferences import Preferences
from steuerbox.store.upkeep import storage_problem

log = logging.getLogger(__name__)

CYCLE_S = 1.0
STORAGE = "storage"
_RETRY_JOB_S = 10.0
_WAIT_FOR_PLAN_S = 3.0

T = TypeVar("T")


class Box:
    """Use it from the event loop only. Its public attributes are what features attach to."""

    def __init__(self, config: BoxConfig, database: Database) -> None:
        with database.starting():
            self._assemble(config, database)
        self.show_storage()

    def _assemble(self, config: BoxConfig, database: Database) -> None:
        self.config = config
        self.site = config.to_site()
        self.database = database
        self.outbox = Outbox(database, has_receiver=config.uplink is not None)
        self.preferences = Preferences(database)
        self.prices = PriceCurve()
        self.pv_forecast: PvForecast | None = None
        self.market: MarketSchedule | None = None
        self.admits: Callable[[ChargingSession], bool] = lambda charge: True
        self.after_cycle: list[Callable[[Snapshot, Decision], None]] = []
        """Called once the setpoints are out. One that fails is logged and cannot stop control."""
        self.jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        """Run as long as the box does."""
        self.problems: dict[str, str] = {}
        """What is wrong with the box itself, by the part that found it."""
        self.relays: RelayDriver | None = None
        """Set by the feature that drives the relay boards."""
        self.limited_loads: dict[str, LimitedLoadDriver] = {}
        """A driver for each of `site.limited_loads`, from the feature that speaks its protocol."""
        self._store = ControlStore(database, self.outbox)
        self._documents = Documents(database)
        self.state = self._store.load()
        self._wake = asyncio.Event()
        self.devices = Devices(config, self._wake.set)
        self._planner = BackgroundPlanner(config.planning.budget_s, self._use_schedule, self._use_offers)
        self._offers: Flexibility | None = None
        self.link: BackendLink | NoLink = NoLink()
        if config.uplink is not None and config.channel is not None:
            self.link = BackendLink(config.id, config.uplink, channel_source(config.channel))
        reports = Reports(self.site)
        self.conversation = Conversation(
            config.id,
            self.outbox,
            self._hello,
            lambda: reports.of(self._snapshot, self._decision, self._offers, self.problems.get(STORAGE)),
        )
        self._features = [module.attach(self) for module in modules_of("steuerbox.runtime.features")]
        self._snapshot = self._read()
        self._decision = decide(self.site, self.state, self._snapshot)
        self.state = self._decision.state

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.devices.run())
                tasks.create_task(self.link.run(self.conversation.converse))
                for job in self.jobs:
                    tasks.create_task(_outlasting_storage(job))
                while True:
                    self._wake.clear()
                    self._cycle()
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(CYCLE_S):
                            await self._wake.wait()
        finally:
            self._save(with_progress=True)

    @property
    def are_commands_kept(self) -> bool:
        """Whether they would outlast a restart without the database."""
        return self._store.are_commands_kept

    def show_storage(self) -> None:
        if (problem := storage_problem(self.database)) is None:
            self.problems.pop(STORAGE, None)
        elif problem != self.problems.get(STORAGE):
            log.error("control goes on, but %s", problem)
            self.problems[STORAGE] = problem

    def feature(self, kind: type[T]) -> T | None:
        return next((feature for feature in self._features if isinstance(feature, kind)), None)

    def follow(self, topic: str, kind: type[DocumentT], use: Callable[[DocumentT], None]) -> None:
        """Calls `use` with the stored document, if there is one, and with each newer one."""

        def take(arrived: Publication) -> None:
            document = kind.decode(arrived.payload)
            if self._documents.replace(topic, document):
                use(document)
                self._wake.set()

        self.conversation.handle(topic, take)
        if (stored := self._documents.load(topic, kind)) is not None:
            use(stored)

    def change(self, **fields: Any) -> None:
        """Replaces fields of the control state, and runs a cycle at once."""
        self.state = replace(self.state, **fields)
        self._cycle()

    def view(self) -> BoxView:
        return box_view(self.config.id, self.link, self.site, self._snapshot, self._decision, self.problems)

    def past_charges(self, most: int) -> list[PastCharge]:
        """The newest first."""
        return self._store.past_charges.newest(most)

    def check_mode(self, mode: Mode) -> None:
        if mode is Mode.SOLAR and self.devices.meter is None:
            raise ChargeRequestError("mode", "no-meter", "solar needs a grid meter, and this site has none")

    async def start_charge(self, name: str, wish: ChargeRequest) -> None:
        """Replaces a running charge. Raises ChargeRequestError, or StoreError if nothing can be stored."""
        now = utc_now()
        vehicle = self.preferences.vehicle(wish.vehicle)
        self.check_mode(wish.mode)
        wish.target_wh(vehicle)  # refuses percents for a battery of unknown size
        if wish.departure is not None and wish.departure <= now:
            raise ChargeRequestError("departure", "departure-past", "must be in the future")
        if wish.departure is not None and wish.departure > now + LATEST_DEPARTURE:
            raise ChargeRequestError(
                "departure", "departure-far", f"must be within {LATEST_DEPARTURE.days} days"
            )
        self.preferences.save_last_wish(name, wish)
        self._set_charge(name, ChargingSession(wish, vehicle, now))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_FOR_PLAN_S):
                while not self._planner.idle.is_set():
                    await self._planner.idle.wait()

    async def stop_charge(self, name: str) -> None:
        self._set_charge(name, None)

    def _set_charge(self, name: str, charge: ChargingSession | None) -> None:
        bay = replace(self.state.charge_points[name], charge=charge)
        self.change(charge_points={**self.state.charge_points, name: bay})

    def _use_schedule(self, schedule: Schedule) -> None:
        self.change(schedule=schedule)

    def _use_offers(self, offers: Flexibility) -> None:
        self._offers = offers
        self._wake.set()

    def _cycle(self) -> None:
        snapshot = self._read()
        decision = decide(self.site, self.state, snapshot)
        self._write(decision)
        self._log_changes(decision)
        self._snapshot, self._decision, self.state = snapshot, decision, decision.state
        # After the setpoints, so that neither a slow card nor a full one delays a limit.
        self._save()
        for observer in self.after_cycle:
            with self.guarded(observer.__qualname__):
                observer(snapshot, decision)
        self.conversation.report()
        if decision.plan_request is not None:
            self._planner.offer(decision.plan_request)

    def _write(self, decision: Decision) -> None:
        for name, setpoint in decision.chargers.items():
            self.devices.chargers[name].allow(setpoint)
        for name, inverter in decision.inverters.items():
            self.devices.inverters[name].allow(inverter)
        for name, battery in decision.batteries.items():
            self.devices.batteries[name].allow(battery)
        for name, limit_w in decision.limited_loads.items():
            self.limited_loads[name].allow(limit_w)
        if self.relays is not None:
            self.relays.allow(decision.outputs)

    def _read(self) -> Snapshot:
        default_wish = self.preferences.default_wish
        return Snapshot(
            now=utc_now(),
            monotonic_s=time.monotonic(),
            chargers={name: charger.read() for name, charger in self.devices.chargers.items()},
            prices=self.prices,
            default_wish=default_wish,
            default_vehicle=self.preferences.vehicle(default_wish.vehicle),
            meter=self.devices.meter.read() if self.devices.meter else None,
            inverters={name: inverter.read() for name, inverter in self.devices.inverters.items()},
            batteries={name: battery.read() for name, battery in self.devices.batteries.items()},
            relays=self.relays.read() if self.relays else RelayReadings(),
            limited_loads={name: load.read() for name, load in self.limited_loads.items()},
            pv_forecast=self.pv_forecast,
            market=self.market,
            admits=self.admits,
        )

    def _save(self, with_progress: bool = False) -> None:
        with self.guarded("storing"):
            self._store.save(self.state, self._snapshot, with_progress=with_progress)

    @contextlib.contextmanager
    def guarded(self, part: str) -> Iterator[None]:
        """A failure inside is logged and shown under `problems`, and cannot stop control."""
        try:
            yield
            self.problems.pop(part, None)
        except Exception as error:
            if isinstance(error, StoreError) and (self.database.refusal or self.database.damage):
                self.show_storage()  # once for all the parts that it hits
                return
            if str(error) != self.problems.get(part):
                log.error(
                    "control goes on, but %s fails: %s", part, error, exc_info=not isinstance(error, Failure)
                )
            self.problems[part] = str(error)

    def _log_changes(self, decision: Decision) -> None:
        grid, before = decision.grid, self._decision.grid
        if (grid.state, grid.max_w) != (before.state, before.max_w):
            log.info("grid: %s%s", grid.state, "" if grid.max_w is None else f", {grid.max_w:g} W")
        for name, cap in decision.caps.items():
            if cap.reason != self._decision.caps[name].reason:
                log.info("%s: %.3g A (%s)", name, cap.max_a, cap.reason)
        for key, why in decision.explanations.items():
            if why.reason != self._decision.explanations[key].reason:
                log.info("%s: %s", key.name, why.reason)

    def _hello(self) -> Hello:
        commands = [command.id for command in self.state.commands.open_commands()]
        return Hello(software=__version__, commands=commands, documents=self._documents.issue_times())


async def _outlasting_storage(job: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """A job that cannot store begins again later, and does not take control down with it."""
    while True:
        try:
            return await job()
        except* StoreError as group:
            log.error("control goes on, but a job fails: %s", group.exceptions[0])
        await asyncio.sleep(_RETRY_JOB_S)
