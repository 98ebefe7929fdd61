"""The way from a job to a plan that may run."""

from steuerbox.planning.checker import violations
from steuerbox.planning.earliest import fill_earliest, reserve_minimums
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan


def make_plan(job: Job, budget_s: float = 20.0) -> Plan:
    reserved = reserve_minimums(job)
    earliest = fill_earliest(reserved)
    if all(stay.car.mode == "fast" or not stay.hours for stay in reserved.stays):
        return earliest.to_plan()
    from steuerbox.planning.model import cheapest

    draft = cheapest(reserved, earliest, budget_s)
    if draft is None or violations(job, plan := draft.to_plan()):
        return earliest.to_plan("the solver found no valid plan in time")
    return plan
