"""Who is at the other end: the gateway by its certificate, the box by the backend's word."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

# The smart metering PKI names its members <id>.<role>[.<extension>], and one root signs all roles.
_GATEWAY_NAME = re.compile(r"([A-Z0-9][A-Z0-9_-]{0,63})\.SMGW(?:\.[!-~]+)?", re.ASCII | re.IGNORECASE)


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


def gateway_id_in(common_name: str) -> str | None:
    """In upper case; None if the name is not a gateway's."""
    match = _GATEWAY_NAME.fullmatch(common_name)
    return match[1].upper() if match else None
