"""The step that says what cars and batteries would do right now if nothing limited them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from steuerbox.control.charging.batteries import Battery, BatteryTarget, battery_target
from steuerbox.control.charging.cars import Demand, car_demand
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.charging.surplus import SurplusState, follow_surplus
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.schedule import Schedule
from steuerbox.model.snapshot import Snapshot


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
    surplus_w = hidden_pv_w - household.load.power_w - flows.loads_w if household else 0.0
    battery_w = schedule.battery_w(snapshot.now) if schedule else 0.0
    raised, surplus = follow_surplus(
        chargers, planned, last.surplus, surplus_w, batteries, battery_w, elapsed_s
    )
    rest_w = None if flows.net_w is None else flows.net_w + (flows.cars_w or 0.0)
    return Demands(raised, battery_target(schedule, rest_w, snapshot), surplus)
