"""Narrows what the devices want to what fuse, grid and peak cap allow, and names the limit that wins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from steuerbox.control.allocation.headroom import Headroom
from steuerbox.control.allocation.sharing import Draw, PowerRequest, rounded_down, share
from steuerbox.model.phases import NOTHING, PhasePower, total
from steuerbox.model.reasons import DeviceKey, Reason

TURN_S = 900.0
# A plan that was made under a limit comes within this of it, and the limit is then the better explanation.
_SAME_A = 0.02
_TINY = 1e-6


class Precedence(IntEnum):
    """Who comes first among devices of equal priority."""

    BATTERY = 0
    EAGER_CAR = 1
    PLANNED_CAR = 2
    """The plan has left the others their part, and this one needs its own to be ready in time."""
    LOAD = 3


@dataclass(frozen=True)
class Consumer:
    claim: PowerRequest[DeviceKey]
    held: PhasePower
    """What it may be drawing now."""
    fixed: PhasePower = NOTHING
    """What the box cannot take from it. `claim` and `held` come on top."""
    is_deaf: bool = False
    """It does not follow. It is still told what would be its share, in case it hears."""
    rest_s: float = 0.0
    """How long it stays off after the household has pushed it out."""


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
    usages: Mapping[DeviceKey, LastGrant]
    left: PhasePower


def allot(
    takers: Sequence[Consumer], room: Headroom, usages: Mapping[DeviceKey, LastGrant], now_s: float
) -> Allotment:
    usages = {taker.claim.name: usages.get(taker.claim.name, LastGrant()) for taker in takers}
    takers = sorted(takers, key=lambda taker: _place_in_line(usages[taker.claim.name], now_s))
    resting = {
        key: usage.rests_for
        for key, usage in usages.items()
        if usage.grid_w == room.grid_w and now_s < usage.rests_until_s
    }
    wanting = [taker for taker in takers if taker.claim.want_w > 0 and taker.claim.name not in resting]
    open_room = room.load.plus(total(taker.fixed for taker in takers), -1)
    followers = [taker.claim for taker in wanting if not taker.is_deaf]
    draws, left = share(followers, open_room.plus(total(t.held for t in takers if t.is_deaf), -1))
    if len(followers) < len(wanting):
        if_all_heard, _ = share([taker.claim for taker in wanting], open_room)
        deaf = {taker.claim.name for taker in wanting if taker.is_deaf}
        draws |= {key: draw for key, draw in if_all_heard.items() if key in deaf}
    served = {claim.rank for claim in followers if claim.name in draws}
    grants = {
        taker.claim.name: _explained(taker.claim, draws.get(taker.claim.name), left, room, served)
        for taker in takers
    }
    grants |= {key: Grant(None, reason) for key, reason in resting.items()}
    free = open_room.plus(total(taker.held for taker in takers), -1).plus(room.unshown, -1)
    for taker in sorted(wanting, key=lambda taker: taker.claim.rank, reverse=True):
        grants[taker.claim.name], free = _once_free(taker, grants[taker.claim.name], free, room)
    noted = {t.claim.name: _noted(t, usages[t.claim.name], grants[t.claim.name], room, now_s) for t in takers}
    return Allotment(grants, noted, left)


def _place_in_line(usage: LastGrant, now_s: float) -> tuple[int, float]:
    """A device keeps its place for a turn, and then lets those go first that have waited longest."""
    if not usage.told.power_w:
        return 1, usage.since_s
    return (0, usage.since_s) if now_s - usage.since_s < TURN_S else (2, -usage.since_s)


def _explained(
    claim: PowerRequest[DeviceKey],
    draw: Draw | None,
    left: PhasePower,
    room: Headroom,
    served: set[tuple[int, ...]],
) -> Grant:
    if claim.want_w <= 0:
        return Grant(None)
    if draw is None and claim.rank in served:
        return Grant(None, Reason.TURN)
    widest = claim.ways[-1]
    unit = widest.unit if draw else claim.ways[0].unit
    is_short = draw is None or draw.power_w < min(claim.want_w, widest.most_a * unit.power_w) - 1
    return _limited(draw, left, unit, room) if is_short or left.holds(unit) < _SAME_A else Grant(draw)


def _limited(draw: Draw | None, left: PhasePower, unit: PhasePower, room: Headroom) -> Grant:
    if room.load.power_w <= 0 or left.power_w / unit.power_w <= left.holds(unit) + _TINY:
        return Grant(draw, room.power_reason, room.until)
    return Grant(draw, Reason.FUSE)


def _once_free(taker: Consumer, grant: Grant, free: PhasePower, room: Headroom) -> tuple[Grant, PhasePower]:
    """A device gets more only when the others have confirmed that they take less."""
    if grant.draw is None:
        return grant, free
    granted, reach = grant.draw, taker.held.plus(free.at_least(PhasePower()))
    if reach.holds(granted.way.unit) < granted.current_a - _TINY:
        draw = None
        for way in taker.claim.ways[: taker.claim.ways.index(granted.way) + 1]:
            current_a = min(reach.holds(way.unit) + _TINY, way.current_a(granted.power_w))
            if current_a >= way.least_a:
                draw = Draw(way, rounded_down(way, current_a))
        grant = _limited(draw, reach, granted.way.unit, room)
    more = grant.draw.load.plus(taker.held, -1).at_least(PhasePower()) if grant.draw else PhasePower()
    return grant, free.plus(more, -1)


def _noted(taker: Consumer, usage: LastGrant, grant: Grant, room: Headroom, now_s: float) -> LastGrant:
    told = grant.draw.load if grant.draw else PhasePower()
    is_same_limit = usage.grid_w == room.grid_w
    if bool(told.power_w) == bool(usage.told.power_w):
        return (
            replace(usage, told=told) if is_same_limit else LastGrant(told, usage.since_s, grid_w=room.grid_w)
        )
    if not told.power_w and grant.reason is not None and room.is_measured and is_same_limit:
        return LastGrant(told, now_s, now_s + taker.rest_s, grant.reason, room.grid_w)
    return LastGrant(told, now_s, grid_w=room.grid_w)
