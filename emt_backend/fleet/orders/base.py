"""What an operator asks for, before it becomes a command."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, ClassVar, Protocol, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from clscore.discovery import modules_of
from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.times import Instant

MOST_BOXES = 10_000
_MOST_NAMED = 5


class Refusal(InputError):
    """An order that is well-formed but cannot be carried out. Pages translate `template`."""

    def __init__(self, template: str, **values: str) -> None:
        super().__init__(template % values)
        self.template = template
        self.values = values


def name_some(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" (+{rest})" if rest > 0 else "")


class Command(Protocol):
    @classmethod
    def decode(cls, payload: bytes) -> Self: ...

    def encode(self) -> bytes: ...

    def supersedes(self, other: Any) -> bool:
        """`other` is of the same kind."""


@dataclass(frozen=True)
class Target:
    box_id: str
    minimum_w: float | None
    """The §14a minimum: as enrolled, or else as the box reports it."""


class Order(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    topic: ClassVar[str]
    command_type: ClassVar[type[Command]]

    kind: str
    boxes: list[Name] | None = Field(default=None, min_length=1, max_length=MOST_BOXES)
    group: Name | None = None
    """Instead of `boxes`. The group `all` always exists."""
    start: Instant | None = None
    """Without it, at once."""
    until: Instant | None = None
    """Without it, until a later command replaces this one."""

    @model_validator(mode="after")
    def _has_one_audience(self) -> Self:
        if (self.boxes is None) == (self.group is None):
            raise ValueError("give either boxes or group")
        return self

    @abstractmethod
    def check(self, targets: Sequence[Target]) -> None:
        """Raises Refusal."""

    @abstractmethod
    def command(self, command_id: str, issued_at: datetime) -> Command: ...

    @property
    def is_emergency(self) -> bool:
        return False


@cache
def order_kinds() -> dict[str, type[Order]]:
    modules_of("emt_backend.fleet.orders")
    return {
        kind: order
        for order in Order.__subclasses__()
        for kind in get_args(order.model_fields["kind"].annotation)
    }
