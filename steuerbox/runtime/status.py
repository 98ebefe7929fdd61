"""Draws the status from a cycle's snapshot and decision."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from clscore.messages.commands import Light
from clscore.messages.status import GridStatus
from clscore.times import QUARTER_HOUR
from steuerbox.control.allocation.headroom import grid_reason
from steuerbox.control.charging import costs
from steuerbox.control.charging.demands import when_charged
from steuerbox.control.cycle import Decision
from steuerbox.control.schedule import Schedule
from steuerbox.integrations.backend.link import NoLink
from steuerbox.model.charge_requests import CHARGING_EFFICIENCY
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import (
    BoxState,
    ChargerState,
    ChargeState,
    DeviceState,
    LinkState,
    PlannedStep,
    PowerState,
)


def box_status(
    box_id: str,
    link: LinkState,
    site: Site,
    snapshot: Snapshot,
    decision: Decision,
    problems: Mapping[str, str],
) -> BoxState:
    grid, flows = decision.grid, decision.flows
    return BoxState(
        id=box_id,
        at=snapshot.now,
        connected=link.connected,
        runs_alone=isinstance(link, NoLink),
        link_problem=link.problem,
        grid=grid_status(decision),
        chargers={name: _charger_state(name, snapshot, decision) for name in decision.state.charge_points},
        power=PowerState(**asdict(flows), house_w=flows.house_w),
        devices=list(other_devices(site, snapshot, decision)),
        problems=dict(problems),
        prices=snapshot.prices.since(snapshot.now),
        prices_generated=snapshot.prices.generated,
        is_bare_price=snapshot.prices.tariff is None,
        limited_by=grid_reason(grid) if grid.state is Light.GREEN and grid.max_w is not None else None,
        feed_in_limit_w=grid.feed_in.max_w,
        has_safe_limit=any(held.is_safe_limit for held in decision.state.commands.held),
    )


def _charger_state(name: str, snapshot: Snapshot, decision: Decision) -> ChargerState:
    reading, cap, point = snapshot.chargers[name], decision.caps[name], decision.state.charge_points[name]
    return ChargerState(
        online=reading.online,
        problem=reading.problem,
        plugged=reading.plugged,
        power_w=reading.power_w,
        allowed_a=cap.max_a,
        reason=cap.reason,
        until=cap.until,
        charge=point.charge and _charge_state(name, point.charge, decision.state.schedule, snapshot),
        meter_wh=None if reading.meter_wh is None else int(reading.meter_wh),
        car_is_idle=point.car.is_idle,
    )


def grid_status(decision: Decision) -> GridStatus:
    return GridStatus(state=decision.grid.state, limit_w=decision.grid.max_w, until=decision.grid.until)


def _charge_state(
    name: str, charge: ChargingSession, schedule: Schedule | None, snapshot: Snapshot
) -> ChargeState:
    now, prices, missing_wh = snapshot.now, snapshot.prices, charge.missing_wh
    # A charge until the car is full has no end that could be shown.
    car = schedule.car(name, charge) if schedule and missing_wh else None
    slots = tuple(slot for slot in car.slots if slot.start + QUARTER_HOUR > now) if car else ()
    planned_cost_eur, saving_eur = None, costs.saving_eur(charge, prices) if missing_wh == 0 else None
    if schedule is not None and car is not None and prices.at(now) is not None:
        planned_cost_eur = costs.planned_cost_eur(car, schedule, prices, now)
        saving_eur = costs.expected_saving_eur(car, charge, schedule, prices, now)
    shortfall_wh = (
        missing_wh if charge.is_overdue(now) else car and charge.wish.departure and car.shortfall_wh
    )
    return ChargeState(
        **dict(charge.wish),
        id=charge.id,
        by_default=charge.by_default,
        started_at=charge.started_at,
        energy_wh=charge.energy_wh,
        range_km=charge.vehicle.range_km(charge.energy_wh),
        cost_eur=charge.cost_eur,
        plan=[
            PlannedStep(start=each.start, current_a=each.current_a, energy_wh=each.energy_wh)
            for each in slots
        ],
        planned_cost_eur=planned_cost_eur,
        ready_at=when_charged(car, missing_wh, now) if car and missing_wh else None,
        shortfall_km=charge.vehicle.range_km(shortfall_wh or 0.0),
        vehicle_label=charge.vehicle.label,
        present_soc_percent=_soc_percent(charge),
        saving_eur=saving_eur,
    )


def _soc_percent(charge: ChargingSession) -> float | None:
    at_start, battery_kwh = charge.wish.soc_percent, charge.vehicle.battery_kwh
    if at_start is None or battery_kwh is None:
        return None
    return min(100.0, at_start + charge.energy_wh * CHARGING_EFFICIENCY / (battery_kwh * 10))


def other_devices(site: Site, snapshot: Snapshot, decision: Decision) -> Iterator[DeviceState]:
    def state(
        kind: str,
        key: DeviceKey,
        online: bool,
        problem: str | None,
        power_w: float | None = None,
        soc_percent: float | None = None,
    ) -> DeviceState:
        reason, until = decision.explanations.get(key, (None, None))
        return DeviceState(
            kind=kind,
            name=key.name,
            online=online,
            problem=problem,
            power_w=power_w,
            soc_percent=soc_percent,
            reason=reason,
            until=until,
        )

    if (meter := snapshot.meter) is not None:
        yield state("meter", DeviceKey("meter", "meter"), meter.online, meter.problem, meter.power_w)
    for name, pv in snapshot.inverters.items():
        yield state("inverter", DeviceKey("inverter", name), pv.online, pv.problem, pv.produced_w)
    for name, it in snapshot.batteries.items():
        yield state("battery", DeviceKey("battery", name), it.online, it.problem, it.power_w, it.soc_percent)
    for name, load in snapshot.limited_loads.items():
        yield state("load", DeviceKey("limited", name), load.online, load.problem, load.power_w)
    for name, output in snapshot.relays.outputs.items():
        kind = "load" if name in site.relays.loads else "output"
        yield state(kind, DeviceKey("load", name), output.online, output.problem)
    for name, contacts in snapshot.relays.inputs.items():
        yield state("input", DeviceKey("input", name), not contacts.is_fallback, contacts.problem)
