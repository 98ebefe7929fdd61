"""The loop around the pure cycle: it reads, decides and writes each second, and at once after an event."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from clscore.messages.flexibility import Flexibility
from clscore.times import utc_now
from steuerbox.control.cycle import ControlState, Decision, decide
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.schedule import Schedule
from steuerbox.model.problems import Problems
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.planner import Aside, BackgroundPlanner, in_thread
from steuerbox.runtime.supervisor import Observer
from steuerbox.store.control_state import ControlStore

log = logging.getLogger(__name__)

CYCLE_S = 1.0
# The drivers send in tasks of their own, which get their turn before the look ahead.
_SETPOINTS_LEAVE_S = 0.01


class Controller:
    """It alone holds the control state. Use it from the event loop only."""

    def __init__(
        self,
        site: Site,
        store: ControlStore,
        read: Callable[[], Snapshot],
        write: Callable[[Setpoints], None],
        problems: Problems,
        wake: asyncio.Event,
        aside: Aside = in_thread,
        makes_offers: bool = True,
    ) -> None:
        """Setting `wake` asks for a cycle as soon as the event loop is free."""
        self.site = site
        self._store = store
        self._read = read
        self._write = write
        self._problems = problems
        self._wake = wake
        self._cycle_done = asyncio.Event()
        self._after_cycle: Observer | None = None
        self._planner = BackgroundPlanner(
            site.planning.budget_s,
            problems,
            self._use_schedule,
            self._use_offers if makes_offers else None,
            aside,
        )
        self.offers: Flexibility | None = None
        self._look_ahead: asyncio.TimerHandle | None = None
        self.decision = decide(site, store.load(), read())

    @property
    def snapshot(self) -> Snapshot:
        """As the last cycle has believed it."""
        return self.decision.snapshot

    def now(self) -> datetime:
        """The checked time."""
        return self.present_commands().clock.checked

    @property
    def state(self) -> ControlState:
        return self.decision.state

    @property
    def commands(self) -> CommandBook:
        """As of the last cycle."""
        return self.state.commands

    async def run(self, after_cycle: Observer) -> None:
        self._after_cycle = after_cycle
        try:
            while True:
                self._wake.clear()
                self.cycle()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(CYCLE_S):
                        await self._wake.wait()
        finally:
            if self._look_ahead is not None:
                self._look_ahead.cancel()
                self._look_ahead = None
            self._save(with_progress=True)

    def cycle(self, state: ControlState | None = None) -> None:
        """Runs one now, from `state` if that is given."""
        snapshot = self._read()
        decision = decide(self.site, state or self.state, snapshot)
        self._write(decision)
        _log_changes(self.decision, decision)
        self.decision = decision
        # After the setpoints, so that neither a slow card nor a full one delays a limit.
        self._save()
        if self._after_cycle is not None:
            self._after_cycle(snapshot, decision)
        self._cycle_done.set()
        self._cycle_done.clear()
        if self._look_ahead is None and self._planner.idle.is_set():
            self._look_ahead = asyncio.get_running_loop().call_later(_SETPOINTS_LEAVE_S, self._plan)

    def _plan(self) -> None:
        if self._look_ahead is not None:
            self._look_ahead.cancel()
            self._look_ahead = None
        with self._problems.guarded("planning", "looking ahead"):
            if self._planner.idle.is_set() and (request := self.decision.plan_request) is not None:
                self._planner.offer(request)

    async def next_cycle(self) -> None:
        await self._cycle_done.wait()

    async def planned(self) -> None:
        """Returns once the planner has nothing to do."""
        self._plan()
        while not self._planner.idle.is_set():
            await self._planner.idle.wait()
            self._plan()

    def present_commands(self) -> CommandBook:
        """With its clock at this moment, to be changed and given to `replace_commands`."""
        return self.commands.ticked(utc_now(), time.monotonic())

    def replace_commands(self, commands: CommandBook) -> None:
        self.cycle(replace(self.state, commands=commands))

    def confirm_time(self, true_time: datetime, tolerance: timedelta) -> None:
        """For a source of time that is trusted. From then on no jump of the wall clock moves a limit."""
        self.replace_commands(self.present_commands().confirmed(true_time, tolerance))

    def replace_session(self, charger: str, session: ChargingSession | None) -> None:
        points = self.state.charge_points
        self.cycle(
            replace(self.state, charge_points={**points, charger: replace(points[charger], charge=session)})
        )

    def _use_schedule(self, schedule: Schedule) -> None:
        self.cycle(replace(self.state, schedule=schedule))

    def _use_offers(self, offers: Flexibility) -> None:
        self.offers = offers
        self._wake.set()

    def _save(self, with_progress: bool = False) -> None:
        with self._problems.guarded("storing"):
            self._store.save(self.state, self.snapshot, with_progress=with_progress)


def _log_changes(before: Decision, now: Decision) -> None:
    grid = now.grid
    if (grid.state, grid.max_w) != (before.grid.state, before.grid.max_w):
        log.info("grid: %s%s", grid.state, "" if grid.max_w is None else f", {grid.max_w:g} W")
    problems, known = now.state.estimate.trust.problems, before.state.estimate.trust.problems
    for key in sorted(problems.keys() | known.keys()):
        if problems.get(key) != known.get(key):
            log.warning("%s: %s", key.name, problems.get(key, "is trusted again"))
    for name, cap in now.caps.items():
        if cap.reason != before.caps[name].reason:
            log.info("%s: %.3g A (%s)", name, cap.max_a, cap.reason)
    for key, explanation in now.explanations.items():
        if explanation.reason != before.explanations[key].reason:
            log.info("%s: %s", key.name, explanation.reason)
