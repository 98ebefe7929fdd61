"""Narrows what the devices want to what fuse, grid and peak cap allow, and names the limit that wins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from steuerbox.control.allocation.headroom import Headroom
from steuerbox.control.allocation.sharing import Draw, PowerRequest, rounded_down, share
from steuerbox.control.estimation.obedience import Obedience, tolerance_a
from steuerbox.model.phases import CIRCUITS, NOTHING, UNBALANCE, PhasePower, total
from steuerbox.model.reasons import DeviceKey, Reason

TURN_S = 900.0
# A plan that was made under a limit comes within this of it, and the limit is then the better explanation.
_SAME_A = 0.02
_TINY = 1e-6
_NOTICEABLE_W = 500.0


class Precedence(IntEnum):
    """Who comes first among devices of equal priority."""

    BATTERY = 0
    EAGER_CAR = 1
    PLANNED_CAR = 2
    """The plan has left the others their part, and this one needs its own to be ready in time."""
    LOAD = 3


@dataclass(frozen=True)
class Consumer:
    request: PowerRequest[DeviceKey]
    held: PhasePower
    """What it may be drawing now."""
    fixed: PhasePower = NOTHING
    """What the box cannot take from it. `request` and `held` come on top."""
    is_unresponsive: bool = False
    """It does not follow. It is still told what would be its share, in case it hears."""
    rest_s: float = 0.0
    """How long it stays off after the household has pushed it out."""

    def as_measured(self, obedience: Obedience) -> "Consumer":
        """It holds what it is measured at. If it has defied a limit, it gets all that it took, or nothing."""
        request, option = self.request, self.request.options[-1]
        measured, overdraw = obedience.above_limit(request.name), obedience.overdrawn.get(request.name)
        if overdraw is None and not measured:
            return self
        per_a = 1.0 if request.name.kind == "charger" else option.unit.power_w
        held = self.held.at_least(NOTHING.plus(option.unit, measured / per_a))
        if overdraw is None:
            return replace(self, held=held)
        least_a = max(option.least_a, overdraw.most / per_a)
        if least_a <= option.most_a + tolerance_a(option.most_a):
            least_a = max(option.least_a, min(least_a, option.most_a))
        request = replace(request, options=(replace(option, least_a=least_a),))
        return replace(self, request=request, held=held, is_unresponsive=self.is_unresponsive or measured > 0)


@dataclass(frozen=True)
class LastGrant:
    """What the last cycle has told a device."""

    told: PhasePower = NOTHING
    since_s: float = -math.inf
    """When it last went on or off."""
    rests_until_s: float = -math.inf
    rests_for: Reason | None = None
    grid_w: float | None = None
    """The grid's limit at that time. A new one neither begins a rest nor lets one go on."""
    lowered_at_s: float = -math.inf
    """When the fuse last made it give way."""


class Grant(NamedTuple):
    draw: Draw | None
    reason: Reason | None = None
    """None: it has all that it wants."""
    until: datetime | None = None

    @property
    def power_w(self) -> float:
        return self.draw.power_w if self.draw else 0.0


class Allotment(NamedTuple):
    grants: Mapping[DeviceKey, Grant]
    last_grants: Mapping[DeviceKey, LastGrant]
    left: PhasePower


def allot(
    consumers: Sequence[Consumer],
    headroom: Headroom,
    last_grants: Mapping[DeviceKey, LastGrant],
    now_s: float,
) -> Allotment:
    last_grants = {
        consumer.request.name: last_grants.get(consumer.request.name, LastGrant()) for consumer in consumers
    }
    consumers = sorted(
        consumers, key=lambda consumer: _place_in_line(last_grants[consumer.request.name], now_s)
    )
    resting = {
        key: last_grant.rests_for
        for key, last_grant in last_grants.items()
        if last_grant.grid_w == headroom.grid_w and now_s < last_grant.rests_until_s
    }
    wanting = [
        consumer
        for consumer in consumers
        if consumer.request.want_w > 0 and consumer.request.name not in resting
    ]
    open_headroom = headroom.load.plus(total(consumer.fixed for consumer in consumers), -1)
    followers = [consumer.request for consumer in wanting if not consumer.is_unresponsive]
    draws, left = share(
        followers, open_headroom.plus(total(t.held for t in consumers if t.is_unresponsive), -1)
    )
    if len(followers) < len(wanting):
        if_all_heard, _ = share([consumer.request for consumer in wanting], open_headroom)
        unresponsive = {consumer.request.name for consumer in wanting if consumer.is_unresponsive}
        draws |= {key: draw for key, draw in if_all_heard.items() if key in unresponsive}
    served = {request.rank for request in followers if request.name in draws}
    grants = {
        consumer.request.name: _explained(
            consumer.request, draws.get(consumer.request.name), left, headroom, served
        )
        for consumer in consumers
    }
    grants |= {key: Grant(None, reason) for key, reason in resting.items()}
    free = open_headroom.plus(total(consumer.held for consumer in consumers), -1).plus(headroom.unshown, -1)
    for consumer in sorted(wanting, key=lambda consumer: consumer.request.rank, reverse=True):
        grants[consumer.request.name], free = _once_free(
            consumer, grants[consumer.request.name], free, headroom
        )
    noted = {
        t.request.name: _noted(t, last_grants[t.request.name], grants[t.request.name], headroom, now_s)
        for t in consumers
    }
    return Allotment(grants, noted, left)


def _place_in_line(last_grant: LastGrant, now_s: float) -> tuple[int, float]:
    """A device keeps its place for a turn, and then lets those go first that have waited longest."""
    if not last_grant.told.power_w:
        return 1, last_grant.since_s
    return (0, last_grant.since_s) if now_s - last_grant.since_s < TURN_S else (2, -last_grant.since_s)


def _explained(
    request: PowerRequest[DeviceKey],
    draw: Draw | None,
    left: PhasePower,
    headroom: Headroom,
    served: set[tuple[int, ...]],
) -> Grant:
    if request.want_w <= 0:
        return Grant(None)
    if draw is None and request.rank in served:
        return Grant(None, Reason.TURN)
    widest = request.options[-1]
    unit = widest.unit if draw else request.options[0].unit
    is_short = draw is None or draw.power_w < min(request.want_w, widest.most_a * unit.power_w) - 1
    is_at_limit = draw is not None and draw.current_a < widest.most_a and left.holds(unit) < _SAME_A
    return _limited(draw, left, unit, headroom) if is_short or is_at_limit else Grant(draw)


def _limited(draw: Draw | None, left: PhasePower, unit: PhasePower, headroom: Headroom) -> Grant:
    fits = left.holds(unit) + _TINY
    if headroom.load.power_w <= 0 or left.power_w / unit.power_w <= fits:
        return Grant(draw, headroom.power_reason, headroom.until)
    line = next(at for at, used in enumerate(unit) if used and left[at] / used <= fits)
    return Grant(
        draw, Reason.FUSE if line < UNBALANCE else Reason.UNBALANCE if line < CIRCUITS else Reason.CIRCUIT
    )


def _once_free(
    consumer: Consumer, grant: Grant, free: PhasePower, headroom: Headroom
) -> tuple[Grant, PhasePower]:
    """A device gets more only when the others have confirmed that they take less."""
    if grant.draw is None:
        return grant, free
    granted, reach = grant.draw, consumer.held.plus(free.at_least(PhasePower()))
    if reach.holds(granted.option.unit) < granted.current_a - _TINY:
        draw = None
        for option in consumer.request.options[: consumer.request.options.index(granted.option) + 1]:
            current_a = min(reach.holds(option.unit) + _TINY, option.current_a(granted.power_w))
            if current_a >= option.least_a:
                draw = Draw(option, rounded_down(option, current_a))
        grant = _limited(draw, reach, granted.option.unit, headroom)
    more = grant.draw.load.plus(consumer.held, -1).at_least(PhasePower()) if grant.draw else PhasePower()
    return grant, free.plus(more, -1)


def _noted(
    consumer: Consumer, last_grant: LastGrant, grant: Grant, headroom: Headroom, now_s: float
) -> LastGrant:
    told = PhasePower(*grant.draw.load[:UNBALANCE]) if grant.draw else PhasePower()
    is_same_limit = last_grant.grid_w == headroom.grid_w
    gives_way = 0 < told.power_w < last_grant.told.power_w - _NOTICEABLE_W and grant.reason is Reason.FUSE
    if gives_way and headroom.is_measured:
        last_grant = replace(last_grant, lowered_at_s=now_s)
    if bool(told.power_w) == bool(last_grant.told.power_w):
        return (
            replace(last_grant, told=told)
            if is_same_limit
            else LastGrant(told, last_grant.since_s, grid_w=headroom.grid_w)
        )
    if not told.power_w and grant.reason is not None and headroom.is_measured and is_same_limit:
        return LastGrant(told, now_s, now_s + consumer.rest_s, grant.reason, headroom.grid_w)
    return LastGrant(told, now_s, grid_w=headroom.grid_w)
