"""Bytes to requests, and answers to bytes. Keys that are not known are ignored, as the protocol asks."""

import json
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import from_json

from clscore.messages.base import new_id
from clscore.messages.commands import Target
from clscore.validation import explain

VERSION = "1.1.0"
MOST_BYTES = 64 * 1024
DIRECTIONS = {"consumption": Target.CONSUMPTION, "production": Target.FEED_IN}

_TYPE_PREFIX = "de.keo-connectivity.clseedi."
_LONGEST_ID = 256

T = TypeVar("T")
Count = Annotated[int, Field(ge=0, lt=2**63)]
Seconds = Annotated[int, Field(ge=0, lt=2**32)]
Json = dict[str, Any]


class Result(IntEnum):
    OK = 0
    MALFORMED = 1
    UNEXPECTED = 2
    FAILED = 3
    UNSUPPORTED = 4


class MessageRejected(Exception):
    def __init__(self, result: Result, cause: str) -> None:
        super().__init__(cause)
        self.result = result


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)


class Limit(_Part):
    value: Count
    active: bool
    duration: Seconds | None = None


class _Directions(_Part, Generic[T]):
    consumption: T | None = None
    production: T | None = None


class _Power(_Part, Generic[T]):
    active: _Directions[T] | None = None


class ByDirection(_Part, Generic[T]):
    power: _Power[T] | None = None

    def by_target(self) -> dict[Target, T]:
        active = self.power.active if self.power else None
        given = {target: getattr(active, name, None) for name, target in DIRECTIONS.items()}
        return {target: value for target, value in given.items() if value is not None}


class Trusted(_Part):
    ski: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{40}$")] | None = None
    certificate: Annotated[str, Field(pattern=r"^([0-9a-fA-F]{2})+$")] | None = None


class Notify(_Part):
    interval: Seconds
    end_time: Count = Field(alias="endTime")
    source: list[Annotated[str, Field(max_length=256)]] = Field(max_length=20)


class Control(_Part):
    limits: ByDirection[Limit] | None = None
    failsafes: ByDirection[Count] | None = None
    trust: list[Trusted] | None = Field(None, max_length=100)
    notify: Notify | None = None

    @field_validator("notify", mode="before")
    @classmethod
    def _empty_stops(cls, given: object) -> object:
        return {"interval": 0, "endTime": 0, "source": []} if given == {} else given

    def orders(self) -> list["Order"]:
        """Trust comes first, since the others may need the device."""
        orders: list[Order] = [] if self.trust is None else [SetTrust(self.trust)]
        if self.limits is not None:
            orders += [SetLimit(*pair) for pair in self.limits.by_target().items()]
        if self.failsafes is not None:
            orders += [SetFailsafe(*pair) for pair in self.failsafes.by_target().items()]
        return orders if self.notify is None else [*orders, self.notify]


class Read(_Part):
    parameters: list[str] = []


class _Versioned(_Part):
    protocol: str = Field(pattern=r"^[0-9]{1,9}\.", max_length=256)


class _Envelope(_Part):
    type: str
    source: str
    id: str = Field(max_length=_LONGEST_ID)
    specversion: Literal["1.0"]
    relation: str | None = None
    data: _Versioned


class _Carrying(_Part, Generic[T]):
    data: T


@dataclass(frozen=True)
class SetLimit:
    target: Target
    limit: Limit


@dataclass(frozen=True)
class SetFailsafe:
    target: Target
    power_w: int


@dataclass(frozen=True)
class SetTrust:
    entries: list[Trusted]


Order = SetLimit | SetFailsafe | SetTrust | Notify


@dataclass(frozen=True)
class Request:
    content: list[Order] | Read | MessageRejected
    id: str | None = None
    relation: str | None = None
    source: str = ""
    wants_answer: bool = True
    """An answer gets none, however wrong it is, or two peers could refuse each other for ever."""


def parse(payload: bytes) -> Request:
    """Never raises: what is wrong with a message is its `content`."""
    if len(payload) > MOST_BYTES:
        return Request(MessageRejected(Result.MALFORMED, f"{len(payload)} bytes; the limit is {MOST_BYTES}"))
    try:
        tree = from_json(payload, allow_inf_nan=False)
    except ValueError as error:
        return Request(MessageRejected(Result.MALFORMED, f"not JSON: {error}"))
    if not isinstance(tree, dict):
        return Request(MessageRejected(Result.MALFORMED, "not a JSON object"))
    kind, message_id, relation, source = (_text(tree, key) for key in ("type", "id", "relation", "source"))
    is_reply = kind == _TYPE_PREFIX + "control" and relation is not None
    wants_answer = not is_reply and kind not in (_TYPE_PREFIX + "ack", _TYPE_PREFIX + "state")
    content: list[Order] | Read | MessageRejected
    try:
        content = _content(tree, is_reply)
    except ValidationError as error:
        content = MessageRejected(Result.MALFORMED, "; ".join(explain(error)))
    except MessageRejected as refusal:
        content = refusal
    return Request(content, message_id, relation, source or "", wants_answer)


def _text(tree: Json, key: str) -> str | None:
    value = tree.get(key)
    return value[:_LONGEST_ID] if isinstance(value, str) else None


def _content(tree: Json, is_reply: bool) -> list[Order] | Read:
    envelope = _Envelope.model_validate(tree)
    if envelope.data.protocol.split(".")[0] != VERSION.split(".")[0]:
        raise MessageRejected(
            Result.UNEXPECTED, f"version {envelope.data.protocol}; the box speaks {VERSION}"
        )
    if envelope.type == _TYPE_PREFIX + "read":
        return _Carrying[Read].model_validate(tree).data
    if envelope.type != _TYPE_PREFIX + "control":
        raise MessageRejected(
            Result.MALFORMED, f"type: must be a control or a read (found {envelope.type[:60]!r})"
        )
    orders = _Carrying[Control].model_validate(tree).data.orders()
    if len(orders) != 1 and not is_reply:
        raise MessageRejected(
            Result.UNEXPECTED, f"a control must set one thing in one direction, not {len(orders)}"
        )
    if any(isinstance(it, SetLimit) and it.limit.active and it.limit.duration == 0 for it in orders):
        raise MessageRejected(Result.MALFORMED, "duration: must be above 0 for an active limit")
    return orders


def encode(kind: str, source: str, data: Json, relation: str | None = None, message_id: str = "") -> bytes:
    message: Json = {"type": _TYPE_PREFIX + kind, "source": source, "id": message_id or new_id()}
    message |= {"specversion": "1.0", "data": {"protocol": VERSION, **data}}
    if relation is not None:
        message["relation"] = relation
    return json.dumps(message, separators=(",", ":")).encode()


def by_direction(values: dict[Target, Any]) -> Json | None:
    active = {name: values[target] for name, target in DIRECTIONS.items() if target in values}
    return {"power": {"active": active}} if active else None
