"""Draws the view from a cycle's snapshot and decision."""

from clscore.messages.status import GridStatus
from clscore.times import QUARTER_HOUR
from steuerbox.control.charges import Charge
from steuerbox.control.cycle import Decision
from steuerbox.control.demand import when_charged
from steuerbox.control.schedule import Schedule
from steuerbox.control.snapshot import Snapshot
from steuerbox.runtime.view import BoxView, ChargerView, ChargeView
from steuerbox.uplink.link import Link


def box_view(box_id: str, link: Link, snapshot: Snapshot, decision: Decision) -> BoxView:
    state = decision.state
    chargers = {
        name: ChargerView(
            reading=snapshot.chargers[name],
            cap=decision.caps[name],
            charge=_charge_view(name, bay.charge, state.schedule, snapshot) if bay.charge else None,
            car_is_idle=bay.car.is_idle,
        )
        for name, bay in state.bays.items()
    }
    return BoxView(
        id=box_id,
        at=snapshot.now,
        connected=link.connected,
        link_problem=link.problem,
        grid=grid_status(decision),
        chargers=chargers,
        prices=snapshot.prices.since(snapshot.now),
        prices_generated=snapshot.prices.generated,
    )


def grid_status(decision: Decision) -> GridStatus:
    return GridStatus(state=decision.grid.state, limit_w=decision.grid.max_w, until=decision.grid.until)


def _charge_view(name: str, charge: Charge, schedule: Schedule | None, snapshot: Snapshot) -> ChargeView:
    now, prices, missing_wh = snapshot.now, snapshot.prices, charge.missing_wh
    # A charge until the car is full has no end that could be shown.
    car = schedule.car(name, charge) if schedule and missing_wh else None
    slots = tuple(slot for slot in car.slots if slot.start + QUARTER_HOUR > now) if car else ()
    planned_cost_eur = None
    if car is not None and prices.at(now) is not None:
        planned_cost_eur = sum(car.still_due_wh(s, now) / 1000 * prices.estimate(s.start) for s in slots)
    shortfall_wh = missing_wh if charge.is_overdue(now) else car and car.shortfall_wh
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
    )
