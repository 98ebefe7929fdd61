"""A site's devices other than its wallboxes. Sent when their health changes, so it carries no readings."""

from pydantic import Field

from clscore.causes import Coded
from clscore.messages.base import Message, Part, Text
from clscore.times import Instant

DEVICES = "site/devices"
MOST_DEVICES = 200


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
