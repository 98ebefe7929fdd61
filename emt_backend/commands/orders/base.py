"""What an operator asks for, before it becomes a command."""

from abc import abstractmethod
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import ColumnElement, Connection, true

from clscore.messages.base import Name
from clscore.messages.commands import ONE_DEVICE_MINIMUM_W, Command, FunctionCommand, GridStateCommand, Party
from clscore.times import Instant, utc_now
from emt_backend.access.callers import Caller, Role
from emt_backend.boxes.tables import ALL, boxes, in_group
from emt_backend.commands.tables import commands, deliveries

MOST_BOXES = 10_000


@dataclass(frozen=True)
class Recipient:
    box_id: str
    minimum_w: float | None
    """The §14a minimum: as enrolled, or else as the box reports it."""


class Order(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    topic: ClassVar[str]
    is_open_to_market: ClassVar[bool] = False
    needs_audience: ClassVar[bool] = True
    is_public: ClassVar[bool] = True
    """False for a kind that only the backend itself gives."""

    kind: str
    boxes: list[Name] | None = Field(default=None, min_length=1, max_length=MOST_BOXES)
    group: Name | None = None
    """Instead of `boxes`. The group `all` always exists."""
    start: Instant | None = None
    """Without it, at once."""
    until: Instant | None = None
    """Without it, until a later command replaces this one."""
    party: Party | None = None
    """In whose name an administrator commands; the grid's if not given. For others it follows the role."""
    preventive: bool = False
    """A §14a limit by forecast, not by the grid's measured state. It is held to two hours a day."""

    @model_validator(mode="after")
    def _has_one_audience(self) -> Self:
        given = (self.boxes is not None) + (self.group is not None)
        if given > 1 or (given == 0 and self.needs_audience):
            raise ValueError("give either boxes or group")
        return self

    def audience(self) -> ColumnElement[bool]:
        return boxes.c.id.in_(self.boxes) if self.boxes else in_group(self.group or ALL)

    def resolved(self, connection: Connection, caller: Caller) -> Self:
        """Checks and completes it. Raises Refusal."""
        return self

    @abstractmethod
    def command(self, command_id: str, issued_at: datetime, sender: str) -> Command: ...

    def cap_w(self, target: Recipient) -> float | None:
        """The least that it lets this site draw, if it limits that."""
        command = self.command("preview", utc_now(), "")
        minimum_w = target.minimum_w or ONE_DEVICE_MINIMUM_W
        caps_w = (minimum_w if level.minimum else level.limit_w for level in command.all_levels)
        known_w = [cap_w for cap_w in caps_w if cap_w is not None]
        return min(known_w) if known_w and command.target == "consumption" else None

    @property
    def is_emergency(self) -> bool:
        return False


def decoded(kind: str, payload: bytes) -> Command:
    return (GridStateCommand if kind == "grid-state" else FunctionCommand).decode(payload)


def may_see_command(caller: Caller) -> ColumnElement[bool]:
    """For a WHERE on `commands`. Market parties compete, so each sees only its own."""
    if caller.role is not Role.MARKET_PARTY:
        return true()
    return (commands.c.party == Party.MARKET) & (commands.c.sender == caller.name)


def may_see(caller: Caller) -> ColumnElement[bool]:
    """For a WHERE on `commands` joined with `deliveries`."""
    return may_see_command(caller) & caller.sees(deliveries.c.box_id)
