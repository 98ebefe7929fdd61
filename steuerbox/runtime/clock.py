"""Checks the clock, and tells the page and the backend when it cannot be trusted."""

from datetime import timedelta

from clscore.messages.status import CLOCK, ClockReport
from clscore.ntp.trust import BOX_LIMIT_S, ClockState
from steuerbox.control.cycle import Decision
from steuerbox.metrology.clock import BoxClock
from steuerbox.model.problems import Problems
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.controller import Controller
from steuerbox.store.outbox import Outbox


class ClockWatch:
    def __init__(self, clock: BoxClock, controller: Controller, outbox: Outbox, problems: Problems) -> None:
        self._clock = clock
        self._controller = controller
        self._outbox = outbox
        self._problems = problems
        self._reported = (ClockState.UNCHECKED, False)

    async def run(self) -> None:
        tolerance = timedelta(seconds=BOX_LIMIT_S)
        await self._clock.run(lambda true_time: self._controller.confirm_time(true_time, tolerance))

    def report(self, snapshot: Snapshot, decision: Decision) -> None:
        verdict = self._clock.verdict()
        self._problems.report("clock", verdict.problem)
        if (change_key := (verdict.state, verdict.problem is not None)) != self._reported:
            problem = verdict.problem and verdict.problem[:500]
            report = ClockReport(
                state=verdict.state, offset_s=verdict.offset_s, delay_s=verdict.delay_s, problem=problem
            )
            self._outbox.add(CLOCK, report)
            self._reported = change_key
