"""Why something does not work, as English text that also knows its code and parameters.

Logs, commands and the API use the text. Pages look the code up in their catalogue, so the wording may change
and the code may not: boxes of every release send it, and databases hold it.

A cause keeps its code in variables, dataclasses and exceptions, where `str(error)` gives it back. Slicing,
an f-string, pydantic, JSON and SQL leave the bare text. So put causes together as parameters of another, and
send or store `coded(text)` in a field beside the text.
"""

import json
from collections.abc import Iterable
from functools import reduce
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

LONGEST_CODED = 600
"""In bytes of JSON. The longest list of devices then still fits into one message."""


class Cause(str):
    """`Cause("relay.stuck", "relay {name} does not follow", name=name)`. Code and wording are literals."""

    __slots__ = ("parts",)
    parts: dict[str, Any]
    """`{"code": "relay.stuck", "name": "k1"}`. A parameter is text, or the parts of another cause."""

    def __new__(cls, code: str, wording: str, **params: object) -> Self:
        texts = {name: str(value) for name, value in params.items()}
        cause = super().__new__(cls, wording.format_map(texts))
        cause.parts = {"code": code, **{name: coded(text) or text for name, text in texts.items()}}
        return cause

    def __str__(self) -> str:
        # An exception's text is the `str` of its argument, which would otherwise be a bare copy.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (self[:], self.parts)


def coded(text: str | None) -> dict[str, Any] | None:
    """What is sent or stored beside the text. Bare text has nothing."""
    return text.parts if isinstance(text, Cause) else None


def restored(text: str, parts: dict[str, Any] | None) -> str:
    """Joins a text and its `coded` again."""
    if parts is None:
        return text
    cause = str.__new__(Cause, text)
    cause.parts = parts
    return cause


NO_ANSWER = Cause("no-answer", "no answer")


def at_place(place: object, cause: object) -> Cause:
    return Cause("at", "{place}: {cause}", place=place, cause=cause)


def at_line(source: str, line: int, cause: object) -> Cause:
    return Cause("at-line", "{source}, line {line}: {cause}", source=source, line=line, cause=cause)


def with_found(cause: str, found: str) -> Cause:
    return Cause("found", "{cause} (found {found})", cause=cause, found=found)


def joined(causes: Iterable[str]) -> str:
    """With semicolons. It is empty if there are none."""
    return reduce(lambda a, b: Cause("and", "{a}; {b}", a=a, b=b) if a else b, causes, "")


def clipped(text: str, longest: int) -> str:
    """What has to be cut loses its code."""
    return text if len(text) <= longest else text[:longest]


def _is_coded(value: object) -> bool:
    if not isinstance(value, dict) or not isinstance(value.get("code"), str):
        return False
    return all(isinstance(each, str) or _is_coded(each) for each in value.values())


def _if_usable(value: object) -> object:
    is_usable = _is_coded(value) and len(json.dumps(value, separators=(",", ":"))) <= LONGEST_CODED
    return value if is_usable else None


Coded = Annotated[dict[str, Any] | None, BeforeValidator(_if_usable)]
"""A field for `coded(text)`. The text says the same, so a bad one is dropped and its message is kept."""
