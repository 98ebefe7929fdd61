"""What one device is to keep to in one direction, and what has become of that."""

import math
from dataclasses import dataclass
from enum import Enum

from steuerbox.devices.eebus.descriptor import LONGEST_FAILSAFE_S, SHORTEST_FAILSAFE_S
from steuerbox.devices.eebus.guard import LPC, LPP

_MOST_W = 1e9


class Direction(Enum):
    CONSUMPTION = (LPC, "consume", "Consumption")
    PRODUCTION = (LPP, "produce", "Production")

    def __init__(self, use_case: str, limit_direction: str, noun: str) -> None:
        self.use_case = use_case
        self.limit_direction = limit_direction
        self.noun = noun


@dataclass(frozen=True)
class LimitOrder:
    """Powers are magnitudes. Some devices take any value at all, so it is checked here."""

    limit_w: float | None
    failsafe_w: float
    failsafe_s: int
    ends_s: float | None = None
    """On the monotonic clock."""

    def __post_init__(self) -> None:
        for power_w in (self.limit_w or 0.0, self.failsafe_w):
            if not 0 <= power_w <= _MOST_W:
                raise ValueError(f"{power_w} W is no limit")
        if not SHORTEST_FAILSAFE_S <= self.failsafe_s <= LONGEST_FAILSAFE_S:
            raise ValueError(f"a failsafe lasts 2 to 24 hours, not {self.failsafe_s} s")

    @property
    def whole_w(self) -> int | None:
        return None if self.limit_w is None else math.floor(self.limit_w)


@dataclass
class Duty:
    """Outlasts connections. The driver sets `order`, and each connection carries it out."""

    direction: Direction
    rated_w: float
    positive_limits: bool = False
    order: LimitOrder | None = None
    """None before the first cycle: a guess could lift a limit that should hold."""


@dataclass(frozen=True)
class PeerState:
    is_ready: bool = False
    """The device takes limits in this direction."""
    accepted_w: float | None = None
    refused: bool = False
    problem: str | None = None
    power_w: float | None = None
    """Consumption is positive."""
    nominal_w: float | None = None
    failsafe_w: float | None = None
    """As the device has accepted it."""
