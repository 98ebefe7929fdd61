"""Covers a need in each slot from the boxes' offers.

An offer holds only if it is the only one taken, so a box gives one. It may give it for a shorter time.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from clscore.messages.flexibility import slot_of
from emt_backend.dispatch.pooling.terms import DispatchRequest, Seen

# A car cannot draw between nothing and 6 A on three phases, so a part of an offer must leave it that.
_LEAST_RUNNING_W = 4200


class Offer(NamedTuple):
    eur_per_mwh: int
    box_id: str
    power_w: int
    slots: int


class Taken(NamedTuple):
    moved_w: tuple[int, ...]
    eur_per_mwh: int


Book = list[list[Offer]]
"""For each slot the offers that begin in it, in the order in which they are to be taken."""


def cheapest_first(request: DispatchRequest, sites: Mapping[str, Seen], now: datetime) -> Book:
    book: Book = [[] for _ in range(request.slots)]
    starts = [(slot, request.slot_start(slot)) for slot in range(max(0, request.slot_at(now)), request.slots)]
    dearest = request.max_eur_per_mwh
    for box_id, seen in sites.items():
        offers = seen.report.up if request.direction == "up" else seen.report.down
        for slot, start in starts if seen.is_current else ():
            index = slot_of(seen.report.start, len(offers.power_w), start)
            if index is None or not (offers.power_w[index] and offers.slots[index]):
                continue
            if dearest is None or offers.eur_per_mwh[index] <= dearest:
                slots = min(offers.slots[index], request.slots - slot)
                book[slot].append(Offer(offers.eur_per_mwh[index], box_id, offers.power_w[index], slots))
    return [sorted(offers) for offers in book]


def longest_first(book: Book) -> Book:
    """Reaches further, since no box is used up by a short offer while a long one is left."""
    return [sorted(offers, key=lambda offer: -offer.slots) for offers in book]


def cover(
    request: DispatchRequest, book: Book, needed_w: Sequence[float], slack_w: float
) -> tuple[dict[str, Taken], list[float]]:
    """What each box gives, and what is then still missing in each slot. Less than `slack_w` is left open."""
    taken: dict[str, Taken] = {}
    missing_w = list(needed_w)

    def take(offer: Offer, first: int, power_w: int) -> None:
        end = first + 1
        while end < first + offer.slots and missing_w[end] >= power_w - max(
            slack_w, power_w - missing_w[first]
        ):
            end += 1
        moved_w = tuple(power_w * (first <= slot < end) for slot in range(len(missing_w)))
        taken[offer.box_id] = Taken(moved_w, offer.eur_per_mwh)
        for slot in range(first, end):
            missing_w[slot] -= power_w

    for slot, offers in enumerate(book):
        too_large: Offer | None = None
        for offer in offers:
            if missing_w[slot] <= slack_w:
                break
            if offer.box_id in taken:
                continue
            if offer.power_w <= missing_w[slot] + slack_w:
                take(offer, slot, offer.power_w)
            elif _can_give(request, offer, missing_w[slot]):
                take(offer, slot, round(missing_w[slot]))
            elif too_large is None or offer.power_w < too_large.power_w:
                too_large = offer
        if too_large and missing_w[slot] > slack_w:
            least_w = too_large.power_w if request.direction == "down" else _LEAST_RUNNING_W
            if (least_w := min(least_w, too_large.power_w)) < 2 * missing_w[slot]:
                take(too_large, slot, least_w)
    return taken, missing_w


def _can_give(request: DispatchRequest, offer: Offer, part_w: float) -> bool:
    return (part_w if request.direction == "up" else offer.power_w - part_w) >= _LEAST_RUNNING_W
