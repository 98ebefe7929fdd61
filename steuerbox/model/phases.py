"""Power as the limits see it: amperes on each phase for the fuse, and watts in all for the grid."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from steuerbox.config.devices import VOLTS


class PhasePower(NamedTuple):
    """Amperes on each phase and watts in all: what is drawn, or what is left."""

    l1_a: float = 0.0
    l2_a: float = 0.0
    l3_a: float = 0.0
    power_w: float = 0.0

    def plus(self, other: "PhasePower", times: float = 1.0) -> "PhasePower":
        return PhasePower(
            self[0] + times * other[0],
            self[1] + times * other[1],
            self[2] + times * other[2],
            self[3] + times * other[3],
        )

    def at_least(self, other: "PhasePower") -> "PhasePower":
        return PhasePower(*map(max, self, other))

    def holds(self, unit: "PhasePower") -> float:
        """How many times `unit` fits in."""
        return min(left / used for left, used in zip(self, unit, strict=True) if used)


NOTHING = PhasePower()
UNLIMITED = PhasePower(math.inf, math.inf, math.inf, math.inf)


def one_ampere(grid_phases: Sequence[int]) -> PhasePower:
    return PhasePower(0 in grid_phases, 1 in grid_phases, 2 in grid_phases, len(grid_phases) * VOLTS)


def total(loads: Iterable[PhasePower]) -> PhasePower:
    return PhasePower(*map(sum, zip(*loads, strict=True)))
