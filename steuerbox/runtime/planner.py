"""Solves plan requests off the event loop.

The rule: a limit never waits for the optimiser, and a car never waits for a plan that will not come. The
solver runs in a thread under a time budget while the cycle goes on with the last plan. Every request is
answered. If solving fails, the answer is the earliest plan; if that fails too, it is an empty one, under
which cars charge as early as the limits allow. The failure is shown, and the cycle asks again a minute later.
"""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable

from clscore.messages.flexibility import Flexibility
from steuerbox.control.plan.offers import offers_of
from steuerbox.control.schedule import PlanRequest, Schedule
from steuerbox.model.problems import Problems
from steuerbox.planning.earliest import earliest_plan
from steuerbox.runtime.heap import return_free_memory

log = logging.getLogger(__name__)

_PART = "planning"


Aside = Callable[[Callable[[], None]], None]
"""Gets work done without holding up its caller."""


def in_thread(work: Callable[[], None]) -> None:
    def run() -> None:
        work()
        return_free_memory()

    # A daemon thread, so that stopping the box does not wait for the solver.
    threading.Thread(target=run, name="planner", daemon=True).start()


class BackgroundPlanner:
    def __init__(
        self,
        budget_s: float,
        problems: Problems,
        on_schedule: Callable[[Schedule], None],
        on_offers: Callable[[Flexibility], None] | None,
        aside: Aside = in_thread,
    ) -> None:
        self._budget_s = budget_s
        self._problems = problems
        self._on_schedule = on_schedule
        self._on_offers = on_offers
        self._aside = aside
        self._newest: PlanRequest | None = None
        self._offering = threading.Lock()
        self.idle = asyncio.Event()
        self.idle.set()

    def offer(self, request: PlanRequest) -> None:
        """Dropped while busy: the cycle asks again for as long as its plan is out of date."""
        if not self.idle.is_set():
            return
        self.idle.clear()
        self._newest, loop = request, asyncio.get_running_loop()
        try:
            self._aside(lambda: self._work(request, loop))
        except RuntimeError as error:  # no memory for its stack
            loop.call_soon(self._deliver, _without_solver(request, error), error)

    def _work(self, request: PlanRequest, loop: asyncio.AbstractEventLoop) -> None:
        def on_loop(call: Callable[..., None], *arguments: object) -> None:
            with contextlib.suppress(RuntimeError):  # it is closed when the box has stopped meanwhile
                loop.call_soon_threadsafe(call, *arguments)

        try:
            schedule, failure = Schedule.of(request, request.solve(self._budget_s)), None
        except Exception as error:
            schedule, failure = _without_solver(request, error), error
        on_loop(self._deliver, schedule, failure)
        # The next plan does not wait for this one's offers.
        with self._offering:
            try:
                if request is self._newest and self._on_offers:
                    on_loop(self._deliver_offers, offers_of(schedule))
            except Exception as error:
                on_loop(self._problems.fail, _PART, "offers", error)

    def _deliver(self, schedule: Schedule, failure: Exception | None) -> None:
        if failure is None:
            self._problems.recover(_PART, "solving")
        else:
            self._problems.fail(_PART, "solving", failure)
        if schedule.fallback is not None:
            log.warning("charging as early as the limits allow: %s", schedule.fallback)
        self.idle.set()
        self._on_schedule(schedule)

    def _deliver_offers(self, offers: Flexibility) -> None:
        self._problems.recover(_PART, "offers")
        if self._on_offers:
            self._on_offers(offers)


def _without_solver(request: PlanRequest, error: Exception) -> Schedule:
    cause = f"planning failed: {error}"
    try:
        return Schedule.of(request, earliest_plan(request.job).model_copy(update={"fallback": cause}))
    except Exception:
        return Schedule.failed(request, cause)
