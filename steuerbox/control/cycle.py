"""One cycle's decision: from the state and a snapshot to the next state and the setpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from clscore.messages.commands import Target
from steuerbox.control.charges import Bay, advance
from steuerbox.control.commands import CommandBook
from steuerbox.control.demand import demand
from steuerbox.control.grid import Following, GridLimit
from steuerbox.control.limits import failsafe_currents, narrow
from steuerbox.control.reasons import Cap
from steuerbox.control.schedule import PlanRequest, Schedule, offer_limit_a, plan_request
from steuerbox.control.snapshot import Snapshot
from steuerbox.site.chargers import ChargerReading, ChargerSetpoint
from steuerbox.site.codings import Step
from steuerbox.site.inverters import BatterySetpoint, InverterSetpoint
from steuerbox.site.site import Site

# Some stations take whole amperes only.
_ROUNDING_A = 1.0


@dataclass(frozen=True)
class ControlState:
    commands: CommandBook = field(default_factory=CommandBook)
    bays: Mapping[str, Bay] = field(default_factory=dict)
    schedule: Schedule | None = None
    monotonic_s: float | None = None


@dataclass(frozen=True)
class Decision:
    state: ControlState
    grid: GridLimit
    caps: Mapping[str, Cap]
    setpoints: Mapping[str, ChargerSetpoint]
    plan_request: PlanRequest | None
    """To be solved outside the cycle; the answer comes back as `ControlState.schedule`."""
    following: Mapping[Target, Following]
    """How the devices keep to each target. A target that no device serves is left out."""
    inverters: Mapping[str, InverterSetpoint] = field(default_factory=dict)
    batteries: Mapping[str, BatterySetpoint] = field(default_factory=dict)
    outputs: Mapping[str, Step] = field(default_factory=dict)
    limited_loads: Mapping[str, float | None] = field(default_factory=dict)


def decide(site: Site, state: ControlState, snapshot: Snapshot) -> Decision:
    readings = snapshot.chargers
    elapsed_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s
    commands = state.commands.advanced(site.grid, snapshot.now, snapshot.monotonic_s)
    outlook = commands.outlook
    grid = outlook.at(snapshot.now)
    bays, demands = {}, {}
    for name, settings in site.chargers.items():
        bays[name] = advance(state.bays.get(name) or Bay(), name, settings, snapshot, elapsed_s)
        most_a = offer_limit_a(settings, readings[name])
        demands[name] = demand(name, bays[name], most_a, state.schedule, snapshot)
    caps = narrow(site, grid, demands, bays, readings)
    failsafe_a = failsafe_currents(site, grid)
    setpoints = {
        name: ChargerSetpoint(cap.max_a, failsafe_a[name])
        for name, cap in caps.items()
        # Just after the start a driver has neither an answer nor a problem; a guess would interrupt a charge.
        if readings[name].online or readings[name].problem
    }
    lagging = (_lagging(name, readings[name], cap) for name, cap in caps.items())
    powers_w = [reading.power_w for reading in readings.values()]
    power_w = None if None in powers_w else sum(filter(None, powers_w))
    following = {Target.CONSUMPTION: Following(power_w, next(filter(None, lagging), None))}
    commands = commands.reviewed(grid, following)
    return Decision(
        replace(state, commands=commands, bays=bays, monotonic_s=snapshot.monotonic_s),
        grid,
        caps,
        setpoints,
        plan_request(site, bays, outlook, snapshot, state.schedule),
        following,
    )


def _lagging(name: str, reading: ChargerReading, cap: Cap) -> str | None:
    if not reading.online or reading.accepted_a is None:
        return f"{name}: {reading.problem or 'no answer'}"
    if cap.max_a - _ROUNDING_A < reading.accepted_a <= cap.max_a + 1e-6:
        return None
    return f"{name}: allows {reading.accepted_a:g} A instead of {cap.max_a:g} A"
