"""Turns a plan into what the box offers a market: only what its cycle would really deliver."""

from collections.abc import Sequence

from clscore.messages.flexibility import Flexibility, Offers
from steuerbox.control.schedule import Schedule
from steuerbox.planning.flexibility import Change, flexibility

_SLOTS = 96
_STEP_W = 10


def offers_of(schedule: Schedule) -> Flexibility:
    """It takes a while; call it outside the cycle."""
    request, plan = schedule.request, schedule.plan
    job, count = request.job, min(_SLOTS, request.job.slot_count)
    ups: list[Change | None] = [None] * count
    downs = list(ups)
    if schedule.steers and (job.cars or job.battery):
        # A car that is not there, or does not follow, cannot be moved.
        cars = tuple(
            car.model_copy(update={"mode": "fast"}) if car.name in request.absent else car for car in job.cars
        )
        for slot, offer in enumerate(flexibility(job.model_copy(update={"cars": cars}), plan, count)):
            if offer.start >= request.at:
                ups[slot], downs[slot] = offer.up, offer.down
    return Flexibility(
        at=request.at,
        start=job.start,
        planned_w=[round(watts) for watts in plan.grid_w[:count]],
        up=_offers(ups),
        down=_offers(downs),
        schedule_issued_at=request.market_issued_at if schedule.steers else None,
    )


def _offers(changes: Sequence[Change | None]) -> Offers:
    return Offers(
        power_w=[int(change.power_w // _STEP_W * _STEP_W) if change else 0 for change in changes],
        slots=[change.minutes // 15 if change else 0 for change in changes],
        eur_per_mwh=[_eur_per_mwh(change) if change else 0 for change in changes],
    )


def _eur_per_mwh(change: Change) -> int:
    moved_mwh = change.power_w * change.minutes / 60 / 1e6
    return max(-(10**6), min(10**6, round(change.cost_eur / moved_mwh)))
