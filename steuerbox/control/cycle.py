"""One cycle's decision: from the state and a snapshot to the next state and the setpoints.

The rule: `decide` is a pure function. It reads no clock, device or database, and calls nothing outside
`control`, so the same inputs always give the same setpoints. That is why a year can be replayed in seconds
through the code that runs on the box, and why nothing slow can come between a grid limit and its setpoints.
Whatever takes long, such as planning, leaves here as a request and comes back as part of a later state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from clscore.messages.commands import Target
from steuerbox.control.allocation.allocate import AllocationInputs, AllocationState, allocate
from steuerbox.control.allocation.feed_in import hidden_pv_w, holds_back
from steuerbox.control.allocation.loads import held_by_loads
from steuerbox.control.charging.batteries import batteries_of
from steuerbox.control.charging.chargers import follow_chargers
from steuerbox.control.charging.demands import Demands, gather_demands
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.site import SiteEstimate, estimate_site
from steuerbox.control.estimation.trust import believed, check_readings
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.compliance import check_compliance
from steuerbox.control.grid.failsafe import failsafes_stored
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.control.plan.inputs import PlanInputs
from steuerbox.control.plan.requests import request_plan
from steuerbox.control.schedule import PlanRequest, Schedule
from steuerbox.model.commands import Compliance
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


@dataclass(frozen=True)
class ControlState:
    commands: CommandBook = field(default_factory=CommandBook)
    charge_points: Mapping[str, ChargePointState] = field(default_factory=dict)
    schedule: Schedule | None = None
    monotonic_s: float | None = None
    estimate: SiteEstimate = field(default_factory=SiteEstimate)
    demands: Demands = field(default_factory=Demands)
    allocation: AllocationState = field(default_factory=AllocationState)


@dataclass(frozen=True)
class Decision(Setpoints):
    state: ControlState
    grid: GridLimit
    snapshot: Snapshot
    """As it is believed: with the checked time, and without the readings that are doubted."""
    plan_inputs: PlanInputs
    compliance: Mapping[Target, Compliance]
    """How the devices keep to each target. A target that no device serves is left out."""

    @cached_property
    def plan_request(self) -> PlanRequest | None:
        """The look ahead, which is worked out only when asked for, after the setpoints have left.

        It is solved outside the cycle, and the answer comes back as `ControlState.schedule`.
        """
        return request_plan(self.plan_inputs, self.state.schedule)

    @property
    def flows(self) -> Flows:
        return self.state.estimate.flows


def decide(site: Site, last: ControlState, raw: Snapshot) -> Decision:
    """Cycles may be any time apart: every timer counts the time that has passed."""
    elapsed_s = 0.0 if last.monotonic_s is None else raw.monotonic_s - last.monotonic_s
    schedule, curtailment = last.schedule, last.allocation.curtailment

    # 1. Grid: what time it is, and which limits hold now.
    commands = last.commands.advanced(site.grid, raw.now, raw.monotonic_s)
    now = commands.clock.checked
    grid = commands.outlook.at(now)

    # 2. Estimation: which readings can be believed, and what the devices and the house are doing.
    is_limited = grid.max_w is not None or grid.feed_in.max_w is not None
    trust = check_readings(site, last.estimate.trust, raw, is_limited, elapsed_s)
    snapshot = believed(raw if now == raw.now else replace(raw, now=now), trust)
    chargers = follow_chargers(
        site,
        last.charge_points,
        last.allocation.told,
        snapshot,
        trust.suspects,
        last.estimate.surplus_w,
        elapsed_s,
    )
    batteries = batteries_of(site, snapshot)
    shares = (charger.share_of_meter() for charger in chargers)
    estimate = estimate_site(
        site,
        last.estimate,
        snapshot,
        trust,
        raw.meter,
        shares,
        held_by_loads(site, snapshot, last.allocation.last_grants),
        holds_back(curtailment, snapshot),
        elapsed_s,
    )

    # 3. Charging: what cars and batteries would do without limits.
    hidden_w = hidden_pv_w(site, curtailment, last.estimate.history.profiles, snapshot)
    demands = gather_demands(
        chargers, batteries, schedule, estimate, last.demands, snapshot, hidden_w, elapsed_s
    )

    # 4. Allocation: what each device is told.
    inputs = AllocationInputs(
        site=site,
        snapshot=snapshot,
        estimate=estimate,
        grid=grid,
        schedule=schedule,
        chargers=chargers,
        batteries=batteries,
        demands=demands,
    )
    setpoints, allocation = allocate(inputs, last.allocation)

    # 5. Grid again: whether the devices follow, which is what receipts and evidence say.
    compliance = check_compliance(site, grid, setpoints, snapshot, estimate)
    commands = commands.reviewed(grid, compliance, failsafes_stored(site, grid, setpoints, snapshot))
    commands = commands.linked(snapshot.is_linked)

    # 6. Plan: what a new one would start from.
    plan_inputs = PlanInputs(site, snapshot, commands.outlook, chargers, batteries, estimate)

    points = {charger.name: charger.point for charger in chargers}
    state = ControlState(commands, points, schedule, snapshot.monotonic_s, estimate, demands, allocation)
    return Decision(
        **vars(setpoints),
        state=state,
        grid=grid,
        snapshot=snapshot,
        plan_inputs=plan_inputs,
        compliance=compliance,
    )
