"""Every limit in one form: watts of room in each slot, and the share of a device's power that takes it up."""

import math
from collections.abc import Mapping

from steuerbox.config.devices import VOLTS
from steuerbox.planning.job import CarJob, Job, LoadJob

Draw = Mapping[str, float]
"""For each limit, the share of a device's power that counts against it."""

CLOSED = -math.inf
"""The room under a limit that the household alone exceeds."""


def per_slot(value: float | tuple[float | None, ...] | None, count: int, unset: float = 0) -> list[float]:
    values = value if isinstance(value, tuple) else (value,) * count
    return [unset if each is None else each for each in values]


class Connection:
    """The site without the planned devices, and what its meter costs."""

    def __init__(self, job: Job) -> None:
        self._job, count = job, job.slot_count
        household_w, pv_w = per_slot(job.household_w, count), per_slot(job.pv_w, count)
        self.base_w = [used - made for used, made in zip(household_w, pv_w, strict=True)]
        self.surplus_w = [max(0.0, -base_w) for base_w in self.base_w]
        self.peak_w = per_slot(job.peak_w, count, math.inf)
        self.feed_in_prices = per_slot(job.feed_in_eur_per_kwh, count)
        self.fuse_w = math.inf if job.fuse_a is None else 3 * VOLTS * job.fuse_a
        limits_w = per_slot(job.feed_in_limit_w, count, math.inf)
        self.export_limit_w = [
            0 if job.curtail_pv and price < 0 else limit_w
            for limit_w, price in zip(limits_w, self.feed_in_prices, strict=True)
        ]

    def grid_w(self, slot: int, devices_w: float) -> float:
        return max(self.base_w[slot] + devices_w, -self.export_limit_w[slot])

    def bill_eur(self, slot: int, grid_w: float) -> float:
        price = self._job.prices_eur_per_kwh[slot] if grid_w > 0 else self.feed_in_prices[slot]
        return price * grid_w * self._job.slot_hours / 1000

    def rooms_w(self) -> dict[str, list[float]]:
        job = self._job
        grid_limit_w = per_slot(job.grid_limit_w, job.slot_count, math.inf)
        rooms = {
            "cars": per_slot(job.limit_w, job.slot_count, math.inf),
            "grid": [limit + surplus for limit, surplus in zip(grid_limit_w, self.surplus_w, strict=True)],
            "peak": [peak_w - base_w for peak_w, base_w in zip(self.peak_w, self.base_w, strict=True)],
            **{f"L{phase}": [(self.fuse_w - base_w) / 3 for base_w in self.base_w] for phase in (1, 2, 3)},
        }
        if any(car.mode == "solar" for car in job.cars):
            rooms["sun"] = self.surplus_w
        return {
            limit: [CLOSED if watts < 0 else watts for watts in room_w]
            for limit, room_w in rooms.items()
            if min(room_w) < math.inf
        }


def _through_meter(first_phase: int, phases: int) -> dict[str, float]:
    return {"peak": 1} | {f"L{(first_phase - 1 + step) % 3 + 1}": 1 / phases for step in range(phases)}


def car_draw(car: CarJob, phases: int, from_sun: bool) -> Draw:
    return _through_meter(car.first_phase, phases) | {"cars": 1, "grid": 1} | ({"sun": 1} if from_sun else {})


def load_draw(load: LoadJob) -> Draw:
    return _through_meter(load.first_phase, load.phases) | {"grid": 1}


def battery_draw(charging: bool) -> Draw:
    """What it gives makes no room under the grid operator's limit, which errs on the safe side."""
    return _through_meter(1, 3) | ({"grid": 1} if charging else {})
