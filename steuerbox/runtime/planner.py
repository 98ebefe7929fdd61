"""Solves plan requests off the event loop, so that a limit never waits for the optimiser."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable

from clscore.messages.flexibility import Flexibility
from steuerbox.control.plan.offers import offers_of
from steuerbox.control.schedule import PlanRequest, Schedule
from steuerbox.planning.earliest import earliest_plan
from steuerbox.runtime.heap import return_free_memory

log = logging.getLogger(__name__)


class BackgroundPlanner:
    def __init__(
        self,
        budget_s: float,
        on_schedule: Callable[[Schedule], None],
        on_offers: Callable[[Flexibility], None],
    ) -> None:
        self._budget_s = budget_s
        self._on_schedule = on_schedule
        self._on_offers = on_offers
        self._newest: PlanRequest | None = None
        self._offering = threading.Lock()
        self.idle = asyncio.Event()
        self.idle.set()

    def offer(self, request: PlanRequest) -> None:
        """Dropped while busy: the cycle asks again for as long as its plan is out of date."""
        if self.idle.is_set():
            self.idle.clear()
            self._newest = request
            # A daemon thread, so that stopping the box does not wait for the solver.
            arguments = (request, asyncio.get_running_loop())
            threading.Thread(target=self._solve, args=arguments, name="planner", daemon=True).start()

    def _solve(self, request: PlanRequest, loop: asyncio.AbstractEventLoop) -> None:
        try:
            plan = request.solve(self._budget_s)
        except Exception as error:
            log.exception("planning failed")
            plan = earliest_plan(request.job).model_copy(update={"fallback": f"planning failed: {error}"})
        schedule = Schedule.of(request, plan)
        # The loop is closed when the box has stopped meanwhile.
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(self._deliver, schedule)
            # The next plan does not wait for this one's offers.
            with self._offering:
                if request is self._newest:
                    loop.call_soon_threadsafe(self._on_offers, offers_of(schedule))
        return_free_memory()

    def _deliver(self, schedule: Schedule) -> None:
        if schedule.fallback is not None:
            log.warning("charging as early as the limits allow: %s", schedule.fallback)
        self.idle.set()
        self._on_schedule(schedule)
