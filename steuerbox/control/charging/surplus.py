"""Hands the PV power that the house leaves to the cars, without making their contactors chatter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.control.allocation.batteries import Battery
from steuerbox.control.allocation.chargers import Charger
from steuerbox.model.reasons import Cap, Demand, Reason

UP_AFTER_S = 60.0
DOWN_AFTER_S = 180.0
_MARGIN_W = 200.0
_STEP_A = 0.2


@dataclass(frozen=True)
class SurplusState:
    """How a car runs on surplus."""

    phases: int = 0
    doubt_s: float = 0.0
    """For how long the surplus has called for more phases, or (negative) for fewer."""


def follow_surplus(
    wallboxes: Sequence[Charger],
    demands: Mapping[str, Demand],
    suns: Mapping[str, SurplusState],
    surplus_w: float,
    batteries: Sequence[Battery],
    planned_battery_w: float,
    elapsed_s: float,
) -> tuple[dict[str, Demand], dict[str, SurplusState]]:
    """Raises the demands that would take surplus."""
    raised, followed = dict(demands), {}
    surplus_w -= sum(_power_w(wallbox, demands[wallbox.name]) for wallbox in wallboxes)
    takers = [wallbox for wallbox in wallboxes if demands[wallbox.name].takes_surplus]
    for wallbox in sorted(
        takers, key=lambda w: (-w.settings.priority, not suns.get(w.name, SurplusState()).phases)
    ):
        demand = demands[wallbox.name]
        is_solar = demand.cap.reason is Reason.SOLAR_WAITING
        ahead_w = sum(b.appetite_w for b in batteries if b.settings.priority > wallbox.settings.priority)
        own_w = surplus_w + _power_w(wallbox, demand) - max(ahead_w, 0.0 if is_solar else planned_battery_w)
        if demand.cap.max_a:
            sun = SurplusState(_phases(wallbox, demand))
        else:
            sun = _followed(suns.get(wallbox.name, SurplusState()), wallbox, own_w, elapsed_s)
        followed[wallbox.name] = sun
        if not sun.phases:
            continue
        current_a = math.floor(own_w / (sun.phases * VOLTS) / _STEP_A + 1e-6) * _STEP_A
        current_a = min(wallbox.most_a, max(MIN_CURRENT_A, current_a))
        if current_a > demand.cap.max_a:
            more = demand._replace(cap=Cap(current_a, Reason.SOLAR), on_one_phase=sun.phases == 1)
            surplus_w -= _power_w(wallbox, more) - _power_w(wallbox, demand)
            raised[wallbox.name] = more
    return raised, followed


def _followed(sun: SurplusState, wallbox: Charger, surplus_w: float, elapsed_s: float) -> SurplusState:
    def carries(phases: int) -> bool:
        margin_w = -_MARGIN_W if phases <= sun.phases else _MARGIN_W
        return surplus_w >= MIN_CURRENT_A * phases * VOLTS + margin_w

    options = [wallbox.expected_phases, 1] if wallbox.can_switch else [wallbox.expected_phases]
    best = next(filter(carries, options), 0)
    if best == sun.phases or (best and sun.phases and sun.phases not in options):
        return SurplusState(best)
    doubt_s = max(0.0, sun.doubt_s) + elapsed_s if best > sun.phases else min(0.0, sun.doubt_s) - elapsed_s
    return SurplusState(sun.phases, doubt_s) if -DOWN_AFTER_S < doubt_s < UP_AFTER_S else SurplusState(best)


def _phases(wallbox: Charger, demand: Demand) -> int:
    return 1 if demand.on_one_phase else wallbox.expected_phases


def _power_w(wallbox: Charger, demand: Demand) -> float:
    if wallbox.bay.car.rest:
        return 0.0
    return min(demand.cap.max_a, wallbox.expected_a) * _phases(wallbox, demand) * VOLTS
