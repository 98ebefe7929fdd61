"""Draws the view from a cycle's snapshot and decision."""

from collections.abc import Iterator, Mapping

from clscore.messages.commands import Light
from clscore.messages.status import GridStatus
from clscore.times import QUARTER_HOUR
from steuerbox.control.allocation.headroom import grid_reason
from steuerbox.control.charging import costs
from steuerbox.control.charging.cars import when_charged
from steuerbox.control.cycle import Decision
from steuerbox.control.schedule import Schedule
from steuerbox.integrations.backend.link import BackendLink, NoLink
from steuerbox.model.charge_requests import CHARGING_EFFICIENCY
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import BoxView, ChargerView, ChargeView, DeviceView


def box_view(
    box_id: str,
    link: BackendLink | NoLink,
    site: Site,
    snapshot: Snapshot,
    decision: Decision,
    problems: Mapping[str, str],
) -> BoxView:
    state, grid = decision.state, decision.grid
    chargers = {
        name: ChargerView(
            reading=snapshot.chargers[name],
            cap=decision.caps[name],
            charge=_charge_view(name, bay.charge, state.schedule, snapshot) if bay.charge else None,
            car_is_idle=bay.car.is_idle,
        )
        for name, bay in state.charge_points.items()
    }
    return BoxView(
        id=box_id,
        at=snapshot.now,
        connected=link.connected,
        runs_alone=isinstance(link, NoLink),
        link_problem=link.problem,
        grid=grid_status(decision),
        chargers=chargers,
        prices=snapshot.prices.since(snapshot.now),
        prices_generated=snapshot.prices.generated,
        flows=decision.flows,
        devices=tuple(other_devices(site, snapshot, decision)),
        problems=dict(problems),
        schedule=state.schedule,
        is_bare_price=snapshot.prices.tariff is None,
        limited_by=grid_reason(grid) if grid.state is Light.GREEN and grid.max_w is not None else None,
        feed_in_limit_w=grid.feed_in.max_w,
    )


def grid_status(decision: Decision) -> GridStatus:
    return GridStatus(state=decision.grid.state, limit_w=decision.grid.max_w, until=decision.grid.until)


def _charge_view(
    name: str, charge: ChargingSession, schedule: Schedule | None, snapshot: Snapshot
) -> ChargeView:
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
    return ChargeView(
        id=charge.id,
        wish=charge.wish,
        vehicle=charge.vehicle,
        by_default=charge.by_default,
        started_at=charge.started_at,
        energy_wh=charge.energy_wh,
        range_km=charge.vehicle.range_km(charge.energy_wh),
        cost_eur=charge.cost_eur,
        slots=slots,
        planned_cost_eur=planned_cost_eur,
        ready_at=when_charged(car, missing_wh, now) if car and missing_wh else None,
        shortfall_km=charge.vehicle.range_km(shortfall_wh or 0.0),
        target_wh=charge.target_wh,
        soc_percent=_soc_percent(charge),
        saving_eur=saving_eur,
    )


def _soc_percent(charge: ChargingSession) -> float | None:
    at_start, battery_kwh = charge.wish.soc_percent, charge.vehicle.battery_kwh
    if at_start is None or battery_kwh is None:
        return None
    return min(100.0, at_start + charge.energy_wh * CHARGING_EFFICIENCY / (battery_kwh * 10))


def other_devices(site: Site, snapshot: Snapshot, decision: Decision) -> Iterator[DeviceView]:
    explanations = decision.explanations
    if (meter := snapshot.meter) is not None:
        yield DeviceView("meter", "meter", meter.online, meter.problem, power_w=meter.power_w)
    for name, inverter in snapshot.inverters.items():
        why = explanations.get(DeviceKey("inverter", name))
        yield DeviceView("inverter", name, inverter.online, inverter.problem, why, inverter.produced_w)
    for name, battery in snapshot.batteries.items():
        why = explanations.get(DeviceKey("battery", name))
        yield DeviceView(
            "battery", name, battery.online, battery.problem, why, battery.power_w, battery.soc_percent
        )
    for name, load in snapshot.limited_loads.items():
        why = explanations.get(DeviceKey("limited", name))
        yield DeviceView("load", name, load.online, load.problem, why, load.power_w)
    for name, output in snapshot.relays.outputs.items():
        why = explanations.get(DeviceKey("load", name))
        is_load = name in site.relays.loads
        yield DeviceView("load" if is_load else "output", name, output.online, output.problem, why)
    for name, contacts in snapshot.relays.inputs.items():
        yield DeviceView("input", name, not contacts.is_fallback, contacts.problem)
