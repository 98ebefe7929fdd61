"""A question of the set-up wizard, the same for the browser and the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Kind = Literal[
    "text",
    "name",
    "address",
    "place",
    "number",
    "whole",
    "secret",
    "choice",
    "flag",
    "certificate",
    "names",
    "lines",
]
"""A place is an address or a serial port."""


@dataclass(frozen=True)
class Question:
    key: str
    label: str
    kind: Kind = "text"
    value: object = None
    """The present answer, or the usual one."""
    hint: str | None = None
    unit: str | None = None
    required: bool = True
    options: Mapping[Any, str] = field(default_factory=dict)
    bounds: tuple[float, float] = (0, 1e9)
    when: tuple[str, Sequence[str]] | None = None
    """It is asked only if that earlier question has one of these answers."""
    advanced: bool = False
