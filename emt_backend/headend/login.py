"""Who is at the other end, and the login that the broker gets for that box."""

import logging
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace

from paho.mqtt.client import topic_matches_sub

from clscore.messages.topics import UP_FILTERS
from emt_backend.broker.logins import Login
from emt_backend.headend.packets import Connect, Rejected, ReturnCode

# The smart metering PKI names its members <id>.<role>[.<extension>], and one root signs all roles.
_GATEWAY_NAME = re.compile(r"([A-Z0-9][A-Z0-9_-]{0,63})\.SMGW(?:\.[!-~]+)?", re.ASCII | re.IGNORECASE)


log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoxLogin:
    """Only `gateway_id` is proven. The rest is what the peer wrote in CONNECT."""

    gateway_id: str
    client_id: str
    username: str | None
    password: bytes | None = field(repr=False)


@dataclass(frozen=True)
class LoginRefused:
    cause: str
    """For the log. The peer learns only that it is not authorised."""


Authenticate = Callable[[BoxLogin], Awaitable[str | LoginRefused]]
"""Gives the id of the enrolled box, or a refusal."""


def gateway_id_in(common_name: str) -> str | None:
    """In upper case; None if the name is not a gateway's."""
    match = _GATEWAY_NAME.fullmatch(common_name)
    return match[1].upper() if match else None


async def identify(gateway_id: str, connect: Connect, authenticate: Authenticate) -> str:
    """The id of the box that sent this CONNECT. Raises Rejected."""
    try:
        verdict = await authenticate(
            BoxLogin(gateway_id, connect.client_id, connect.username, connect.password)
        )
    except Exception:
        log.exception("a login through gateway %s could not be checked", gateway_id)
        raise Rejected("the backend could not check the login", ReturnCode.UNAVAILABLE) from None
    if isinstance(verdict, LoginRefused):
        name = connect.username or connect.client_id
        raise Rejected(f"login as {name[:64]!r} refused: {verdict.cause}", ReturnCode.NOT_AUTHORISED)
    return verdict


def rewrite(connect: Connect, login: Login) -> Connect:
    """The client id is replaced too, or one box could take over another's session. Raises Rejected."""
    # The broker would drop such a will in silence; here the operator learns of it.
    if connect.will and not _may_publish(login.username, connect.will.topic):
        cause = f"the box may not publish on its will topic {connect.will.topic[:200]!r}"
        raise Rejected(cause, ReturnCode.NOT_AUTHORISED)
    return replace(
        connect, client_id=login.username, username=login.username, password=login.password.encode()
    )


def _may_publish(box_id: str, topic: str) -> bool:
    has_wildcard = "#" in topic or "+" in topic
    return not has_wildcard and any(topic_matches_sub(f"{box_id}/{each}", topic) for each in UP_FILTERS)
