"""Power as the limits see it: amperes on each phase for the fuse, and watts in all for the grid."""

import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Self

from steuerbox.config.devices import VOLTS

POWER, UNBALANCE, CIRCUITS = 3, 4, 7
"""Where each kind of line begins."""


class PhasePower(tuple[float, ...]):
    """Amperes on each phase and watts in all: what is drawn, or what is left.

    While power is shared, three more lines may follow for the unbalanced load, and three for each circuit.
    """

    __slots__ = ()

    def __new__(
        cls, l1_a: float = 0.0, l2_a: float = 0.0, l3_a: float = 0.0, power_w: float = 0.0, *more_a: float
    ) -> Self:
        return tuple.__new__(cls, (l1_a, l2_a, l3_a, power_w, *more_a))

    def __getnewargs__(self) -> tuple[float, ...]:
        return tuple(self)

    @property
    def power_w(self) -> float:
        return self[POWER]

    def plus(self, other: "PhasePower", times: float = 1.0) -> "PhasePower":
        return tuple.__new__(PhasePower, [a + times * b for a, b in zip_longest(self, other, fillvalue=0.0)])

    def at_least(self, other: "PhasePower") -> "PhasePower":
        return tuple.__new__(PhasePower, map(max, zip_longest(self, other, fillvalue=0.0)))

    def holds(self, unit: "PhasePower") -> float:
        """How many times `unit` fits in."""
        return min(left / used for left, used in zip(self, unit, strict=True) if used)


NOTHING = PhasePower()


def only_watts(power_w: float) -> PhasePower:
    return PhasePower(math.inf, math.inf, math.inf, power_w)


def one_ampere(grid_phases: Sequence[int]) -> PhasePower:
    return PhasePower(0 in grid_phases, 1 in grid_phases, 2 in grid_phases, len(grid_phases) * VOLTS)


def total(loads: Iterable[PhasePower]) -> PhasePower:
    return PhasePower(*map(sum, zip_longest(*loads, fillvalue=0.0)))
