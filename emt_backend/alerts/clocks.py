"""Alerts for clocks: the boxes' as they report them, and the backend's own against its time server."""

import asyncio
import logging
import socket
from functools import partial

from clscore.errors import Failure
from clscore.messages.status import CLOCK, ClockReport
from clscore.ntp.checker import ClockChecker, TimeSettings
from clscore.ntp.sources import ask_plain
from clscore.ntp.trust import BACKEND_LIMIT_S
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert
from emt_backend.core.fleet import Arrival, Fleet, Work
from steuerbox_web.i18n import N_

log = logging.getLogger(__name__)

BOX_CLOCK = AlertKind("clock", N_("The clock of the box is in doubt: %(problem)s"))
BACKEND_CLOCK = AlertKind("backend-clock", N_("The clock of %(host)s is in doubt: %(problem)s"), "critical")


def register(fleet: Fleet) -> None:
    fleet.on(CLOCK, ClockReport.decode, _take_reports)
    if fleet.config.time is not None:
        fleet.jobs.append(partial(_watch_own_clock, fleet, fleet.config.time))


def _take_reports(work: Work, arrivals: list[Arrival[ClockReport]]) -> None:
    for box_id, report in {arrival.box_id: arrival.message for arrival in arrivals}.items():
        if report.problem is None:
            clear_alert(work, BOX_CLOCK, box_id)
        else:
            raise_alert(work, BOX_CLOCK, box_id, problem=report.problem)


async def _watch_own_clock(fleet: Fleet, settings: TimeSettings) -> None:
    checker = ClockChecker(settings, partial(ask_plain, settings.server), BACKEND_LIMIT_S)
    # A worker with a good clock must not keep clearing the alert of another.
    may_be_ours = True
    while True:
        problem = (await checker.check()).problem
        try:
            if problem is not None:
                await fleet.transact(raise_alert, BACKEND_CLOCK, host=socket.gethostname(), problem=problem)
            elif may_be_ours:
                await fleet.transact(clear_alert, BACKEND_CLOCK)
            may_be_ours = problem is not None
        except Failure as failure:
            log.error("%s", failure)
        await asyncio.sleep(checker.pause_s)
