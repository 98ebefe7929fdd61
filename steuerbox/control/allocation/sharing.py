"""Shares the fuse's three phases and a limit in watts among devices that cannot take less than a minimum."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar

from steuerbox.model.phases import PhasePower, total

_TINY = 1e-7
# A car goes from one phase to three only with this much to spare, so that it does not go straight back.
_SWITCH_UP_MARGIN_A = 1.0

K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True)
class PhaseOption:
    """One way in which a device can draw."""

    unit: PhasePower
    """What one ampere takes."""
    least_a: float
    most_a: float

    def current_a(self, power_w: float) -> float:
        return max(self.least_a, min(self.most_a, power_w / self.unit.power_w))


class Draw(NamedTuple):
    way: PhaseOption
    current_a: float

    @property
    def load(self) -> PhasePower:
        return PhasePower().plus(self.way.unit, self.current_a)

    @property
    def power_w(self) -> float:
        return self.current_a * self.way.unit.power_w


@dataclass(frozen=True)
class PowerRequest(Generic[K]):
    name: K
    rank: tuple[int, ...]
    """A higher rank gets all that it needs before a lower one gets anything."""
    ways: tuple[PhaseOption, ...]
    """One, or a narrow and a wide one: one phase and three, or a load dimmed and free."""
    need_w: float
    want_w: float
    """Beyond its need it gets only what no other device needs."""
    is_wide: bool = True
    """It is on the last of its ways now."""


def share(claims: Sequence[PowerRequest[K]], room: PhasePower) -> tuple[dict[K, Draw], PhasePower]:
    """What each claim that fits is granted, and what is left.

    Within a rank, as many as possible get their minimum, in the order given; then all get equal currents.
    """
    draws: dict[K, Draw] = {}
    ordered = sorted(claims, key=lambda claim: claim.rank, reverse=True)
    ranks = [list(rank) for _, rank in groupby(ordered, key=lambda claim: claim.rank)]
    for rank in ranks:
        for claim in rank:
            room = _admit(claim, draws, room)
        for claim in sorted(rank, key=lambda claim: not claim.is_wide):
            room = _widen(claim, claim.need_w, draws, room)
        room = _fill({claim.name: claim.need_w for claim in rank}, draws, room)
    for rank in ranks:
        for claim in rank:
            room = _widen(claim, claim.want_w, draws, room)
        room = _fill({claim.name: claim.want_w for claim in rank}, draws, room)
    return {name: Draw(way, rounded_down(way, current_a)) for name, (way, current_a) in draws.items()}, room


def rounded_down(way: PhaseOption, current_a: float) -> float:
    return max(way.least_a, math.floor(current_a * 1000 + 1e-6) / 1000)


def _admit(claim: PowerRequest[K], draws: dict[K, Draw], room: PhasePower) -> PhasePower:
    way = claim.ways[0]
    if way.least_a > min(way.most_a, max(0.0, room.holds(way.unit))) + _TINY:
        return room
    draws[claim.name] = Draw(way, way.least_a)
    return room.plus(way.unit, -way.least_a)


def _widen(claim: PowerRequest[K], goal_w: float, draws: dict[K, Draw], room: PhasePower) -> PhasePower:
    wide, draw = claim.ways[-1], draws.get(claim.name)
    if draw is None or draw.way is wide:
        return room
    freed = room.plus(draw.load)
    goal_a = min(wide.most_a, goal_w / wide.unit.power_w)
    enough_a = wide.least_a if claim.is_wide else min(goal_a, wide.least_a + _SWITCH_UP_MARGIN_A)
    if min(goal_a, freed.holds(wide.unit)) + _TINY < max(wide.least_a, enough_a):
        return room
    draws[claim.name] = Draw(wide, wide.least_a)
    return freed.plus(wide.unit, -wide.least_a)


def _fill(goals_w: Mapping[K, float], draws: dict[K, Draw], room: PhasePower) -> PhasePower:
    """Raises the lowest currents together, until each has its goal or something that it draws on is full."""
    goals_a = {name: draws[name].way.current_a(goal_w) for name, goal_w in goals_w.items() if name in draws}
    while goals_a := {
        name: goal_a
        for name, goal_a in goals_a.items()
        if min(goal_a - draws[name].current_a, room.holds(draws[name].way.unit)) > _TINY
    }:
        level_a = min(draws[name].current_a for name in goals_a)
        lowest = {name for name in goals_a if draws[name].current_a <= level_a + _TINY}
        next_a = min(goals_a[name] if name in lowest else draws[name].current_a for name in goals_a)
        together = total(draws[name].way.unit for name in lowest)
        step_a = min(next_a - level_a, room.holds(together))
        room = room.plus(together, -step_a)
        for name in lowest:
            draws[name] = Draw(draws[name].way, draws[name].current_a + step_a)
    return room
