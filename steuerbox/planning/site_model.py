"""The parts of the linear programme beyond the cars: switched loads, the battery and the meter."""

import math

from steuerbox.planning.battery import export_allowance_w
from steuerbox.planning.job import BatteryJob
from steuerbox.planning.limits import CLOSED, battery_draw, load_draw
from steuerbox.planning.loads import Duty
from steuerbox.planning.model import Model
from steuerbox.planning.programme import Term, total


def add_loads(model: Model) -> None:
    for duty in model.base.duties:
        model.switches[duty] = _add_runs(model, duty)
        _add_needs(model, duty)


def _add_runs(model: Model, duty: Duty) -> list[Term]:
    programme, load, settled = model.programme, duty.load, model.base.running[duty]
    draw, kw = model.base.limited(load_draw(load)), load.power_w / 1000
    switches: list[Term] = []
    starts: list[Term] = []
    for slot in range(model.base.job.slot_count):
        on = programme.switch(int(slot in settled))
        if slot not in settled:
            model.add_power(slot, draw, on * kw, on * kw, kw)
            model.loads_kw[slot].append(on * kw)
        starts.append(programme.variable())
        programme.require(starts[-1] >= on - (switches[-1] if switches else int(load.running)))
        if duty.run_slots > 1:
            programme.require(total(starts[-duty.run_slots :]) <= on)
        model.costs.append(on * (model.objective.tie * slot * duty.slot_kwh))
        switches.append(on)
    model.costs.append(model.objective.start_eur * total(starts))
    return switches


def _add_needs(model: Model, duty: Duty) -> None:
    programme, switches = model.programme, model.switches[duty]
    for day in duty.days:
        missing, extra = programme.variable(), programme.variable()
        programme.require(total(switches[t] for t in day.slots) + missing - extra == duty.slots_needed(day))
        model.load_misses_kwh.append(missing * duty.slot_kwh)
        model.costs.append(extra * (duty.slot_kwh * model.objective.firm))
    for slot in range(len(switches)):
        if window := duty.pause_window(slot):
            overdue = programme.variable()
            programme.require(total(switches[window.start : window.stop]) + overdue >= 1)
            model.load_misses_kwh.append(overdue * duty.slot_kwh)


def add_battery(model: Model) -> None:
    """After the cars and loads that it may feed."""
    if (battery := model.base.job.battery) is None:
        return
    programme, hours = model.programme, model.base.job.slot_hours
    stored: Term = battery.stored_kwh
    for slot, cars_w in enumerate(model.base.cars_w()):
        charge, discharge = _add_flows(model, battery, slot, cars_w)
        after = programme.variable(battery.lowest_kwh, battery.capacity_kwh)
        gain = charge * (hours * battery.charge_efficiency) - discharge * (
            hours / battery.discharge_efficiency
        )
        programme.require(after == stored + gain)
        model.costs.append(discharge * (hours * model.objective.wear))
        # Earlier wins a tie: a battery that waits "for later" is at the mercy of the forecast.
        model.costs.append((charge + discharge) * (hours * slot * model.objective.tie))
        model.battery_kw.append(charge - discharge)
        stored = after
    missing = programme.variable()
    programme.require(stored + missing >= battery.goal_kwh)
    model.costs.append(missing * model.objective.firm)


def _add_flows(model: Model, battery: BatteryJob, slot: int, cars_w: float) -> tuple[Term, Term]:
    base, programme = model.base, model.programme
    most_in_w = battery.max_charge_w if battery.from_grid else base.connection.surplus_w[slot]
    most_in_kw, most_out_kw = min(most_in_w, battery.max_charge_w) / 1000, battery.max_discharge_w / 1000
    takers = model.loads_kw[slot] + (model.cars_kw[slot] if battery.to_cars else [])
    settled_w = base.connection.base_w[slot] + base.loads_w(slot) + (cars_w if battery.to_cars else 0)
    settled_kw = min(most_out_kw, (settled_w + export_allowance_w(base, battery, slot)) / 1000)
    if not takers:
        most_out_kw = max(0, settled_kw)
    charge, discharge = programme.variable(0, most_in_kw), programme.variable(0, most_out_kw)
    gives: Term = 1
    if most_out_kw and (settled_kw < 0 or slot <= model.objective.last_paid_waste):
        gives = programme.switch()
        programme.require(discharge <= most_out_kw * gives, charge + most_in_kw * gives <= most_in_kw)
    if takers:
        programme.require(discharge <= total(takers) + settled_kw * (gives if settled_kw < 0 else 1))
    model.add_power(slot, base.limited(battery_draw(charging=True)), charge, charge, most_in_kw)
    relief = {
        limit: share
        for limit, share in base.limited(battery_draw(charging=False)).items()
        if base.rooms_w[limit][slot] != CLOSED
    }
    model.add_power(slot, relief, -discharge, -discharge, 0)
    model.lowest_kw[slot] = -most_out_kw if export_allowance_w(base, battery, slot) else 0
    return charge, discharge


def cost(model: Model) -> Term:
    """The whole objective, after the last device. Each has paid the import price; the meter corrects that."""
    base, objective, programme = model.base, model.objective, model.programme
    hours = base.job.slot_hours
    for slot, devices_w in enumerate(base.devices_w()):
        if not model.powers_kw[slot]:
            continue
        settled_kw = (base.connection.base_w[slot] + devices_w) / 1000
        grid = total(model.powers_kw[slot]) + settled_kw
        if settled_kw + model.lowest_kw[slot] < 0:
            grid = _add_export(model, slot, grid, settled_kw)
        if (target_w := objective.schedule_w[slot]) < math.inf:
            above, below = programme.variable(), programme.variable()
            programme.require(grid - above + below == target_w / 1000)
            model.costs.append((above + below) * (hours * base.job.schedule_penalty_eur_per_kwh))
        if (cap_w := objective.cap_w[slot]) < base.connection.base_w[slot]:
            excess = programme.variable()
            programme.require(grid - excess <= cap_w / 1000)
            model.costs.append(excess * (hours * objective.firm))
    return total(model.costs) + objective.load_miss * total(model.load_misses_kwh)


def _add_export(model: Model, slot: int, net: Term, settled_kw: float) -> Term:
    """Splits a slot's balance into import, export and curtailment. Returns the power at the meter."""
    programme, objective = model.programme, model.objective
    price, feed_in = objective.prices[slot], objective.feed_in_prices[slot]
    most_out_kw, most_in_kw = -(settled_kw + model.lowest_kw[slot]), settled_kw + model.highest_kw[slot]
    export_kw = min(most_out_kw, model.base.connection.export_limit_w[slot] / 1000)
    curtail_kw = max(0, -settled_kw - export_kw)
    export, curtailed = programme.variable(0, export_kw), programme.variable(0, curtail_kw)
    imported = programme.variable(0, max(0, most_in_kw))
    programme.require(net + export + curtailed == imported)
    model.costs.append((export * (price - feed_in) + curtailed * price) * model.base.job.slot_hours)
    # Switches are needed only where it would pay to import and export at once, or to curtail too soon.
    steered = objective.schedule_w[slot] < math.inf
    if most_in_kw > 0 and ((export_kw and price < feed_in) or (curtail_kw and (price < 0 or steered))):
        feeds = programme.switch()
        programme.require(export + curtailed <= most_out_kw * feeds, imported <= most_in_kw * (1 - feeds))
    if curtail_kw and export_kw and (feed_in < 0 or steered):
        full = programme.switch()
        programme.require(curtailed <= curtail_kw * full, export >= export_kw * full)
    return imported - export
