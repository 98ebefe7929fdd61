"""The home batteries in one cycle, and what the plan asks of them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from steuerbox.config.devices import BatterySettings
from steuerbox.control.schedule import Schedule
from steuerbox.model.readings import BatteryReading
from steuerbox.model.reasons import DeviceKey, Explanation, Reason
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_FULL_PERCENT = 99.5

_NOTICEABLE_W = 100.0


class BatteryTarget(NamedTuple):
    """What the plan asks of all batteries together. Charging is positive."""

    min_w: float = -math.inf
    max_w: float = math.inf
    why: Explanation = Explanation(Reason.FREE)


@dataclass(frozen=True)
class Battery:
    """One battery in one cycle."""

    name: str
    settings: BatterySettings
    reading: BatteryReading
    part: float
    """Its share of the capacity that the box can steer."""

    @property
    def key(self) -> DeviceKey:
        return DeviceKey("battery", self.name)

    @property
    def appetite_w(self) -> float:
        soc_percent = self.reading.soc_percent
        return self.settings.max_charge_w if soc_percent is not None and soc_percent < _FULL_PERCENT else 0.0


def is_steerable(reading: BatteryReading) -> bool:
    return reading.online and reading.can_control and reading.soc_percent is not None


def battery_target(schedule: Schedule | None, rest_w: float | None, snapshot: Snapshot) -> BatteryTarget:
    """`rest_w` is what the meter would show without the batteries.

    Forecasts are never right, so the plan's power is forced only where following the house would not do.
    """
    now = snapshot.now
    slot = schedule.slot_at(now) if schedule and schedule.steers else None
    if schedule is None or slot is None or rest_w is None:
        return BatteryTarget()
    job, plan = schedule.request.job, schedule.plan
    if job.battery is None or plan.battery is None:
        return BatteryTarget()
    if (target_w := schedule.request.targets_w[slot]) is not None:
        power_w = max(target_w - rest_w, min(0.0, -rest_w))
        return BatteryTarget(power_w, power_w, Explanation(Reason.MARKET_SCHEDULE))
    powers_w, grid_w = plan.battery.power_w, plan.grid_w[slot]
    planned_w = powers_w[slot]

    def why(reason: Reason) -> Explanation:
        changes = (at for at in range(slot, len(powers_w)) if _sign(powers_w[at]) != _sign(planned_w))
        return Explanation(reason, next(map(job.slot_start, changes), None))

    if _sign(planned_w) > 0 and grid_w > _NOTICEABLE_W:
        return BatteryTarget(planned_w, why=why(Reason.PLAN_CHARGING))
    bought_w = grid_w - (0.0 if job.battery.to_cars else schedule.cars_w(slot))
    has_more = plan.battery.stored_kwh[slot] > job.battery.lowest_kwh + 1e-3
    if bought_w > _NOTICEABLE_W and has_more and -planned_w < job.battery.max_discharge_w - 1:
        return BatteryTarget(min(0.0, planned_w), why=why(Reason.PLAN_WAITING))
    # A surplus is stored while it is there, unless the room is needed for what must not be fed in.
    if grid_w < -_NOTICEABLE_W and schedule.needs_room_after(slot):
        return BatteryTarget(max_w=max(0.0, planned_w), why=why(Reason.KEEPING_ROOM))
    return BatteryTarget()


def _sign(power_w: float) -> int:
    return (power_w > _NOTICEABLE_W) - (power_w < -_NOTICEABLE_W)


def batteries_of(site: Site, snapshot: Snapshot) -> list[Battery]:
    readings = snapshot.batteries
    steered_wh = {
        name: each.capacity_wh for name, each in site.batteries.items() if is_steerable(readings[name])
    }
    return [
        Battery(name, settings, readings[name], steered_wh.get(name, 0.0) / (sum(steered_wh.values()) or 1))
        for name, settings in site.batteries.items()
    ]
