"""Home batteries. One follows the house by itself; the box only bounds it, or forces a charge."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from steuerbox.config.devices import BatterySettings
from steuerbox.control.allocation.limits import Consumer, Grant, LastGrant, Precedence
from steuerbox.control.allocation.sharing import PhaseOption, PowerRequest
from steuerbox.model.phases import PhasePower, one_ampere
from steuerbox.model.readings import BatteryReading
from steuerbox.model.reasons import DeviceKey, Explanation, Reason
from steuerbox.model.setpoints import BatterySetpoint

_STEP_W = 50
_UNIT = one_ampere((0, 1, 2))
_FULL_PERCENT = 99.5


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

    def taker(self, course: BatteryTarget, usage: LastGrant) -> Consumer:
        """What it takes by itself it also gives up by itself, so only a forced charge is a claim."""
        want_w = min(self.appetite_w, self.part * max(0.0, course.min_w))
        way = PhaseOption(_UNIT, 0.0, self.settings.max_charge_w / _UNIT.power_w)
        claim = PowerRequest(
            self.key, (0, self.settings.priority, Precedence.BATTERY), (way,), want_w, want_w
        )
        accepted = self.reading.accepted or BatterySetpoint()
        forced_w = min(accepted.min_w or 0.0, math.inf if accepted.max_w is None else accepted.max_w)
        held = PhasePower().plus(_UNIT, forced_w / _UNIT.power_w).at_least(usage.told)
        return Consumer(claim, held, is_deaf=self.reading.refused)

    def setpoint(
        self, course: BatteryTarget, grant: Grant, spare_w: float, own_limit_w: float, house_w: float | None
    ) -> tuple[BatterySetpoint, Explanation]:
        """`spare_w` is what a limit leaves unused. `house_w` is given while cars charge."""
        settings, soc_percent, why = self.settings, self.reading.soc_percent, course.why
        min_w, max_w = course.min_w * self.part, course.max_w * self.part
        min_w = min(min_w, grant.power_w, own_limit_w)
        max_w = min(max_w, own_limit_w, grant.power_w + max(0.0, spare_w) * self.part)
        if grant.reason is not None:
            why = Explanation(grant.reason, grant.until)
        if house_w is not None and not settings.may_feed_cars and min_w < -house_w * self.part:
            min_w = -house_w * self.part
            why = Explanation(Reason.NOT_FOR_CARS) if why.reason is Reason.FREE else why
        if soc_percent is not None and soc_percent <= settings.reserve_percent and min_w < 0:
            min_w, why = 0.0, Explanation(Reason.RESERVE)
        # A forced discharge must not override the two rules above.
        max_w = max(max_w, min(min_w, 0.0))
        low = (
            None
            if min_w <= -settings.max_discharge_w and max_w >= 0
            else max(min_w, -settings.max_discharge_w)
        )
        high = None if max_w >= settings.max_charge_w else max(max_w, -settings.max_discharge_w)
        return BatterySetpoint(_stepped(low), _stepped(high)), why


def is_steerable(reading: BatteryReading) -> bool:
    return reading.online and reading.can_control and reading.soc_percent is not None


def _stepped(power_w: float | None) -> float | None:
    """Towards zero, and coarse enough to spare the device a write with every flicker of the meter."""
    return (
        None
        if power_w is None
        else float(math.trunc((power_w + math.copysign(1, power_w)) / _STEP_W) * _STEP_W)
    )
