"""What the makes' handlers get and give."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field

from clslab.gateway.consumer.register import Entry

Entries = Callable[[], list[Entry]]
METER_ID = "1lab0000000001"


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes


@dataclass(frozen=True)
class Answer:
    status: int
    body: str = ""
    headers: dict[str, str] = field(default_factory=dict)


def in_json(data: object) -> Answer:
    return Answer(200, json.dumps(data), {"Content-Type": "application/json"})
