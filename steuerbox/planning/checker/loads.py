"""The rules for switched loads."""

import itertools
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from clscore.times import BERLIN
from steuerbox.planning.checker.view import SLACK_KWH, SLACK_W, left_w, load_use, load_uses
from steuerbox.planning.job import Job, LoadJob
from steuerbox.planning.plan import LoadPlan, Plan


def load_violations(job: Job, plan: Plan) -> Iterator[str]:
    for load, planned in zip(job.loads, plan.loads, strict=True):
        for end in _short_runs(job, load, planned):
            left = left_w(job, end, [*load_uses(job, plan, end), load_use(load)])
            # Only a run that began before the plan can meet a limit that it could not foresee.
            inherited = load.running and all(planned.running[:end])
            if not inherited or min(left[limit] for limit in load_use(load).watts) > SLACK_W:
                yield f"{load.name}: slot {end}: the run ends before min_run_minutes"
        overlong_minutes = len(overlong_slots(job, load, planned)) * job.slot_minutes
        if overlong_minutes != planned.overlong_pause_minutes:
            yield f"{load.name}: pauses are {overlong_minutes} minutes too long"
        shortfall_kwh = sum(missing_kwh(job, load, planned).values())
        if not abs(shortfall_kwh - planned.shortfall_kwh) <= SLACK_KWH:
            yield f"{load.name}: the shortfall is {shortfall_kwh:.4f} kWh, not {planned.shortfall_kwh:.4f}"


def _short_runs(job: Job, load: LoadJob, planned: LoadPlan) -> Iterator[int]:
    """The first slot after each."""
    ran_minutes = load.since_minutes if load.running else None
    for slot, running in enumerate(planned.running):
        if not running and ran_minutes is not None and ran_minutes < load.min_run_minutes:
            yield slot
        ran_minutes = (ran_minutes or 0) + job.slot_minutes if running else None


def overlong_slots(job: Job, load: LoadJob, planned: LoadPlan) -> list[int]:
    if load.max_pause_minutes is None:
        return []
    rested = itertools.accumulate(
        planned.running,
        lambda minutes, running: 0 if running else minutes + job.slot_minutes,
        initial=0 if load.running else load.since_minutes,
    )
    return [slot for slot, minutes in enumerate(list(rested)[1:]) if minutes > load.max_pause_minutes]


def day_of(job: Job, slot: int) -> date:
    return job.slot_start(slot).astimezone(BERLIN).date()


def missing_kwh(job: Job, load: LoadJob, planned: LoadPlan) -> dict[date, float]:
    runs = Counter(day_of(job, slot) for slot, running in enumerate(planned.running) if running)
    first_s, last_s = job.start.timestamp(), job.slot_start(job.slot_count).timestamp()
    missing = {}
    for day in {day_of(job, slot) for slot in range(job.slot_count)}:
        begin_s, end_s = (datetime.combine(day + timedelta(n), time(), BERLIN).timestamp() for n in (0, 1))
        kwh_per_s = load.energy_kwh_per_day / (end_s - begin_s)
        if day == day_of(job, 0) and load.energy_today_kwh is not None:
            kwh_per_s = (load.energy_kwh_per_day - load.energy_today_kwh) / (end_s - first_s)
        need_kwh = kwh_per_s * (min(end_s, last_s) - max(begin_s, first_s))
        missing[day] = max(0, need_kwh - runs[day] * load.power_w * job.slot_hours / 1000)
    return missing
