"""Every limit in one form: watts of room in each slot, and the share of a device's power that takes it up."""

import math
from collections.abc import Mapping

from steuerbox.planning.job import CarJob, Job

Draw = Mapping[str, float]
"""For each limit, the share of a device's power that counts against it."""


def per_slot(value: float | tuple[float | None, ...] | None, count: int, unset: float) -> list[float]:
    values = value if isinstance(value, tuple) else (value,) * count
    return [unset if each is None else each for each in values]


def rooms_w(job: Job) -> dict[str, list[float]]:
    rooms = {"cars": per_slot(job.limit_w, job.slot_count, math.inf)}
    return {limit: room_w for limit, room_w in rooms.items() if min(room_w) < math.inf}


def car_draw(car: CarJob, phases: int) -> Draw:
    return {"cars": 1}
