"""Commands from the backend, and the box's receipts for them."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from clscore.messages.base import Confirmed, Message, Name, Text
from clscore.times import Instant

Watts = Annotated[float, Field(ge=0, le=1e9, strict=True)]


class Light(StrEnum):
    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"


class GridStateCommand(Message):
    """Sets the traffic light.

    At any moment the newest command whose window covers it holds, and with none the light is green. A command
    without `start` also ends for good the older ones that had begun when it was issued.
    """

    kind: Literal["grid-state"] = "grid-state"
    id: Name
    issued_at: Instant
    """Orders commands. The backend makes it strictly increasing, whatever its clock does."""
    state: Light
    limit_w: Watts | None = None
    """For yellow; without it the site's §14a minimum holds."""
    start: Instant | None = None
    until: Instant | None = None

    @model_validator(mode="after")
    def _window_is_not_empty(self) -> Self:
        if self.start and self.until and self.until <= self.start:
            raise ValueError("until must be later than start")
        return self

    def covers(self, moment: datetime) -> bool:
        return (self.start is None or self.start <= moment) and not self.is_over(moment)

    def is_over(self, moment: datetime) -> bool:
        return self.until is not None and self.until <= moment

    def supersedes(self, other: "GridStateCommand") -> bool:
        """Whether `other` can never hold again once this one has arrived."""
        if other.issued_at >= self.issued_at:
            return False
        if self.start is None and (other.start is None or other.start <= self.issued_at):
            return True
        starts_no_later = self.start is None or (other.start is not None and self.start <= other.start)
        ends_no_sooner = self.until is None or (other.until is not None and other.until <= self.until)
        return starts_no_later and ends_no_sooner


class Outcome(StrEnum):
    PENDING = "pending"
    """Only at the backend: the box has not answered."""
    RECEIVED = "received"
    APPLIED = "applied"
    """The devices have confirmed it. It stays so when the command later ends or is replaced."""
    SUPERSEDED = "superseded"
    EXPIRED = "expired"
    FAILED = "failed"
    """A device did not confirm it in time. The box keeps trying, so `applied` can follow."""


class Receipt(Confirmed):
    command_id: Name
    outcome: Outcome
    step: int = Field(ge=0, lt=2**31)
    """Counts the receipts for this command, so that a repeated one cannot undo a later one."""
    at: Instant
    detail: Text | None = None
