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
    option: PhaseOption
    current_a: float

    @property
    def load(self) -> PhasePower:
        return PhasePower().plus(self.option.unit, self.current_a)

    @property
    def power_w(self) -> float:
        return self.current_a * self.option.unit.power_w


@dataclass(frozen=True)
class PowerRequest(Generic[K]):
    name: K
    rank: tuple[int, ...]
    """A higher rank gets all that it needs before a lower one gets anything."""
    options: tuple[PhaseOption, ...]
    """One, or a narrow and a wide one: one phase and three, or a load dimmed and free."""
    need_w: float
    want_w: float
    """Beyond its need it gets only what no other device needs."""
    is_wide: bool = True
    """It is on the last of its ways now."""


def share(requests: Sequence[PowerRequest[K]], headroom: PhasePower) -> tuple[dict[K, Draw], PhasePower]:
    """What each claim that fits is granted, and what is left.

    Within a rank, as many as possible get their minimum, in the order given; then all get equal currents.
    """
    draws: dict[K, Draw] = {}
    ordered = sorted(requests, key=lambda request: request.rank, reverse=True)
    ranks = [list(rank) for _, rank in groupby(ordered, key=lambda request: request.rank)]
    for rank in ranks:
        for request in rank:
            headroom = _admit(request, draws, headroom)
        for request in sorted(rank, key=lambda request: not request.is_wide):
            headroom = _widen(request, request.need_w, draws, headroom)
        headroom = _fill({request.name: request.need_w for request in rank}, draws, headroom)
    for rank in ranks:
        for request in rank:
            headroom = _widen(request, request.want_w, draws, headroom)
        headroom = _fill({request.name: request.want_w for request in rank}, draws, headroom)
    return {
        name: Draw(option, rounded_down(option, current_a)) for name, (option, current_a) in draws.items()
    }, headroom


def rounded_down(option: PhaseOption, current_a: float) -> float:
    return max(option.least_a, math.floor(current_a * 1000 + 1e-6) / 1000)


def _admit(request: PowerRequest[K], draws: dict[K, Draw], headroom: PhasePower) -> PhasePower:
    option = request.options[0]
    if option.least_a > min(option.most_a, max(0.0, headroom.holds(option.unit))) + _TINY:
        return headroom
    draws[request.name] = Draw(option, option.least_a)
    return headroom.plus(option.unit, -option.least_a)


def _widen(request: PowerRequest[K], goal_w: float, draws: dict[K, Draw], headroom: PhasePower) -> PhasePower:
    wide, draw = request.options[-1], draws.get(request.name)
    if draw is None or draw.option is wide:
        return headroom
    freed = headroom.plus(draw.load)
    goal_a = min(wide.most_a, goal_w / wide.unit.power_w)
    enough_a = wide.least_a if request.is_wide else min(goal_a, wide.least_a + _SWITCH_UP_MARGIN_A)
    if min(goal_a, freed.holds(wide.unit)) + _TINY < max(wide.least_a, enough_a):
        return headroom
    draws[request.name] = Draw(wide, wide.least_a)
    return freed.plus(wide.unit, -wide.least_a)


def _fill(goals_w: Mapping[K, float], draws: dict[K, Draw], headroom: PhasePower) -> PhasePower:
    """Raises the lowest currents together, until each has its goal or something that it draws on is full."""
    goals_a = {
        name: draws[name].option.current_a(goal_w) for name, goal_w in goals_w.items() if name in draws
    }
    while goals_a := {
        name: goal_a
        for name, goal_a in goals_a.items()
        if min(goal_a - draws[name].current_a, headroom.holds(draws[name].option.unit)) > _TINY
    }:
        level_a = min(draws[name].current_a for name in goals_a)
        lowest = {name for name in goals_a if draws[name].current_a <= level_a + _TINY}
        next_a = min(goals_a[name] if name in lowest else draws[name].current_a for name in goals_a)
        together = total(draws[name].option.unit for name in lowest)
        step_a = min(next_a - level_a, headroom.holds(together))
        headroom = headroom.plus(together, -step_a)
        for name in lowest:
            draws[name] = Draw(draws[name].option, draws[name].current_a + step_a)
    return headroom
