"""What a charge will cost, and what it saves against charging at once."""

from datetime import datetime

from clscore.times import QUARTER_HOUR
from steuerbox.control.schedule import CarSchedule, Schedule
from steuerbox.model.charge_requests import Mode
from steuerbox.model.prices import PriceCurve
from steuerbox.model.sessions import ChargingSession, UncontrolledCharge


def planned_cost_eur(car: CarSchedule, schedule: Schedule, prices: PriceCurve, now: datetime) -> float:
    """Of the energy still to come. Own PV costs what feeding it in would earn."""
    cost_eur = 0.0
    for planned in car.slots:
        slot = schedule.slot_at(planned.start) or 0
        own = min(1.0, schedule.surplus_w(slot) / (schedule.cars_w(slot) or 1))
        eur_per_kwh = own * prices.feed_in(planned.start) + (1 - own) * prices.estimate(planned.start)
        cost_eur += car.still_due_wh(planned, now) / 1000 * eur_per_kwh
    return cost_eur


def saving_eur(charge: ChargingSession, prices: PriceCurve) -> float | None:
    """For the energy charged so far. None where there is nothing to compare."""
    if charge.at_once is None or charge.cost_eur is None or not _may_wait(charge):
        return None
    at_once_eur = charge.at_once.cost_eur(charge.energy_wh, prices)
    return None if at_once_eur is None else at_once_eur - charge.cost_eur


def expected_saving_eur(
    car: CarSchedule, charge: ChargingSession, schedule: Schedule, prices: PriceCurve, now: datetime
) -> float | None:
    """Once the plan has run."""
    if charge.at_once is None or charge.cost_eur is None or not _may_wait(charge):
        return None
    energy_wh = charge.energy_wh + sum(car.still_due_wh(slot, now) for slot in car.slots)
    if (at_once_eur := charge.at_once.cost_eur(energy_wh, prices)) is None:
        return None
    at_once_eur -= _coming_sun_eur(charge.at_once, energy_wh, schedule, prices, now)
    return at_once_eur - charge.cost_eur - planned_cost_eur(car, schedule, prices, now)


def _may_wait(charge: ChargingSession) -> bool:
    return charge.wish.mode is not Mode.FAST and charge.target_wh is not None


def _coming_sun_eur(
    at_once: UncontrolledCharge, energy_wh: float, schedule: Schedule, prices: PriceCurve, now: datetime
) -> float:
    job, end, saved_eur = schedule.request.job, at_once.ends(energy_wh), 0.0
    for slot in (slot for slot in range(job.slot_count) if schedule.surplus_w(slot)):
        start = job.slot_start(slot)
        hours = max(0.0, (min(end, start + QUARTER_HOUR) - max(now, start)).total_seconds() / 3600)
        kwh = min(at_once.power_w, schedule.surplus_w(slot)) * hours / 1000
        saved_eur += kwh * (prices.estimate(start) - prices.feed_in(start))
    return saved_eur
