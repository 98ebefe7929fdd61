"""Why a wallbox is allowed what it is allowed. Page, log and operator show the same reason."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


class Reason(StrEnum):
    NO_CAR = "no-car"
    NO_WISH = "no-wish"
    """A car is there, and nobody has asked for a charge, or it was stopped."""
    TARGET_REACHED = "target-reached"
    FAST = "fast"
    MINIMUM_RANGE = "minimum-range"
    PLAN_CHARGING = "plan-charging"
    PLAN_WAITING = "plan-waiting"
    PLANNING = "planning"
    """The first plan is moments away."""
    NO_PLAN = "no-plan"
    """Charging at once because there is no valid plan."""
    NO_PRICES = "no-prices"
    """Charging at once because no prices are known."""
    OVERDUE = "overdue"
    """The departure time has passed, and the target is not reached."""
    GRID_LIMIT = "grid-limit"
    GRID_STOP = "grid-stop"
    FUSE = "fuse"
    OFFLINE = "offline"


@dataclass(frozen=True)
class Cap:
    max_a: float
    reason: Reason
    until: datetime | None = None
    """When the reason is expected to end, if that is known."""
