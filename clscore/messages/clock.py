"""Whether a box trusts its clock. It is sent when that changes."""

from clscore.messages.base import Confirmed, Text
from clscore.ntp.trust import ClockState

CLOCK = "site/clock"


class ClockReport(Confirmed):
    state: ClockState
    offset_s: float | None = None
    delay_s: float | None = None
    problem: Text | None = None
