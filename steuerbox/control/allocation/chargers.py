"""What each wallbox asks of the shared power, and what it is then told."""

import math
from collections.abc import Mapping
from typing import Literal

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.control.allocation.headroom import Headroom
from steuerbox.control.allocation.limits import Consumer, Grant, Precedence
from steuerbox.control.allocation.sharing import PhaseOption, PowerRequest, share
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.charging.demands import Demand
from steuerbox.model.phases import one_ampere, only_watts
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.site import Site

_REST_S = 120.0
_LEAST_ON_ONE_PHASE_S = 300.0
# Lets a car that takes less than it is offered show that it would take more.
_HEADROOM_A = 2.0


def charger_consumer(
    charger: Charger, demand: Demand, own_limit_w: float | None, caution: Cap | None
) -> Consumer:
    """`caution` is what is known to be safe while a meter is silent or doubted."""
    car, most_a = charger.point.car, charger.most_a
    if caution is not None:
        most_a = min(most_a, caution.max_a)
    if car.shown_phases is None:
        most_a = min(most_a, charger.max_unbalance_a)  # it may turn out to use one phase only
    if not charger.reading.online:
        most_a = min(most_a, max(charger.held[:3]))
    counts = [1, charger.phases] if charger.can_switch else [charger.phases]
    on_one_phase = charger.reading.phases == 1
    must_stay = on_one_phase and car.phases_for_s < max(_LEAST_ON_ONE_PHASE_S, charger.reading.switch_pause_s)
    if charger.can_switch and (demand.on_one_phase or must_stay):
        counts = [1]
    options = tuple(_option(charger, count, most_a, own_limit_w) for count in counts)
    w_per_a = VOLTS * (1 if charger.can_switch and demand.on_one_phase else charger.phases)
    need_a = min(demand.planned_a or demand.cap.max_a, (car.max_a or math.inf) + _HEADROOM_A)
    urgency = -1 if car.rest else int(demand.cap.reason is Reason.MINIMUM_RANGE)
    precedence = Precedence.PLANNED_CAR if demand.planned_a else Precedence.EAGER_CAR
    rank = (urgency, charger.settings.priority, precedence)
    request = PowerRequest(
        charger.key, rank, options, need_a * w_per_a, demand.cap.max_a * w_per_a, not on_one_phase
    )
    return Consumer(request, charger.held, is_unresponsive=charger.is_unresponsive, rest_s=_REST_S)


def charger_cap(
    charger: Charger,
    demand: Demand,
    grant: Grant,
    headroom: Headroom,
    own_limit_w: float | None,
    caution: Cap | None,
    is_overdrawn: bool,
) -> Cap:
    max_a, wanted = grant.draw.current_a if grant.draw else 0.0, demand.cap
    if not charger.reading.online or charger.reading.refused or (is_overdrawn and wanted.max_a):
        return Cap(max_a, Reason.REFUSED if charger.reading.online else Reason.OFFLINE)
    waits = wanted.reason in (Reason.PLAN_WAITING, Reason.PLANNING, Reason.SOLAR_WAITING)
    if headroom.grid_w == 0 and (waits or wanted.max_a):
        return Cap(max_a, headroom.power_reason, headroom.until)
    if caution is not None and caution.max_a <= max_a < wanted.max_a:
        return Cap(max_a, caution.reason)
    if (
        charger.point.car.shown_phases is None
        and charger.max_unbalance_a <= max_a < wanted.max_a
        and not charger.point.car.rest
    ):
        return Cap(max_a, Reason.UNBALANCE)
    if own_limit_w is not None and wanted.max_a * charger.phases * VOLTS > own_limit_w:
        return Cap(max_a, grant.reason or headroom.power_reason, headroom.until)
    if grant.reason is None or not wanted.max_a or charger.point.car.rest:
        return Cap(max_a, wanted.reason, wanted.until)
    return Cap(max_a, grant.reason, grant.until)


def phases_for(charger: Charger, grant: Grant) -> Literal[1, 3] | None:
    if grant.draw is None or not charger.can_switch:
        return None
    return 1 if grant.draw.option.unit.power_w == VOLTS else 3


def _option(charger: Charger, phases: int, most_a: float, own_limit_w: float | None) -> PhaseOption:
    if own_limit_w is not None:
        most_a = min(most_a, own_limit_w / (phases * VOLTS))
    return PhaseOption(one_ampere(charger.settings.grid_phases[:phases]), MIN_CURRENT_A, most_a)


def failsafe_currents(
    site: Site, limit_w: float | None, own_limits_w: Mapping[str, float]
) -> dict[str, float]:
    """Together they keep to the limit, whichever cars are plugged in after the box has died.

    That they fit the fuse is checked with the configuration.
    """
    if limit_w is None:
        return {name: settings.failsafe_a for name, settings in site.chargers.items()}
    requests = []
    for name, settings in site.chargers.items():
        unit = one_ampere(settings.grid_phases)
        most_a = min(settings.failsafe_a, own_limits_w.get(name, math.inf) / unit.power_w)
        requests.append(
            PowerRequest(
                name, (settings.priority,), (PhaseOption(unit, MIN_CURRENT_A, most_a),), math.inf, math.inf
            )
        )
    draws, _ = share(requests, only_watts(limit_w))
    return {name: draws[name].current_a if name in draws else 0.0 for name in site.chargers}
