"""A switched load's needs, in slots."""

import itertools
import math
from collections.abc import Container
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import NamedTuple, Self

from clscore.times import BERLIN, from_wall_clock
from steuerbox.planning.job import Job, LoadJob


class Day(NamedTuple):
    slots: range
    need_kwh: float


@dataclass(frozen=True, eq=False)
class Duty:
    load: LoadJob
    slot_kwh: float
    days: list[Day]
    run_slots: int
    """The shortest run."""
    owed_slots: int
    """What the present run still lacks of that."""
    pause_slots: int | None
    """The longest pause."""
    first_pause_slots: int
    """What is left of that at the start."""

    @classmethod
    def of(cls, job: Job, load: LoadJob) -> Self:
        minutes, longest = job.slot_minutes, load.max_pause_minutes
        ran, rested = (load.since_minutes, 0.0) if load.running else (math.inf, load.since_minutes)
        return cls(
            load,
            slot_kwh=load.power_w * job.slot_hours / 1000,
            days=_days(job, load),
            run_slots=max(1, math.ceil(load.min_run_minutes / minutes)),
            owed_slots=min(job.slot_count, math.ceil(max(0, load.min_run_minutes - ran) / minutes)),
            pause_slots=None if longest is None else int(longest // minutes),
            first_pause_slots=int(max(0, (longest or 0) - rested) // minutes),
        )

    def slots_needed(self, day: Day) -> int:
        return math.ceil(day.need_kwh / self.slot_kwh - 1e-9)

    def pause_window(self, slot: int) -> range | None:
        """It must run in one of these slots, or resting in `slot` is too long a pause."""
        if self.pause_slots is None or slot < self.first_pause_slots:
            return None
        return range(max(0, slot - self.pause_slots), slot + 1)

    def is_overdue(self, running: Container[int], slot: int) -> bool:
        window = self.pause_window(slot)
        return window is not None and not any(at in running for at in reversed(window))

    def overdue_slots(self, running: Container[int]) -> int:
        return sum(self.is_overdue(running, slot) for day in self.days for slot in day.slots)

    def missing_kwh(self, running: Container[int]) -> float:
        got_kwh = (self.slot_kwh * sum(slot in running for slot in day.slots) for day in self.days)
        return sum(max(0, day.need_kwh - kwh) for day, kwh in zip(self.days, got_kwh, strict=True))


def _days(job: Job, load: LoadJob) -> list[Day]:
    days: list[Day] = []
    for date, group in itertools.groupby(
        range(job.slot_count), lambda slot: job.slot_start(slot).astimezone(BERLIN).date()
    ):
        slots = list(group)
        begin, end = (from_wall_clock(datetime.combine(date + timedelta(days=n), time())) for n in (0, 1))
        need_kwh = load.energy_kwh_per_day
        if not days and load.energy_today_kwh is not None:
            begin, need_kwh = job.start, max(0, need_kwh - load.energy_today_kwh)
        covered = min(end, job.slot_start(job.slot_count)) - max(begin, job.start)
        days.append(Day(range(slots[0], slots[-1] + 1), need_kwh * (covered / (end - begin))))
    return days
