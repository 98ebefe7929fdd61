"""The head end's one question to the backend: which box is this?"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Claim:
    """Only `gateway_id` is proven. The rest is what the peer wrote in CONNECT."""

    gateway_id: str
    client_id: str
    username: str | None
    password: bytes | None = field(repr=False)


@dataclass(frozen=True)
class Refusal:
    cause: str
    """For the log. The peer learns only that it is not authorised."""


Authenticate = Callable[[Claim], Awaitable[str | Refusal]]
"""Gives the id of the enrolled box, or a refusal."""
