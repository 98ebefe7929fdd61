"""Turns the CONNECT that a box sent into the one that the broker gets."""

import logging
from dataclasses import replace

from paho.mqtt.client import topic_matches_sub

from clscore.messages.topics import UP_FILTERS
from emt_backend.broker.logins import Login
from emt_backend.headend.identity import Authenticate, Claim, Refusal
from emt_backend.headend.packets import Connect, Rejected, ReturnCode

log = logging.getLogger(__name__)


async def identify(gateway_id: str, connect: Connect, authenticate: Authenticate) -> str:
    """The id of the box that sent this CONNECT. Raises Rejected."""
    try:
        verdict = await authenticate(Claim(gateway_id, connect.client_id, connect.username, connect.password))
    except Exception:
        log.exception("a login through gateway %s could not be checked", gateway_id)
        raise Rejected("the backend could not check the login", ReturnCode.UNAVAILABLE) from None
    if isinstance(verdict, Refusal):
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
