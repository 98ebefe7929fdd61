"""Whether a request can be met, and by which boxes."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from clscore.times import QUARTER_HOUR
from emt_backend.dispatch.pooling.offers import Book, Taken, cheapest_first, cover, longest_first
from emt_backend.dispatch.pooling.terms import Course, Dispatch, DispatchRequest, Metered, Seen, Share

# Half of the 5 % that delivery may be off; the rest is for what happens later.
TOLERANCE = 0.025
SLACK = 0.005
_HALVINGS = 10
_STEP_W = 100


@dataclass(frozen=True)
class Quote:
    available_w: float
    """The most that the offers give in every slot."""
    weakest_slot: int
    dispatch: Dispatch | None
    """For the request, or else for as much of it as can be met."""

    @property
    def is_acceptable(self) -> bool:
        dispatch = self.dispatch
        return dispatch is not None and (
            dispatch.request.partial or dispatch.accepted_w == dispatch.request.power_w
        )


def quote(
    request: DispatchRequest,
    free: Mapping[str, Seen],
    baselines_w: Mapping[str, tuple[int, ...]],
    now: datetime,
) -> Quote:
    cheapest = cheapest_first(request, free, now)
    longest = longest_first(cheapest)
    available_w, weakest = _most(request, longest)
    less_w = (min(available_w, request.power_w) * (1 - step / 25) // _STEP_W * _STEP_W for step in range(25))
    for power_w in filter(None, (request.power_w, *less_w)):
        for book in cheapest, longest:
            taken, missing_w = cover(request, book, [power_w] * request.slots, SLACK * power_w)
            if max(map(abs, missing_w)) <= TOLERANCE * power_w:
                expected_w = tuple(power_w - watts for watts in missing_w)
                shares = shares_of(request, taken, free, now, 0)
                course = Course(shares, (Metered(),) * request.slots, expected_w, now)
                return Quote(
                    max(available_w, power_w), weakest, Dispatch(request, power_w, course, baselines_w)
                )
    return Quote(available_w, weakest, None)


def _most(request: DispatchRequest, book: Book) -> tuple[float, int]:
    """The power, and the slot that holds it back."""
    offered_w = [0.0] * request.slots
    for slot in range(request.slots):
        reaching = (offer for first in range(slot + 1) for offer in book[first] if first + offer.slots > slot)
        offered_w[slot] = sum({offer.box_id: offer.power_w for offer in reaching}.values())
    low_w, high_w = 0.0, min(offered_w)
    weakest, power_w = offered_w.index(high_w), high_w
    for _ in range(_HALVINGS):
        missing_w = cover(request, book, [power_w] * request.slots, 0)[1]
        if max(missing_w) <= SLACK * power_w:
            low_w = power_w
        else:
            high_w, weakest = power_w, missing_w.index(max(missing_w))
        if low_w == high_w:
            break
        power_w = (low_w + high_w) / 2
    return low_w // _STEP_W * _STEP_W, weakest


def shares_of(
    request: DispatchRequest, taken: Mapping[str, Taken], sites: Mapping[str, Seen], now: datetime, turn: int
) -> dict[str, Share]:
    """Each box in turn is held to its plan a quarter-hour longer, so that they do not catch up at once."""
    stages, ahead = request.stagger // QUARTER_HOUR + 1, -request.slot_at(now) - 1
    shares = {}
    for place, box_id in enumerate(sorted(taken, key=lambda box_id: -sum(taken[box_id].moved_w)), turn):
        held, planned_w = place % stages, sites[box_id].planned_w
        before_w = tuple(planned_w(request.slot_start(slot)) for slot in range(-min(held, ahead), 0))
        after_w = tuple(planned_w(request.until + slot * QUARTER_HOUR) for slot in range(held))
        shares[box_id] = Share(*taken[box_id], now, now, before_w, after_w)
    return shares


def baselines_of(request: DispatchRequest, sites: Mapping[str, Seen]) -> dict[str, tuple[int, ...]]:
    starts = [request.slot_start(slot) for slot in range(request.slots)]
    plans_w = {box_id: tuple(map(seen.planned_w, starts)) for box_id, seen in sites.items()}
    return {box_id: plan_w for box_id, plan_w in plans_w.items() if any(plan_w)}
