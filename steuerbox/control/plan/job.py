"""Words the site as a job for the planner."""

import math
from datetime import datetime, timedelta

from clscore.messages.commands import ONE_DEVICE_MINIMUM_W, Target
from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.config.relays import LoadSettings
from steuerbox.control.allocation.loads import power_steps_w
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.plan.inputs import PlanInputs
from steuerbox.model.charge_requests import LATEST_DEPARTURE, Mode
from steuerbox.model.sessions import ChargingSession
from steuerbox.planning.job import MOST_LOADS, BatteryJob, CarJob, Job, LoadJob

_OPEN_ENDED = timedelta(hours=48)
_UNTIL_FULL_WH = 60_000.0
# Without prices, using one's own power is still better than buying it.
_USUAL_EUR_PER_KWH = 0.3
# What a job takes. A wild price or reading must not stop the cycle.
_MOST_EUR_PER_KWH = 100.0
_MOST_W = 1e8


def car_job(inputs: PlanInputs, charger: Charger, charge: ChargingSession) -> CarJob:
    now, mode = inputs.snapshot.now, charge.wish.mode
    departure = None if charge.is_overdue(now) else charge.wish.departure
    if mode is Mode.COST and (departure is None or not inputs.has_prices):
        mode = Mode.FAST
    missing_wh = _UNTIL_FULL_WH if charge.missing_wh is None else charge.missing_wh
    missing_wh = max(missing_wh, charge.missing_minimum_wh)
    open_end = now + (inputs.horizon if inputs.is_whole_site else _OPEN_ENDED)
    return CarJob.model_validate(
        {
            "name": charger.name,
            "arrival": now,
            "departure": min(departure or open_end, now + LATEST_DEPARTURE),
            "energy_kwh": missing_wh / 1000,
            "min_energy_kwh": charge.missing_minimum_wh / 1000,
            "mode": mode.value,
            "phases": charger.expected_phases,
            "switch_phases": charger.can_switch,
            "first_phase": charger.settings.grid_phases[0] + 1,
            "max_a": charger.expected_a,
            "charging": charger.point.car.offered_a > 0,
            "on_one_phase": charger.reading.phases == 1,
            "never_pause": charge.vehicle.never_pause,
            "priority": charger.settings.priority,
        }
    )


def site_job(
    inputs: PlanInputs,
    cars: tuple[CarJob, ...],
    starts: list[datetime],
    limits_w: tuple[float | None, ...],
    targets_w: tuple[float | None, ...],
) -> Job:
    site, prices, now = inputs.site, inputs.snapshot.prices, inputs.snapshot.now
    spans = [(max(when, now), when + QUARTER_HOUR) for when in starts]
    beside_w = {limit_w: limit_w and _beside_free_loads_w(inputs, limit_w) for limit_w in set(limits_w)}
    household_w, pv_w = _forecast(inputs, starts)
    has_pv = any(pv_w)
    return Job(
        start=starts[0],
        prices_eur_per_kwh=tuple(
            _within(prices.estimate(when), _MOST_EUR_PER_KWH) if inputs.has_prices else _USUAL_EUR_PER_KWH
            for when in starts
        ),
        known_slots=prices.known_slots(starts[0], len(starts)),
        feed_in_eur_per_kwh=tuple(_within(prices.feed_in(when), _MOST_EUR_PER_KWH) for when in starts)
        if has_pv
        else 0,
        start_cost_eur=site.planning.start_cost_eur,
        cars=cars,
        loads=_loads(inputs),
        battery=_battery(inputs),
        household_w=household_w,
        pv_w=pv_w,
        curtail_pv=any(reading.can_limit for reading in inputs.snapshot.inverters.values()),
        fuse_a=site.settings.fuse_a,
        peak_w=site.settings.peak_w,
        limit_w=tuple(_for_cars_w(inputs, beside_w[limit_w], limit_w == 0) for limit_w in limits_w),
        grid_limit_w=tuple(beside_w[limit_w] for limit_w in limits_w),
        feed_in_limit_w=tuple(inputs.grid.lowest_w(*span, Target.FEED_IN) for span in spans)
        if has_pv
        else None,
        schedule_w=(_for_rest_of_slot(inputs, targets_w[0]), *targets_w[1:]),
    )


def _forecast(inputs: PlanInputs, starts: list[datetime]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """House and PV. What the meter has shown lately fades into the usual within an hour or so."""
    if inputs.snapshot.meter is None:
        return (0.0,) * len(starts), (0.0,) * len(starts)
    profiles, lately = inputs.estimate.history.profiles, inputs.estimate.history.lately
    peak_w = sum(inverter.peak_w for inverter in inputs.site.inverters.values())
    house_w = [profiles.house_w(when) for when in starts]
    pv_w = [profiles.pv_w(when, peak_w, inputs.snapshot.pv_forecast) for when in starts]
    error_w = lately.watts - (house_w[0] - pv_w[0]) if lately else 0.0
    house_w = [watts + error_w * 0.5**slot for slot, watts in enumerate(house_w)]
    pv_w = [made - min(0.0, used) for made, used in zip(pv_w, house_w, strict=True)]
    return _in_watts(house_w), _in_watts(pv_w)


def _for_rest_of_slot(inputs: PlanInputs, target_w: float | None) -> float | None:
    """The plan counts cars from now on only, but the quarter-hour also holds what they have drawn."""
    now = inputs.snapshot.now
    cars_w = sum(charger.reading.power_w or 0.0 for charger in inputs.chargers)
    return (
        None
        if target_w is None
        else _within(target_w - cars_w * ((now - quarter_start(now)) / QUARTER_HOUR), _MOST_W)
    )


def _for_cars_w(inputs: PlanInputs, limit_w: float | None, is_stop: bool) -> float | None:
    """A stop holds even in the sun, and a battery of higher priority keeps its part of a limit."""
    if limit_w is None or is_stop:
        return limit_w
    first = (b for b in inputs.batteries if b.part and b.settings.priority > inputs.cars_priority)
    kept_w = sum(battery.settings.max_charge_w for battery in first)
    return max(0.0, limit_w - kept_w) if kept_w else None


def _beside_free_loads_w(inputs: PlanInputs, limit_w: float) -> float:
    """Loads that run when they like keep their part of a limit, unless the cars come first."""
    priority = inputs.cars_priority
    for load in (load for load in inputs.site.relays.loads.values() if not load.daily_kwh):
        fixed_w, steps_w = power_steps_w(load)
        fitting_w = [step_w for step_w in steps_w if step_w <= limit_w and load.priority >= priority]
        limit_w -= (max if load.priority > priority else min)(fitting_w, default=fixed_w)
    for limited in (each for each in inputs.site.limited_loads.values() if each.priority >= priority):
        limit_w -= min(limited.rated_w, math.inf if limited.priority > priority else ONE_DEVICE_MINIMUM_W)
    return max(0.0, limit_w)


def _loads(inputs: PlanInputs) -> tuple[LoadJob, ...]:
    planned = [(name, load) for name, load in inputs.site.relays.loads.items() if load.daily_kwh]
    return tuple(_load(inputs, name, load) for name, load in planned[:MOST_LOADS])


def _load(inputs: PlanInputs, name: str, load: LoadSettings) -> LoadJob:
    """As it stood when the quarter-hour began, since the plan books all of that."""
    run, now = inputs.estimate.runs[name], inputs.snapshot.now
    into_slot_s = (now - quarter_start(now)).total_seconds()
    in_slot_wh = load.rated_w * min(run.for_s, into_slot_s) / 3600 if run.is_on else 0.0
    return LoadJob(
        name=name,
        power_w=max(1.0, load.rated_w),
        phases=load.phases,
        energy_kwh_per_day=load.daily_kwh,
        energy_today_kwh=None if run.today_wh is None else max(0.0, run.today_wh - in_slot_wh) / 1000,
        max_pause_minutes=load.longest_pause_s / 60,
        min_run_minutes=load.min_run_s / 60,
        running=bool(run.is_on),
        since_minutes=min(1e6, round(max(0.0, run.for_s - into_slot_s) / 60)),
    )


def _battery(inputs: PlanInputs) -> BatteryJob | None:
    """All that can be steered, as one."""
    steered = [battery for battery in inputs.batteries if battery.part]
    if not steered or inputs.snapshot.meter is None:
        return None
    each = [battery.settings for battery in steered]
    capacity_kwh = min(1e4, sum(settings.capacity_wh for settings in each) / 1000)
    stored = min(1.0, sum(b.part * max(0.0, b.reading.soc_percent or 0.0) for b in steered) / 100)
    reserve = min(1.0, sum(b.part * b.settings.reserve_percent for b in steered) / 100)
    efficiency = max(0.1, math.sqrt(min(settings.efficiency for settings in each)))
    return BatteryJob(
        capacity_kwh=capacity_kwh,
        stored_kwh=capacity_kwh * stored,
        reserve_kwh=capacity_kwh * reserve,
        final_kwh=capacity_kwh * reserve,
        # Each takes its part of the power, so the weakest sets the pace.
        max_charge_w=min(b.settings.max_charge_w / b.part for b in steered),
        max_discharge_w=min(b.settings.max_discharge_w / b.part for b in steered),
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        wear_eur_per_kwh=max(settings.wear_eur_per_kwh for settings in each),
        to_cars=all(settings.may_feed_cars for settings in each),
    )


def _within(value: float, most: float) -> float:
    return max(-most, min(most, value))


def _in_watts(values: list[float]) -> tuple[float, ...]:
    return tuple(round(max(0.0, min(_MOST_W, watts))) for watts in values)
