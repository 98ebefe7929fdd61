"""Home batteries. One follows the house by itself; the box only bounds it, or forces a charge."""

import math

from steuerbox.control.allocation.limits import Consumer, Grant, LastGrant, Precedence
from steuerbox.control.allocation.sharing import PhaseOption, PowerRequest
from steuerbox.control.charging.batteries import Battery, BatteryTarget
from steuerbox.model.phases import PhasePower, one_ampere
from steuerbox.model.reasons import Explanation, Reason
from steuerbox.model.setpoints import BatterySetpoint

_STEP_W = 50
_UNIT = one_ampere((0, 1, 2))


def battery_consumer(battery: Battery, target: BatteryTarget, last_grant: LastGrant) -> Consumer:
    """What it takes by itself it also gives up by itself, so only a forced charge is asked for."""
    want_w = min(battery.appetite_w, battery.part * max(0.0, target.min_w))
    option = PhaseOption(_UNIT, 0.0, battery.settings.max_charge_w / _UNIT.power_w)
    request = PowerRequest(
        battery.key, (0, battery.settings.priority, Precedence.BATTERY), (option,), want_w, want_w
    )
    accepted = battery.reading.accepted or BatterySetpoint()
    forced_w = min(accepted.min_w or 0.0, math.inf if accepted.max_w is None else accepted.max_w)
    held = PhasePower().plus(_UNIT, forced_w / _UNIT.power_w).at_least(last_grant.told)
    return Consumer(request, held, is_unresponsive=battery.reading.refused)


def battery_setpoint(
    battery: Battery,
    target: BatteryTarget,
    grant: Grant,
    spare_w: float,
    own_limit_w: float,
    house_w: float | None,
) -> tuple[BatterySetpoint, Explanation]:
    """`spare_w` is what a limit leaves unused. `house_w` is given while cars charge."""
    settings, soc_percent, why = battery.settings, battery.reading.soc_percent, target.why
    min_w, max_w = target.min_w * battery.part, target.max_w * battery.part
    min_w = min(min_w, grant.power_w, own_limit_w)
    max_w = min(max_w, own_limit_w, grant.power_w + max(0.0, spare_w) * battery.part)
    if grant.reason is not None:
        why = Explanation(grant.reason, grant.until)
    if house_w is not None and not settings.may_feed_cars and min_w < -house_w * battery.part:
        min_w = -house_w * battery.part
        why = Explanation(Reason.NOT_FOR_CARS) if why.reason is Reason.FREE else why
    if soc_percent is not None and soc_percent <= settings.reserve_percent and min_w < 0:
        min_w, why = 0.0, Explanation(Reason.RESERVE)
    # A forced discharge must not override the two rules above.
    max_w = max(max_w, min(min_w, 0.0))
    low = None if min_w <= -settings.max_discharge_w and max_w >= 0 else max(min_w, -settings.max_discharge_w)
    high = None if max_w >= settings.max_charge_w else max(max_w, -settings.max_discharge_w)
    return BatterySetpoint(_stepped(low), _stepped(high)), why


def _stepped(power_w: float | None) -> float | None:
    """Towards zero, and coarse enough to spare the device a write with every flicker of the meter."""
    return (
        None
        if power_w is None
        else float(math.trunc((power_w + math.copysign(1, power_w)) / _STEP_W) * _STEP_W)
    )
