"""Live state from a box. It is sent on change and as a heartbeat, and never queued. Unknown is None."""

from pydantic import Field

from clscore.causes import Coded
from clscore.messages.base import Message, Name, Part, Text
from clscore.messages.commands import Light, Watts
from clscore.times import Instant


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
