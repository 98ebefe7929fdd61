"""What an EMT's adapter and a gateway administrator (GWA) say to each other.

No standard defines this interface. Below the adapter's URL, with a bearer token:

    GET  /gateways/{id}/profiles/{name}        Is this proxy profile installed?
    POST /gateways/{id}/profiles/{name}/open   Wake the gateway, and have it open this profile's channel.

Each verdict comes as a `GwaAnswer` with status 200, so that a proxy's 404 is never taken for one.
"""

from enum import StrEnum

from clscore.messages.base import Message, Text


class GwaResult(StrEnum):
    OK = "ok"
    NOT_ADMINISTERED = "not-administered"
    """The gateway is not, or no longer, this administrator's."""
    NO_PROFILE = "no-profile"
    GATEWAY_UNREACHABLE = "gateway-unreachable"
    CHANNEL_FAILED = "channel-failed"
    """The gateway was woken, but did not reach the box or the backend."""


class GwaAnswer(Message):
    result: GwaResult
    detail: Text = ""
