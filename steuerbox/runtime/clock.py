"""Checks the clock, and tells the page and the backend when it cannot be trusted."""

from datetime import datetime, timedelta

from clscore.messages.status import CLOCK, ClockReport
from clscore.ntp.trust import BOX_LIMIT_S, ClockState
from steuerbox.control.cycle import Decision
from steuerbox.integrations.local_commands import confirm_time
from steuerbox.metrology.clock import BoxClock
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box


def attach(box: Box) -> BoxClock | None:
    if box.config.time is None:
        return None
    clock = BoxClock(box.config.time, box.config.channel)
    reported = (ClockState.UNCHECKED, False)

    def report_clock(snapshot: Snapshot, decision: Decision) -> None:
        nonlocal reported
        verdict = clock.verdict()
        if verdict.problem is None:
            box.problems.pop("clock", None)
        else:
            box.problems["clock"] = verdict.problem
        if (gist := (verdict.state, verdict.problem is not None)) != reported:
            problem = verdict.problem and verdict.problem[:500]
            report = ClockReport(
                state=verdict.state, offset_s=verdict.offset_s, delay_s=verdict.delay_s, problem=problem
            )
            box.outbox.add(CLOCK, report)
            reported = gist

    def confirm(true_time: datetime) -> None:
        confirm_time(box, true_time, timedelta(seconds=BOX_LIMIT_S))

    box.jobs.append(lambda: clock.run(confirm))
    box.after_cycle.append(report_clock)
    return clock
