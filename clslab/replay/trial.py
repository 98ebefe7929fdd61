"""One request to a replayed plant, judged by what the cars drew, beside the same sites left alone."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from clscore.errors import Failure
from clscore.times import BERLIN, QUARTER_HOUR
from clslab.replay.charges import WEEK, Recorded, Stay
from clslab.replay.plant import Plant
from emt_backend.dispatch.pooling.terms import Dispatch, DispatchRequest

NOTICE = timedelta(minutes=50)
_AROUND = timedelta(hours=3)
_FAILING_AFTER = timedelta(minutes=20)


@dataclass(frozen=True)
class Trial:
    dispatch: Dispatch
    available_w: float
    failed: int
    delivered_w: list[float]
    """For each slot, against the baseline. It includes the boxes that the backend could not see."""
    caused_w: list[float]
    """For each slot, against the same sites without the request."""
    rebound_w: float
    """The most that they moved the other way, in a quarter-hour within three hours of the window."""
    cars: int
    missed_because_of_it: int
    extra_cost_eur: float | None
    """On the customers' bills. None if cars left early, which changes their energy."""

    @property
    def worst_error(self) -> float:
        return max(abs(watts / self.dispatch.accepted_w - 1) for watts in self.delivered_w)


def sites_around(charges: Sequence[Recorded], moment: datetime, count: int) -> dict[str, list[Stay]]:
    """Sites with one charge each, recorded in any week, whose car is there near this weekday and time."""
    wall = moment.astimezone(BERLIN).replace(tzinfo=None)
    found = []
    for charge in charges:
        stay = charge.moved((wall + _AROUND / 3 - charge.arrival) // WEEK)
        if stay.departure > moment - NOTICE:
            found.append(stay)
    if len(found) < count:
        raise Failure(f"only {len(found)} charges reach this time of the week, and {count} are needed")
    return {f"site-{n:04}": [stay] for n, stay in enumerate(random.Random(0).sample(found, count))}


def run_trial(plant: Plant, request: DispatchRequest, failing: float = 0.0) -> Trial | None:
    """None if nothing is on offer.

    Of the boxes first chosen, the part `failing` fails: by turns deaf, dropping out, and unplugged.
    """
    quoted = plant.accept(request)
    if (dispatch := quoted.dispatch) is None:
        return None
    chosen = sorted(dispatch.course.shares)
    failed = random.Random(0).sample(chosen, round(failing * len(chosen)))
    for name in failed[0::3]:
        plant.sites[name].is_deaf = True
        plant.sites[name].box.inputs.clear()
    dispatch = plant.steer(dispatch, request.start + _FAILING_AFTER)
    for name in failed[1::3]:
        plant.sites[name].drop_out()
    for name in failed[2::3]:
        plant.sites[name].unplug()
    dispatch = plant.steer(dispatch, request.until)

    names = sorted(dispatch.course.shares)
    alone = Plant({name: plant.stays[name] for name in names}, plant.market, plant.now)
    pairs = list(zip(plant.finish(names), alone.finish(names), strict=True))
    caused_w: dict[int, float] = defaultdict(float)
    around, window = _AROUND // QUARTER_HOUR, range(request.slots)
    delivered_w = [0.0] * request.slots
    for name in names:
        for slot in range(-around, request.slots + around):
            drawn_w = plant.sites[name].mean_w(request.slot_start(slot))
            caused_w[slot] += request.sign * (drawn_w - alone.sites[name].mean_w(request.slot_start(slot)))
            if slot in window:
                delivered_w[slot] += request.sign * (drawn_w - dispatch.baseline_w(name)[slot])
    return Trial(
        dispatch,
        quoted.available_w,
        len(failed),
        delivered_w,
        [caused_w[slot] for slot in window],
        max(-watts for slot, watts in caused_w.items() if slot not in window),
        len(pairs),
        sum(car.is_missed and car.missing_kwh > twin.missing_kwh + 0.01 for car, twin in pairs),
        None if failed[2::3] else sum(car.cost_eur - twin.cost_eur for car, twin in pairs),
    )
