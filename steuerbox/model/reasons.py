"""Why a device is allowed what it is allowed. Page, log and operator show the same reason."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple


class Reason(StrEnum):
    NO_CAR = "no-car"
    NO_WISH = "no-wish"
    """A car is there, and nobody has asked for a charge, or it was stopped."""
    NO_DRIVER = "no-driver"
    """The site has drivers, and none who may charge has identified."""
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
    CIRCUIT = "circuit"
    """The fuse of a sub-circuit."""
    UNBALANCE = "unbalance"
    PEAK = "peak"
    GRID_RELEASE = "grid-release"
    """A limit has ended, and power returns in steps."""
    MARKET_LIMIT = "market-limit"
    TURN = "turn"
    """There is not enough for every device's minimum, and it is another's turn."""
    NO_METER = "no-meter"
    """The grid meter is silent, so the wallbox keeps to its failsafe current."""
    DOUBTED_METER = "doubted-meter"
    """Readings contradict one another, so the wallbox keeps to its failsafe current, or near it."""
    SOLAR = "solar"
    SOLAR_WAITING = "solar-waiting"
    CAR_FULL = "car-full"
    """The car has stopped by itself."""
    WAKING = "waking"
    CAR_ASLEEP = "car-asleep"
    REFUSED = "refused"
    OFFLINE = "offline"
    # For other devices only.
    FREE = "free"
    MINIMUM_RUN = "minimum-run"
    RESERVE = "reserve"
    NOT_FOR_CARS = "not-for-cars"
    KEEPING_ROOM = "keeping-room"
    MARKET_SCHEDULE = "market-schedule"
    FEED_IN_LIMIT = "feed-in-limit"
    NEGATIVE_PRICE = "negative-price"


@dataclass(frozen=True)
class Cap:
    max_a: float
    reason: Reason
    until: datetime | None = None
    """When the reason is expected to end, if that is known."""


class Explanation(NamedTuple):
    reason: Reason
    until: datetime | None = None


class DeviceKey(NamedTuple):
    kind: str
    name: str
