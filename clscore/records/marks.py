"""Our own fields of a record, and what a record admits about its readings."""

from datetime import timedelta
from enum import StrEnum

JOURNAL = "XJ"
"""Names the box's store. Pages start again at 1 under a new name when its card is replaced."""
TRANSACTION = "XT"
"""Shared by the records of a charge that had to be split."""
CODE = "XS"
"""The SHA-256 of the legally relevant code."""
MARKS = "XM"

WINDOW = timedelta(seconds=27)
"""How late a quarter-hour's reading may be: 3 % of the period, as in TAF 7."""


class Mark(StrEnum):
    LATE = "late"
    """A reading missed its window."""
    JUMP = "jump"
    """The counter fell, or rose by more than the wallbox can deliver."""
    CLOCK = "clock"
    """The clock was not checked, or was wrong."""
    CLOCK_STEP = "clock-step"
    POWER_CUT = "power-cut"
    """The box stopped in mid-charge, for whatever reason."""
    METER_SILENT = "meter-silent"
    METER_CHANGED = "meter-changed"
    NO_METER = "no-meter"
    SEAL_BROKEN = "seal-broken"
