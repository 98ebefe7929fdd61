"""Hands the PV power that the house leaves to the cars, without making their contactors chatter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.control.charging.batteries import Battery
from steuerbox.control.charging.cars import Demand
from steuerbox.control.charging.chargers import Charger
from steuerbox.model.reasons import Cap, Reason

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
    chargers: Sequence[Charger],
    demands: Mapping[str, Demand],
    states: Mapping[str, SurplusState],
    surplus_w: float,
    batteries: Sequence[Battery],
    planned_battery_w: float,
    elapsed_s: float,
) -> tuple[dict[str, Demand], dict[str, SurplusState]]:
    """Raises the demands that would take surplus."""
    raised, followed = dict(demands), {}
    surplus_w -= sum(_power_w(charger, demands[charger.name]) for charger in chargers)
    consumers = [charger for charger in chargers if demands[charger.name].takes_surplus]
    for charger in sorted(
        consumers, key=lambda w: (-w.settings.priority, not states.get(w.name, SurplusState()).phases)
    ):
        demand = demands[charger.name]
        is_solar = demand.cap.reason is Reason.SOLAR_WAITING
        ahead_w = sum(b.appetite_w for b in batteries if b.settings.priority > charger.settings.priority)
        own_w = surplus_w + _power_w(charger, demand) - max(ahead_w, 0.0 if is_solar else planned_battery_w)
        if demand.cap.max_a:
            state = SurplusState(_phases(charger, demand))
        else:
            state = _followed(states.get(charger.name, SurplusState()), charger, own_w, elapsed_s)
        followed[charger.name] = state
        if not state.phases:
            continue
        current_a = math.floor(own_w / (state.phases * VOLTS) / _STEP_A + 1e-6) * _STEP_A
        current_a = min(charger.most_a, max(MIN_CURRENT_A, current_a))
        if current_a > demand.cap.max_a:
            more = demand._replace(cap=Cap(current_a, Reason.SOLAR), on_one_phase=state.phases == 1)
            surplus_w -= _power_w(charger, more) - _power_w(charger, demand)
            raised[charger.name] = more
    return raised, followed


def _followed(state: SurplusState, charger: Charger, surplus_w: float, elapsed_s: float) -> SurplusState:
    def carries(phases: int) -> bool:
        margin_w = -_MARGIN_W if phases <= state.phases else _MARGIN_W
        return surplus_w >= MIN_CURRENT_A * phases * VOLTS + margin_w

    options = [charger.expected_phases, 1] if charger.can_switch else [charger.expected_phases]
    best = next(filter(carries, options), 0)
    if best == state.phases or (best and state.phases and state.phases not in options):
        return SurplusState(best)
    doubt_s = (
        max(0.0, state.doubt_s) + elapsed_s if best > state.phases else min(0.0, state.doubt_s) - elapsed_s
    )
    return SurplusState(state.phases, doubt_s) if -DOWN_AFTER_S < doubt_s < UP_AFTER_S else SurplusState(best)


def _phases(charger: Charger, demand: Demand) -> int:
    return 1 if demand.on_one_phase else charger.expected_phases


def _power_w(charger: Charger, demand: Demand) -> float:
    if charger.point.car.rest:
        return 0.0
    return min(demand.cap.max_a, charger.expected_a) * _phases(charger, demand) * VOLTS
