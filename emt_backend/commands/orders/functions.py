"""The control functions of an FNN control box, for consumption, feed-in and single relays."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from clscore.messages import commands
from clscore.messages.commands import (
    FUNCTION_TOPIC,
    MOST_WINDOWS,
    ClockTime,
    Function,
    FunctionCommand,
    Level,
    Party,
    Percent,
    Seconds,
    Watts,
    Weekday,
    Window,
)
from clscore.times import Instant
from emt_backend.commands.orders.base import Order


class LevelFields(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    limit_w: Watts | None = None
    """`null` asks for no limit."""
    percent: Percent | None = None
    """Of the module power, for feed-in."""
    minimum: Literal[True] | None = None
    """Each site's §14a minimum, for consumption."""
    closed: bool | None = None
    """For a relay."""

    @model_validator(mode="after")
    def _is_stated(self) -> Self:
        # A forgotten value must not lift a limit.
        if self.level == Level() and "limit_w" not in self.model_fields_set:
            raise ValueError("give one of limit_w, percent, minimum and closed; limit_w null means no limit")
        return self

    @property
    def level(self) -> Level:
        return Level(limit_w=self.limit_w, percent=self.percent, minimum=self.minimum, closed=self.closed)


class WindowFields(LevelFields):
    days: tuple[Weekday, ...] = Field(default=tuple(Weekday), min_length=1, max_length=7)
    start: ClockTime
    """On German clocks."""
    end: ClockTime
    """If it is not after the start, it lies on the next day."""


class _FunctionOrder(Order):
    topic = FUNCTION_TOPIC

    target: commands.Target = commands.Target.CONSUMPTION
    priority: int | None = Field(default=None, ge=0, le=89, strict=True)
    """Instead of the function's own. It counts among one party's commands, and stays below red."""

    def command(self, command_id: str, issued_at: datetime, sender: str) -> FunctionCommand:
        return FunctionCommand(
            id=command_id,
            issued_at=issued_at,
            kind=Function(self.kind),
            party=self.party or Party.GRID,
            sender=sender,
            target=self.target,
            start=self.start,
            until=self.until,
            priority=self.priority,
            **self._own_fields(),
        )

    def _own_fields(self) -> dict[str, Any]:
        return {}


class _LevelOrder(LevelFields, _FunctionOrder):
    def _own_fields(self) -> dict[str, Any]:
        return {"level": self.level}


class DirectOrder(_LevelOrder):
    """Holds until it is replaced or revoked."""

    is_open_to_market = True
    kind: Literal["direct"]


class WiperOrder(_LevelOrder):
    """Ends by itself."""

    is_open_to_market = True
    kind: Literal["wiper"]
    until: Instant


class EmergencyOrder(_LevelOrder):
    """Outranks all others, and may go below the §14a minimum."""

    kind: Literal["emergency"]
    priority: None = None

    @property
    def is_emergency(self) -> bool:
        return True


class ReserveOrder(_LevelOrder):
    """Holds whenever no other grid command does."""

    kind: Literal["reserve"]


class FeederShareOrder(_LevelOrder):
    """Only tightens, and neither replaces nor yields to a command of another kind."""

    is_public = False
    kind: Literal["feeder-share"]


class SoftStartOrder(_LevelOrder):
    """Holds each time the box's power returns."""

    kind: Literal["soft-start"]
    duration_s: Seconds
    """Each box adds a random part of this again."""

    def _own_fields(self) -> dict[str, Any]:
        return {"level": self.level, "seconds": self.duration_s}


class CommunicationLossOrder(_LevelOrder):
    """Holds whenever the box has been without its link for a time."""

    kind: Literal["communication-loss"]
    after_s: Seconds

    def _own_fields(self) -> dict[str, Any]:
        return {"level": self.level, "seconds": self.after_s}


class ProgrammeOrder(_FunctionOrder):
    """Repeats each week."""

    is_open_to_market = True
    kind: Literal["programme"]
    windows: list[WindowFields] = Field(min_length=1, max_length=MOST_WINDOWS)

    def _own_fields(self) -> dict[str, Any]:
        windows = (Window(days=w.days, start=w.start, end=w.end, level=w.level) for w in self.windows)
        return {"windows": tuple(windows)}


class ScheduleOrder(_FunctionOrder):
    """One level after the other, from `start`."""

    is_open_to_market = True
    kind: Literal["schedule"]
    start: Instant
    interval_s: Seconds = 900
    levels: list[LevelFields] = Field(min_length=1, max_length=1000)

    def _own_fields(self) -> dict[str, Any]:
        return {"levels": tuple(each.level for each in self.levels), "seconds": self.interval_s}
