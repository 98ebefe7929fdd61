"""The way from a job to a plan that may run.

The rule: no plan leaves here unless the checker has passed it, and the checker shares no code with the model.
A solver that is stopped at its time limit, or whose tolerances add up, can return a plan that breaks a limit,
and a mistake in the model would be invisible to the model. The earliest plan needs no solver and is made
first, so there is always a valid answer: a car that is ready matters more than a cheap one.
"""

import logging
import time

from steuerbox.planning.checker.eagerness import wasted_room
from steuerbox.planning.checker.rules import violations
from steuerbox.planning.draft import TINY, Draft
from steuerbox.planning.earliest import complete, fill_earliest, fill_site, reserve_minimums
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan

_log = logging.getLogger(__name__)


def make_plan(job: Job, budget_s: float = 20.0) -> Plan:
    """The best plan found in about `budget_s` that passes the checker, or else the earliest."""
    deadline = time.monotonic() + budget_s
    reserved = reserve_minimums(job)
    earliest = fill_site(reserved)
    fallback = "the solver found no plan in time"
    try:
        for draft in _candidates(reserved, earliest, deadline):
            plan = draft.to_plan()
            if not (broken := violations(job, plan) or wasted_room(job, plan)):
                return plan
            fallback = f"the solver's plan broke a rule ({broken[0]})"
            _log.warning("%s", fallback)
    except Exception as error:  # a car must charge even if the solver is missing or fails
        fallback = f"the solver failed ({error!r})"
        _log.debug("%s", fallback, exc_info=True)
    plan = earliest.to_plan(fallback)
    if broken := violations(job, plan):
        raise AssertionError(f"the earliest plan broke a rule ({broken[0]})")
    return plan


def _candidates(reserved: Draft, earliest: Draft, deadline: float) -> list[Draft]:
    # Fast cars go first unless that takes energy from anyone; then the solver weighs the two.
    base = fill_earliest(reserved, [stay for stay in reserved.stays if stay.car.mode == "fast"])
    filled = fill_site(base)
    if _someone_is_short(filled) and (len(base.stays) > 1 or base.duties or base.job.battery):
        base = reserved
        stays = [stay for stay in base.stays if stay.hours and base.missing_kwh(stay)]
    else:
        earliest = filled
        stays = [s for s in base.stays if s.hours and s.car.mode != "fast" and base.missing_kwh(s)]
    if not (stays or base.duties or base.job.battery):
        return [complete(base)]
    left_s = deadline - time.monotonic()  # loading the solver from a slow card must not use the budget up
    from steuerbox.planning.search import search

    return search(base, stays, earliest, time.monotonic() + left_s)


def _someone_is_short(draft: Draft) -> bool:
    return any(draft.missing_kwh(stay) for stay in draft.stays) or any(
        duty.missing_kwh(running) > TINY or duty.overdue_slots(running)
        for duty, running in draft.running.items()
    )
