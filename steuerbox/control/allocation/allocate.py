"""From what the devices want to what they are told: surplus, sharing and feed-in, in that order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from clscore.messages.commands import Target
from steuerbox.config.codings import LoadLevel, Step
from steuerbox.control.allocation import loads
from steuerbox.control.allocation.batteries import Battery, BatteryTarget
from steuerbox.control.allocation.chargers import Charger, failsafe_currents
from steuerbox.control.allocation.feed_in import Curtailment, curtail, feed_in_percent, inverter_setpoints
from steuerbox.control.allocation.headroom import Headroom, headroom_of
from steuerbox.control.allocation.limits import Allotment, Consumer, LastGrant, allot
from steuerbox.control.charging.demand import battery_target, demand
from steuerbox.control.charging.surplus import SurplusState, follow_surplus
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.household import Household
from steuerbox.control.grid.outlook import GridLimit, lowest
from steuerbox.control.plan.schedule import Schedule
from steuerbox.model.phases import total
from steuerbox.model.readings import OutputReading
from steuerbox.model.reasons import Cap, Demand, DeviceKey, Explanation, Reason
from steuerbox.model.setpoints import BatterySetpoint, ChargerSetpoint, Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_FLOWING_W = 100.0


@dataclass(frozen=True)
class AllocationState:
    """What steering keeps from one cycle for the next. None of it needs to outlast a restart."""

    household: Household | None = None
    usages: Mapping[DeviceKey, LastGrant] = field(default_factory=dict)
    suns: Mapping[str, SurplusState] = field(default_factory=dict)
    curtailment: Curtailment | None = None


@dataclass(frozen=True)
class Steering:
    """One cycle's inputs. Each property is a step that builds on those above it."""

    site: Site
    snapshot: Snapshot
    elapsed_s: float
    grid: GridLimit
    schedule: Schedule | None
    flows: Flows
    household: Household | None
    held_back_w: float
    """PV power that a feed-in limit probably hides."""
    wallboxes: Sequence[Charger]
    batteries: Sequence[Battery]
    runs: Mapping[str, loads.LoadRun]
    last: AllocationState

    def steer(self) -> tuple[Setpoints, AllocationState]:
        caps, setpoints = self._wallbox_orders()
        batteries, whys = self._battery_orders()
        outputs, limits_w, load_whys = self._load_orders()
        inverters = inverter_setpoints(self.site, self._curtailment, self.snapshot)
        whys |= load_whys | {DeviceKey("inverter", name): self._inverter_why() for name in inverters}
        orders = Setpoints(caps, setpoints, inverters, batteries, outputs, limits_w, whys)
        return orders, AllocationState(
            self.household, self._allotment.usages, self._sunny[1], self._curtailment
        )

    @cached_property
    def _is_blind(self) -> bool:
        meter, settings = self.snapshot.meter, self.site.settings
        has_cap = settings.fuse_a is not None or settings.peak_w is not None
        return (
            has_cap and meter is not None and self.household is None and (meter.online or bool(meter.problem))
        )

    @cached_property
    def _course(self) -> BatteryTarget:
        rest_w = None if self.flows.net_w is None else self.flows.net_w + (self.flows.cars_w or 0.0)
        return battery_target(self.schedule, rest_w, self.snapshot)

    @cached_property
    def _sunny(self) -> tuple[dict[str, Demand], dict[str, SurplusState]]:
        demands = {wallbox.name: demand(wallbox, self.schedule, self.snapshot) for wallbox in self.wallboxes}
        surplus_w = (
            self.held_back_w - self.household.load.power_w - self.flows.loads_w if self.household else 0.0
        )
        planned_w = self.schedule.battery_w(self.snapshot.now) if self.schedule else 0.0
        return follow_surplus(
            self.wallboxes, demands, self.last.suns, surplus_w, self.batteries, planned_w, self.elapsed_s
        )

    @cached_property
    def _wallbox_takers(self) -> list[Consumer]:
        demands, own_w = self._sunny[0], self.grid.device_w
        return [w.taker(demands[w.name], own_w.get(w.name), self._is_blind) for w in self.wallboxes]

    @cached_property
    def _levels(self) -> dict[str, tuple[LoadLevel, Explanation]]:
        now, schedule = self.snapshot.now, self.schedule
        return {
            name: loads.wanted_level(
                load, self.runs[name], schedule.load(name, now) if schedule else None, now
            )
            for name, load in self.site.relays.loads.items()
        }

    @cached_property
    def _load_takers(self) -> list[Consumer]:
        car_ranks = tuple(taker.claim.rank for taker in self._wallbox_takers if taker.claim.want_w)
        snapshot, at, takers = self.snapshot, loads.Situation(car_ranks, self.grid.device_w), []
        for name, load in self.site.relays.loads.items():
            reading, usage = snapshot.relays.outputs.get(name, OutputReading()), self._usage("load", name)
            takers.append(loads.switched_consumer(name, load, reading, self._levels[name][0], usage, at))
        for name, limited in self.site.limited_loads.items():
            usage = self._usage("limited", name)
            takers.append(loads.limited_consumer(name, limited, snapshot.limited_loads[name], usage, at))
        return takers

    @cached_property
    def _room(self) -> Headroom:
        loads_held = total(taker.held.plus(taker.fixed) for taker in self._load_takers)
        return headroom_of(self.site, self.grid, self.household, loads_held, self.flows.loads_w)

    @cached_property
    def _allotment(self) -> Allotment:
        batteries = [b.taker(self._course, self._usage(*b.key)) for b in self.batteries]
        takers = [*self._wallbox_takers, *self._load_takers, *batteries]
        return allot(takers, self._room, self.last.usages, self.snapshot.monotonic_s)

    @cached_property
    def _curtailment(self) -> Curtailment | None:
        snapshot = self.snapshot
        costs_money = snapshot.meter is not None and snapshot.prices.feed_in(snapshot.now) < 0
        limit_w = 0.0 if costs_money else self.grid.feed_in.max_w
        has_room = any(battery.appetite_w for battery in self.batteries)
        return curtail(self.last.curtailment, limit_w, snapshot, has_room)

    def _wallbox_orders(self) -> tuple[dict[str, Cap], dict[str, ChargerSetpoint]]:
        grants, own_w = self._allotment.grants, self.grid.device_w
        # Loads stay as they are when the box dies.
        loads_w = sum(grants[taker.claim.name].power_w + taker.fixed.power_w for taker in self._load_takers)
        limit_w = lowest([self.grid.max_w, self.grid.failsafe_w.get(Target.CONSUMPTION)])
        failsafe_a = failsafe_currents(self.site, None if limit_w is None else limit_w - loads_w, own_w)
        caps, setpoints = {}, {}
        for wallbox in self.wallboxes:
            name, grant = wallbox.name, grants[wallbox.key]
            caps[name] = wallbox.cap(self._sunny[0][name], grant, self._room, own_w.get(name), self._is_blind)
            # At the start a driver has neither answer nor problem; a guess would interrupt a charge.
            if (wallbox.reading.online or wallbox.reading.problem) and not self._awaits_meter:
                setpoints[name] = ChargerSetpoint(
                    caps[name].max_a, failsafe_a[name], wallbox.phases_for(grant)
                )
        return caps, setpoints

    @property
    def _awaits_meter(self) -> bool:
        """For a moment after the start. A grid limit does not wait for it."""
        meter = self.snapshot.meter
        is_new = meter is not None and not meter.online and not meter.problem
        return is_new and self.site.settings.fuse_a is not None and self.grid.max_w is None

    def _battery_orders(self) -> tuple[dict[str, BatterySetpoint], dict[DeviceKey, Explanation]]:
        allotment, house_w = self._allotment, None
        offered_w = sum(allotment.grants[w.key].power_w for w in self.wallboxes if not w.bay.car.rest)
        if offered_w or (self.flows.cars_w or 0.0) > _FLOWING_W:
            # The estimate is slow to fall, and the bare difference jumps when a car starts.
            net_w = self.household.load.power_w + self.flows.loads_w if self.household else 0.0
            house_w = max(0.0, net_w if self.flows.net_w is None else min(net_w, self.flows.net_w))
        spare_w = math.inf if self.grid.max_w is None else allotment.left.power_w
        setpoints, whys = {}, {}
        for battery in self.batteries:
            whys[battery.key] = Explanation(Reason.FREE if battery.reading.online else Reason.OFFLINE)
            if battery.part:
                grant, own_w = allotment.grants[battery.key], self.grid.device_w.get(battery.name, math.inf)
                setpoints[battery.name], whys[battery.key] = battery.setpoint(
                    self._course, grant, spare_w, own_w, house_w
                )
                if self.grid.max_w == 0:
                    whys[battery.key] = Explanation(self._room.power_reason, self._room.until)
        return setpoints, whys

    def _load_orders(self) -> tuple[dict[str, Step], dict[str, float | None], dict[DeviceKey, Explanation]]:
        grid, grants = self.grid, self._allotment.grants
        level = LoadLevel.FREE if grid.max_w is None else LoadLevel.DIM if grid.max_w else LoadLevel.OFF
        percent = feed_in_percent(self.site, grid.feed_in.max_w)
        outputs = {
            name: output.step_for(percent if output.role == "feed-in" else level)
            for name, output in self.site.relays.outputs.items()
        }
        limits_w, whys = {}, {}
        for name, load in self.site.relays.loads.items():
            key, (wanted, why) = DeviceKey("load", name), self._levels[name]
            outputs[name] = loads.switched_step(load, wanted, grants[key])
            whys[key] = why if outputs[name] == load.step_for(wanted) else self._why_limited(key)
        for name, limited in self.site.limited_loads.items():
            key = DeviceKey("limited", name)
            limits_w[name] = loads.limit_w(limited, grants[key])
            whys[key] = Explanation(Reason.FREE) if limits_w[name] is None else self._why_limited(key)
            if limits_w[name] is None and grid.max_w is not None:
                # Its share is all that it is rated for, but the device has to confirm that too.
                limits_w[name] = limited.rated_w
        return outputs, limits_w, whys

    def _why_limited(self, key: DeviceKey) -> Explanation:
        grant = self._allotment.grants[key]
        return (
            Explanation(grant.reason, grant.until)
            if grant.reason
            else Explanation(self._room.power_reason, self._room.until)
        )

    def _inverter_why(self) -> Explanation:
        if self.grid.feed_in.max_w is not None:
            return Explanation(Reason.FEED_IN_LIMIT, self.grid.feed_in.until)
        return Explanation(Reason.FREE if self._curtailment is None else Reason.NEGATIVE_PRICE)

    def _usage(self, kind: str, name: str) -> LastGrant:
        return self.last.usages.get(DeviceKey(kind, name), LastGrant())
