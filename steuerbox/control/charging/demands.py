"""The step that says what cars and batteries would do right now if nothing limited them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from clscore.times import QUARTER_HOUR
from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.control.charging.batteries import Battery, BatteryTarget, battery_target
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.estimation.car import Rest
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.schedule import CarSchedule, Schedule
from steuerbox.model.charge_requests import Mode
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.snapshot import Snapshot

UP_AFTER_S = 60.0
DOWN_AFTER_S = 180.0
_MARGIN_W = 200.0
_STEP_A = 0.2


class Demand(NamedTuple):
    """What a charge asks for, before any limit."""

    cap: Cap
    planned_a: float | None = None
    """The part of the cap that the plan counts on."""
    on_one_phase: bool = False
    takes_surplus: bool = False


def car_demand(charger: Charger, schedule: Schedule | None, snapshot: Snapshot) -> Demand:
    point, most_a, now = charger.point, charger.most_a, snapshot.now
    charge = point.charge
    if not point.plugged:
        return Demand(Cap(0, Reason.NO_CAR))
    if charge is None:
        return Demand(Cap(0, Reason.NO_WISH))
    if not charge.is_admitted(snapshot.admission):
        return Demand(Cap(0, Reason.NO_DRIVER))
    if charge.missing_wh == 0:
        return Demand(Cap(0, Reason.TARGET_REACHED))
    if point.car.is_being_woken:
        return Demand(Cap(0, Reason.WAKING))
    if charge.wish.mode is Mode.SOLAR and not charge.missing_minimum_wh:
        return Demand(Cap(0, Reason.SOLAR_WAITING), takes_surplus=True)
    if point.car.rest is not None:
        # The offer stays, since the car decides when it draws again.
        return Demand(Cap(most_a, Reason.CAR_ASLEEP if point.car.rest is Rest.ASLEEP else Reason.CAR_FULL))
    car = schedule.car(charger.name, charge) if schedule else None
    ready_at = None if car is None or charge.missing_wh is None else when_charged(car, charge.missing_wh, now)
    if charge.wish.mode is Mode.FAST:
        return Demand(Cap(most_a, Reason.FAST, ready_at))
    if charge.is_overdue(now):
        return Demand(Cap(most_a, Reason.OVERDUE, ready_at))
    if charge.missing_minimum_wh > 0:
        until = when_charged(car, charge.missing_minimum_wh, now) if car else None
        return Demand(Cap(most_a, Reason.MINIMUM_RANGE, until))
    if snapshot.prices.at(now) is None:
        return Demand(Cap(most_a, Reason.NO_PRICES, ready_at))
    if schedule is None or car is None:
        # Leaving the contactor as it is costs a few seconds of charge at most.
        cap = Cap(min(point.car.offered_a, most_a), Reason.PLANNING)
        return Demand(cap, on_one_phase=charger.reading.phases == 1)
    if schedule.fallback is not None:
        return Demand(Cap(most_a, Reason.NO_PLAN, ready_at))
    return _as_planned(car, most_a, now)._replace(takes_surplus=_surplus_pays(car, schedule, snapshot))


def _as_planned(car: CarSchedule, most_a: float, now: datetime) -> Demand:
    ahead = [slot for slot in car.slots if slot.start + QUARTER_HOUR > now]
    if not ahead:
        # Cars start late and ramp up slowly, which leaves a few watt-hours after the last slot.
        return Demand(Cap(most_a, Reason.PLAN_CHARGING))
    if ahead[0].start > now:
        return Demand(Cap(0, Reason.PLAN_WAITING, ahead[0].start))
    present = last = ahead[0]
    for slot in ahead[1:]:
        if slot.start == last.start + QUARTER_HOUR:
            last = slot
    # Where the plan wants all that the car takes, the car may also show that it takes more.
    current_a = most_a if present.current_a >= car.job.max_a else min(present.current_a, most_a)
    cap = Cap(current_a, Reason.PLAN_CHARGING, max(car.span(last)[1], now))
    return Demand(cap, min(present.current_a, most_a), on_one_phase=present.phases < car.job.phases)


def _surplus_pays(car: CarSchedule, schedule: Schedule, snapshot: Snapshot) -> bool:
    """Surplus that the plan did not expect replaces the dearest energy that is still to be bought."""
    now, prices = snapshot.now, snapshot.prices
    if snapshot.meter is None or schedule.has_target_from(now):
        return False
    earns = prices.feed_in(now)
    return any(prices.estimate(slot.start) > earns for slot in car.slots if slot.start > now)


def when_charged(car: CarSchedule, energy_wh: float, now: datetime) -> datetime | None:
    """When the plan will have added this much from now on; None if it never does."""
    end = None
    for slot in car.slots:
        due_wh = car.still_due_wh(slot, now)
        begin, end = car.span(slot)
        if due_wh >= energy_wh > 0:
            begin = max(begin, now)
            return begin + (end - begin) * (energy_wh / due_wh)
        energy_wh -= due_wh
    return None if end is None or car.shortfall_wh > 1 else max(end, now)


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


@dataclass(frozen=True)
class Demands:
    chargers: Mapping[str, Demand] = field(default_factory=dict)
    battery: BatteryTarget = field(default_factory=BatteryTarget)
    surplus: Mapping[str, SurplusState] = field(default_factory=dict)
    """For the next cycle."""


def gather_demands(
    chargers: Sequence[Charger],
    batteries: Sequence[Battery],
    schedule: Schedule | None,
    estimate: SiteEstimate,
    last: Demands,
    snapshot: Snapshot,
    hidden_pv_w: float,
    elapsed_s: float,
) -> Demands:
    """First as the plan says, and then raised by the surplus that the house leaves."""
    flows, household = estimate.flows, estimate.household
    planned = {charger.name: car_demand(charger, schedule, snapshot) for charger in chargers}
    surplus_w = (
        hidden_pv_w - household.load.power_w - flows.loads_w
        if household and estimate.trust.meter_is_usable
        else 0.0
    )
    battery_w = schedule.battery_w(snapshot.now) if schedule else 0.0
    raised, surplus = follow_surplus(
        chargers, planned, last.surplus, surplus_w, batteries, battery_w, elapsed_s
    )
    rest_w = None
    if household is not None and flows.net_w is not None:
        rest_w = household.steady_w + flows.loads_w + (flows.cars_w or 0.0)
    return Demands(raised, battery_target(schedule, rest_w, snapshot), surplus)
