"""The step from what the devices want to what they are told.

The rule: limits only narrow, and the one that wins is the explanation. Every steered device is a consumer
of the same headroom, which is the least of what fuse, grid limit and peak cap leave. So no kind of device
has a limit rule of its own, and pages, log and backend all show the reason that is worked out here. A
device that does not answer or does not follow keeps what it may be drawing, and the others share the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from clscore.messages.commands import Target
from steuerbox.config.codings import LoadLevel, Step
from steuerbox.config.devices import MIN_CURRENT_A
from steuerbox.control.allocation import loads
from steuerbox.control.allocation.batteries import battery_consumer, battery_setpoint
from steuerbox.control.allocation.chargers import charger_cap, charger_consumer, failsafe_currents, phases_for
from steuerbox.control.allocation.feed_in import Curtailment, curtail, feed_in_percent, inverter_setpoints
from steuerbox.control.allocation.headroom import Headroom, headroom_of
from steuerbox.control.allocation.limits import Allotment, Consumer, Grant, LastGrant, allot
from steuerbox.control.allocation.lines import with_lines
from steuerbox.control.charging.batteries import Battery
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.charging.demands import Demands
from steuerbox.control.estimation.balance import METER
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.grid.outlook import GridLimit, lowest
from steuerbox.control.schedule import Schedule
from steuerbox.model.phases import PhasePower, total
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.reasons import Cap, DeviceKey, Explanation, Reason
from steuerbox.model.setpoints import BatterySetpoint, ChargerSetpoint, Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_Levels = Mapping[str, tuple[LoadLevel, Explanation]]


@dataclass(frozen=True)
class AllocationState:
    """What one cycle leaves for the next. None of it needs to outlast a restart."""

    last_grants: Mapping[DeviceKey, LastGrant] = field(default_factory=dict)
    curtailment: Curtailment | None = None

    @property
    def told(self) -> dict[DeviceKey, PhasePower]:
        return {key: grant.told for key, grant in self.last_grants.items()}

    def last_grant(self, kind: str, name: str) -> LastGrant:
        return self.last_grants.get(DeviceKey(kind, name), LastGrant())


@dataclass(frozen=True, kw_only=True)
class AllocationInputs:
    site: Site
    snapshot: Snapshot
    estimate: SiteEstimate
    grid: GridLimit
    schedule: Schedule | None
    chargers: Sequence[Charger]
    batteries: Sequence[Battery]
    demands: Demands

    def caution(self, charger: Charger) -> Cap | None:
        """What a wallbox keeps to because a meter is silent or doubted."""
        meter, settings, trust = self.snapshot.meter, self.site.settings, self.estimate.trust
        failsafe_a, above_a = charger.settings.failsafe_a, trust.above_failsafe_a(charger.key)
        if settings.fuse_a is not None or settings.peak_w is not None:
            if meter is not None and (meter.online or meter.problem) and self.estimate.household is None:
                return Cap(failsafe_a, Reason.NO_METER)
            above_a = min(above_a, trust.above_failsafe_a(METER))
        if math.isinf(above_a):
            return None
        return Cap(max(MIN_CURRENT_A, failsafe_a + above_a) if above_a else failsafe_a, Reason.DOUBTED_METER)

    @property
    def awaits_meter(self) -> bool:
        """For a moment after the start. A grid limit does not wait for it."""
        meter = self.snapshot.meter
        is_new = meter is not None and not meter.online and not meter.problem
        return is_new and self.site.settings.fuse_a is not None and self.grid.max_w is None


def allocate(inputs: AllocationInputs, last: AllocationState) -> tuple[Setpoints, AllocationState]:
    site, snapshot, estimate, grid = inputs.site, inputs.snapshot, inputs.estimate, inputs.grid

    # What each device asks for.
    levels = _wanted_levels(inputs)
    cars = [
        charger_consumer(
            each, inputs.demands.chargers[each.name], grid.device_w.get(each.name), inputs.caution(each)
        )
        for each in inputs.chargers
    ]
    others = _load_consumers(inputs, levels, cars, last)
    stores = [
        battery_consumer(each, inputs.demands.battery, last.last_grant(*each.key))
        for each in inputs.batteries
    ]

    # What there is, and who gets it.
    loads_held = total(each.held.plus(each.fixed) for each in others)
    headroom, overdrawn = headroom_of(site, grid, estimate, loads_held), estimate.trust.obedience.overdrawn
    measured = [each.as_measured(estimate.trust.obedience) for each in (*cars, *others, *stores)]
    consumers, room = with_lines(site, inputs.chargers, measured, headroom.load)
    allotment = allot(consumers, replace(headroom, load=room), last.last_grants, snapshot.monotonic_s)
    curtailment = _curtailment(inputs, last.curtailment)

    # What each is told.
    caps, chargers = _charger_setpoints(inputs, allotment, headroom, others)
    batteries, of_batteries = _battery_setpoints(inputs, allotment, headroom)
    outputs, limits_w, of_loads = _load_setpoints(inputs, levels, allotment, headroom)
    of_inverters = {
        DeviceKey("inverter", name): _explain_feed_in(grid, curtailment) for name in site.inverters
    }
    setpoints = Setpoints(
        caps=caps,
        chargers=chargers,
        inverters=inverter_setpoints(site, curtailment, snapshot, overdrawn),
        batteries=batteries,
        outputs=outputs,
        spare_relays=grid.relays,
        limited_loads=limits_w,
        explanations=of_batteries | of_loads | of_inverters,
    )
    return setpoints, AllocationState(allotment.last_grants, curtailment)


def _wanted_levels(inputs: AllocationInputs) -> _Levels:
    now, schedule, runs = inputs.snapshot.now, inputs.schedule, inputs.estimate.runs
    return {
        name: loads.wanted_level(load, runs[name], schedule.load(name, now) if schedule else None, now)
        for name, load in inputs.site.relays.loads.items()
    }


def _load_consumers(
    inputs: AllocationInputs, levels: _Levels, cars: Sequence[Consumer], last: AllocationState
) -> list[Consumer]:
    car_ranks = tuple(car.request.rank for car in cars if car.request.want_w)
    snapshot, at, consumers = (
        inputs.snapshot,
        loads.Situation(car_ranks, inputs.grid.device_w, inputs.snapshot.monotonic_s),
        [],
    )
    for name, load in inputs.site.relays.loads.items():
        reading, before = snapshot.relays.output(name), last.last_grant("load", name)
        consumers.append(loads.switched_consumer(name, load, reading, levels[name][0], before, at))
    for name, limited in inputs.site.limited_loads.items():
        before = last.last_grant("limited", name)
        consumers.append(loads.limited_consumer(name, limited, snapshot.limited_loads[name], before, at))
    return consumers


def _curtailment(inputs: AllocationInputs, last: Curtailment | None) -> Curtailment | None:
    snapshot = inputs.snapshot
    costs_money = snapshot.meter is not None and snapshot.prices.feed_in(snapshot.now) < 0
    limit_w = 0.0 if costs_money else inputs.grid.feed_in.max_w
    return curtail(last, limit_w, snapshot, any(battery.appetite_w for battery in inputs.batteries))


def _charger_setpoints(
    inputs: AllocationInputs, allotment: Allotment, headroom: Headroom, other_loads: Sequence[Consumer]
) -> tuple[dict[str, Cap], dict[str, ChargerSetpoint]]:
    grid, grants = inputs.grid, allotment.grants
    # Loads stay as they are when the box dies.
    loads_w = sum(grants[load.request.name].power_w + load.fixed.power_w for load in other_loads)
    limit_w = lowest([grid.max_w, grid.failsafe_w.get(Target.CONSUMPTION)])
    failsafe_a = failsafe_currents(inputs.site, None if limit_w is None else limit_w - loads_w, grid.device_w)
    caps, setpoints = {}, {}
    for charger in inputs.chargers:
        name, grant, demand = charger.name, grants[charger.key], inputs.demands.chargers[charger.name]
        caps[name] = charger_cap(
            charger,
            demand,
            grant,
            headroom,
            grid.device_w.get(name),
            inputs.caution(charger),
            charger.key in inputs.estimate.trust.obedience.overdrawn,
        )
        # At the start a driver has neither answer nor problem; a guess would interrupt a charge.
        if (charger.reading.online or charger.reading.problem) and not inputs.awaits_meter:
            setpoints[name] = ChargerSetpoint(caps[name].max_a, failsafe_a[name], phases_for(charger, grant))
    return caps, setpoints


def _battery_setpoints(
    inputs: AllocationInputs, allotment: Allotment, headroom: Headroom
) -> tuple[dict[str, BatterySetpoint], dict[DeviceKey, Explanation]]:
    grid, flows, household, house_w = inputs.grid, inputs.estimate.flows, inputs.estimate.household, None
    offered_w = sum(allotment.grants[each.key].power_w for each in inputs.chargers if not each.point.car.rest)
    if offered_w or (flows.cars_w or 0.0) > FLOWING_W:
        house_w = max(0.0, household.steady_w + flows.loads_w) if household else 0.0
    spare_w = math.inf if grid.max_w is None else allotment.left.power_w
    setpoints, explanations = {}, {}
    for battery in inputs.batteries:
        explanations[battery.key] = Explanation(Reason.FREE if battery.reading.online else Reason.OFFLINE)
        if battery.part:
            grant, own_w = allotment.grants[battery.key], grid.device_w.get(battery.name, math.inf)
            setpoints[battery.name], explanations[battery.key] = battery_setpoint(
                battery, inputs.demands.battery, grant, spare_w, own_w, house_w
            )
            if grid.max_w == 0:
                explanations[battery.key] = Explanation(headroom.power_reason, headroom.until)
    return setpoints, explanations


def _load_setpoints(
    inputs: AllocationInputs, levels: _Levels, allotment: Allotment, headroom: Headroom
) -> tuple[dict[str, Step], dict[str, float | None], dict[DeviceKey, Explanation]]:
    site, grid, grants = inputs.site, inputs.grid, allotment.grants
    level = LoadLevel.FREE if grid.max_w is None else LoadLevel.DIM if grid.max_w else LoadLevel.OFF
    percent = feed_in_percent(site, grid.feed_in.max_w)
    outputs = {
        name: output.step_for(percent if output.role == "feed-in" else level)
        for name, output in site.relays.outputs.items()
    }
    limits_w, explanations = {}, {}
    for name, load in site.relays.loads.items():
        key, (wanted, why) = DeviceKey("load", name), levels[name]
        outputs[name] = loads.switched_step(load, wanted, grants[key])
        is_as_wanted = outputs[name] == load.step_for(wanted)
        explanations[key] = why if is_as_wanted else _explain_limit(grants[key], headroom)
    for name, limited in site.limited_loads.items():
        key = DeviceKey("limited", name)
        limits_w[name] = loads.limit_w(limited, grants[key])
        is_free = limits_w[name] is None
        explanations[key] = Explanation(Reason.FREE) if is_free else _explain_limit(grants[key], headroom)
        if is_free and grid.max_w is not None:
            # Its share is all that it is rated for, but the device has to confirm that too.
            limits_w[name] = limited.rated_w
        if not (reading := inputs.snapshot.limited_loads[name]).online and not reading.problem:
            del limits_w[name]  # at the start, a guess could loosen the limit that it has
    return outputs, limits_w, explanations


def _explain_limit(grant: Grant, headroom: Headroom) -> Explanation:
    if grant.reason:
        return Explanation(grant.reason, grant.until)
    return Explanation(headroom.power_reason, headroom.until)


def _explain_feed_in(grid: GridLimit, curtailment: Curtailment | None) -> Explanation:
    if grid.feed_in.max_w is not None:
        return Explanation(Reason.FEED_IN_LIMIT, grid.feed_in.until)
    return Explanation(Reason.FREE if curtailment is None else Reason.NEGATIVE_PRICE)
