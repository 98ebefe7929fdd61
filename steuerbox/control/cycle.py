"""One cycle's decision: from the state and a snapshot to the next state and the setpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from clscore.messages.commands import Target
from steuerbox.control.allocation.allocate import AllocationState, Steering
from steuerbox.control.allocation.batteries import Battery, is_steerable
from steuerbox.control.allocation.chargers import Charger, key_of
from steuerbox.control.allocation.feed_in import hidden_w, holds_back
from steuerbox.control.allocation.limits import LastGrant
from steuerbox.control.allocation.loads import LoadRun
from steuerbox.control.charging.sessions import ChargePointState, Sunshine, advance
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.forecast import History
from steuerbox.control.estimation.household import watch_household
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.compliance import check_compliance
from steuerbox.control.grid.failsafe import failsafes_stored
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.control.plan.inputs import PlanInputs
from steuerbox.control.plan.schedule import PlanRequest, Schedule
from steuerbox.model.commands import Compliance
from steuerbox.model.readings import OutputReading
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


@dataclass(frozen=True)
class ControlState:
    commands: CommandBook = field(default_factory=CommandBook)
    bays: Mapping[str, ChargePointState] = field(default_factory=dict)
    schedule: Schedule | None = None
    monotonic_s: float | None = None
    history: History = field(default_factory=History)
    runs: Mapping[str, LoadRun] = field(default_factory=dict)
    memory: AllocationState = field(default_factory=AllocationState)


@dataclass(frozen=True)
class Decision(Setpoints):
    state: ControlState
    grid: GridLimit
    flows: Flows
    plan_request: PlanRequest | None
    """To be solved outside the cycle; the answer comes back as `ControlState.schedule`."""
    check_compliance: Mapping[Target, Compliance]
    """How the devices keep to each target. A target that no device serves is left out."""


def decide(site: Site, state: ControlState, snapshot: Snapshot) -> Decision:
    """Cycles may be any time apart: every timer counts the time that has passed."""
    now, last = snapshot.now, state.memory
    elapsed_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s
    commands = state.commands.advanced(site.grid, now, snapshot.monotonic_s)
    grid, flows = commands.outlook.at(now), Flows.of(snapshot)
    wallboxes, batteries = _wallboxes(site, state, snapshot, flows, elapsed_s), _batteries(site, snapshot)
    household = watch_household(last.household, (wallbox.share_of_meter() for wallbox in wallboxes), snapshot)
    runs = {
        name: state.runs.get(name, LoadRun()).advanced(load, _output(snapshot, name), now, elapsed_s)
        for name, load in site.relays.loads.items()
    }
    held_back_w = _held_back_w(site, state, snapshot, flows)
    pv_w = None if holds_back(last.curtailment, snapshot) or snapshot.meter is None else flows.pv_w
    history = state.history.advanced(_house_w(site, snapshot, flows), pv_w, now, elapsed_s)
    orders, memory = Steering(
        site=site,
        snapshot=snapshot,
        elapsed_s=elapsed_s,
        grid=grid,
        schedule=state.schedule,
        flows=flows,
        household=household,
        held_back_w=held_back_w,
        wallboxes=wallboxes,
        batteries=batteries,
        runs=runs,
        last=last,
    ).steer()
    followed = check_compliance(site, grid, orders, snapshot, flows)
    outset = PlanInputs(site, snapshot, commands.outlook, wallboxes, batteries, runs, history)
    next_state = replace(
        state,
        commands=commands.reviewed(grid, followed, failsafes_stored(site, grid, orders, snapshot)),
        bays={wallbox.name: wallbox.bay for wallbox in wallboxes},
        monotonic_s=snapshot.monotonic_s,
        history=history,
        runs=runs,
        memory=memory,
    )
    request = outset.request(state.schedule)
    return Decision(
        **vars(orders), state=next_state, grid=grid, flows=flows, plan_request=request, following=followed
    )


def _wallboxes(
    site: Site, state: ControlState, snapshot: Snapshot, flows: Flows, elapsed_s: float
) -> list[Charger]:
    household = state.memory.household
    sunshine = Sunshine(household.surplus_w if household else 0.0, flows.cars_w or 0.0)
    return [
        Charger(
            name,
            settings,
            snapshot.chargers[name],
            advance(
                state.bays.get(name) or ChargePointState(), name, settings, snapshot, sunshine, elapsed_s
            ),
            state.memory.usages.get(key_of(name), LastGrant()),
        )
        for name, settings in site.chargers.items()
    ]


def _batteries(site: Site, snapshot: Snapshot) -> list[Battery]:
    readings = snapshot.batteries
    steered_wh = {
        name: each.capacity_wh for name, each in site.batteries.items() if is_steerable(readings[name])
    }
    return [
        Battery(name, settings, readings[name], steered_wh.get(name, 0.0) / (sum(steered_wh.values()) or 1))
        for name, settings in site.batteries.items()
    ]


def _output(snapshot: Snapshot, name: str) -> OutputReading:
    return snapshot.relays.outputs.get(name, OutputReading())


def _held_back_w(site: Site, state: ControlState, snapshot: Snapshot, flows: Flows) -> float:
    curtailment = state.memory.curtailment
    if curtailment is None or not holds_back(curtailment, snapshot):
        return 0.0
    peak_w = sum(inverter.peak_w for inverter in site.inverters.values())
    expected_w = state.history.profiles.pv_w(snapshot.now, peak_w, snapshot.pv_forecast)
    return hidden_w(curtailment, expected_w - (flows.pv_w or 0.0), snapshot.monotonic_s)


def _house_w(site: Site, snapshot: Snapshot, flows: Flows) -> float | None:
    """All that the plan does not steer. A planned load that runs is taken to draw its rating."""
    planned = (
        load.most_w(_output(snapshot, name).step)
        for name, load in site.relays.loads.items()
        if load.daily_kwh
    )
    if flows.house_w is None:
        return None
    house_w = flows.house_w + flows.loads_w
    return max(house_w - sum(planned), min(0.0, house_w))
