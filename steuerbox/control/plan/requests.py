"""The step that asks for a new plan when the last one is out of date."""

import math
from datetime import datetime, timedelta

from clscore.messages.flexibility import slot_of
from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.control.plan.inputs import PlanInputs
from steuerbox.control.plan.job import car_job, site_job
from steuerbox.control.schedule import CarBasis, PlanBasis, PlanRequest, Schedule
from steuerbox.model.charge_requests import Mode

_DRIFT_WH = 250.0
_SURPRISE_W = 1000.0
_RETRY_AFTER = timedelta(minutes=1)
_CALM_FOR = timedelta(minutes=5)


def request_plan(inputs: PlanInputs, last: Schedule | None) -> PlanRequest | None:
    """None while the last plan is still good, or nothing needs one."""
    snapshot, now = inputs.snapshot, inputs.snapshot.now
    if not (inputs.sessions or inputs.is_whole_site or (last and last.request.charges)):
        return None
    basis = _basis(inputs)
    if last is not None and last.request.basis == basis and not _has_drifted(inputs, last):
        return None
    cars = tuple(car_job(inputs, charger, charge) for charger, charge in inputs.sessions)
    ends = [now + inputs.horizon, *(car.departure for car in cars)]
    start = quarter_start(now)
    starts = [start + n * QUARTER_HOUR for n in range(math.ceil((max(ends) - start) / QUARTER_HOUR))]
    targets_w = tuple(_target_w(inputs, when) for when in starts)
    limits_w = tuple(inputs.grid.lowest_w(max(when, now), when + QUARTER_HOUR) for when in starts)
    return PlanRequest(
        job=site_job(inputs, cars, starts, limits_w, targets_w),
        at=now,
        charges={charger.name: charge for charger, charge in inputs.sessions},
        basis=basis,
        has_prices=inputs.has_prices,
        absent=frozenset(c.name for c, _ in inputs.sessions if c.is_unresponsive or not c.point.plugged),
        limits_w=limits_w,
        targets_w=targets_w,
        market_issued_at=snapshot.market.issued_at if snapshot.market else None,
        net_w=lately.watts if (lately := inputs.estimate.history.lately) else None,
    )


def _basis(inputs: PlanInputs) -> PlanBasis:
    snapshot, now = inputs.snapshot, inputs.snapshot.now
    cars = [
        CarBasis(
            session_id=session.id,
            is_overdue=session.is_overdue(now),
            plugged=charger.point.plugged,
            is_unresponsive=charger.is_unresponsive,
            phases=charger.expected_phases,
            max_a=charger.expected_a,
            can_switch=charger.can_switch,
        )
        for charger, session in inputs.sessions
    ]
    return PlanBasis(
        cars=cars,
        battery_parts=[battery.part for battery in inputs.batteries],
        grid=inputs.grid,
        quarter=quarter_start(now) if inputs.is_whole_site else None,
        prices=snapshot.prices,
        has_prices=inputs.has_prices,
        market=snapshot.market,
        pv_forecast=snapshot.pv_forecast,
    )


def _has_drifted(inputs: PlanInputs, last: Schedule) -> bool:
    now = inputs.snapshot.now
    age = now - last.request.at
    # A clock that was set back makes the age negative.
    if timedelta(0) <= age < _RETRY_AFTER:
        return False
    if last.fallback is not None or age < timedelta(0):
        return True
    drifts_wh: dict[str, list[float]] = {mode: [] for mode in Mode}
    for charger, charge in inputs.sessions:
        car = last.cars[charger.name]
        drifts_wh[car.job.mode].append(car.drift_wh(charge, now))
    # Fast cars share evenly, whichever the plan has put first.
    timed_wh = [*drifts_wh[Mode.COST], sum(drifts_wh[Mode.FAST])]
    if min(timed_wh) < -_DRIFT_WH:
        return True
    if inputs.is_whole_site and age < _CALM_FOR:
        return False
    lately, assumed_w = inputs.estimate.history.lately, last.request.net_w
    is_surprised = lately and assumed_w is not None and abs(lately.watts - assumed_w) > _SURPRISE_W
    return bool(is_surprised) or max(timed_wh) > _DRIFT_WH


def _target_w(inputs: PlanInputs, when: datetime) -> float | None:
    market = inputs.snapshot.market
    slot = slot_of(market.start, len(market.target_w), when) if market else None
    return None if market is None or slot is None else market.target_w[slot]
