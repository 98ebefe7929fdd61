"""Live state from a box. It is sent on change and as a heartbeat, and never queued. Unknown is None."""

from pydantic import Field

from clscore.causes import Coded
from clscore.messages.base import Confirmed, Message, Name, Part, Text
from clscore.messages.commands import Light, Watts
from clscore.ntp.trust import ClockState
from clscore.times import Instant

DEVICES = "site/devices"
MOST_DEVICES = 200

CLOCK = "site/clock"


class GridStatus(Part):
    state: Light
    limit_w: Watts | None = None
    until: Instant | None = None


class SiteStatus(Message):
    at: Instant
    grid: GridStatus
    minimum_w: Watts | None = None
    """The site's §14a minimum, if it has one."""
    chargers: list[Name] = Field(default=[], max_length=500)
    power_w: float | None = None
    """At the grid connection, import positive. Without a grid meter: the sum of the box's own devices."""
    controllable_w: float | None = None
    """What wallboxes, loads and batteries draw from the grid: the power that a grid limit is about."""
    storage_problem: Text | None = None
    """A full card or a damaged database. It travels here because the outbox may be what is broken."""


class ChargerStatus(Message):
    at: Instant
    online: bool
    plugged: bool | None = None
    power_w: float | None = None
    allowed_a: float
    reason: Text
    problem: Text | None = None
    problem_cause: Coded = None


class DeviceHealth(Part):
    kind: Text
    """meter, inverter, battery, load, output or input; later releases may add others."""
    name: Text
    online: bool
    problem: Text | None = None
    problem_cause: Coded = None


class DeviceList(Message):
    at: Instant
    devices: list[DeviceHealth] = Field(max_length=MOST_DEVICES)


class ClockReport(Confirmed):
    state: ClockState
    offset_s: float | None = None
    delay_s: float | None = None
    problem: Text | None = None
