"""The gateway's side of HKS3, up to the CONNECT request."""

import asyncio
import socket
from enum import IntEnum

from clscore.address import Address
from clscore.channel.errors import ChannelError
from clslab.gateway.config import GatewaySettings
from clslab.gateway.leg import DATA, OPTIONS, Leg


class Reply(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    NOT_ALLOWED = 2
    NETWORK_UNREACHABLE = 3
    HOST_UNREACHABLE = 4
    CONNECTION_REFUSED = 5
    COMMAND_UNSUPPORTED = 7
    ADDRESS_UNSUPPORTED = 8


class Refusal(ChannelError):
    """A CONNECT that gets an answer other than success."""

    def __init__(self, reply: Reply, cause: str) -> None:
        super().__init__(cause)
        self.reply = reply


async def select_method(
    version: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, method: int
) -> None:
    """`version` is the connection's first byte."""
    (count,) = await reader.readexactly(1)
    if version != 5:
        raise ChannelError(f"a SOCKSv5 greeting starts with 05, not {version:02x}")
    offered = await reader.readexactly(count)
    writer.write(bytes([5, method if method in offered else 0xFF]))
    if method not in offered:
        raise ChannelError(f"method {method:02x} is not among those offered ({offered.hex(' ')})")


async def read_request(box: Leg, settings: GatewaySettings) -> Address:
    if settings.option_bytes:
        box.state = OPTIONS
        await box.write(await box.take(settings.option_bytes))
    box.state = DATA
    if settings.framing == "handshake":
        box.frame_bytes = None
    version, command, reserved, kind = await box.take(4)
    if (version, reserved) != (5, 0):
        raise Refusal(Reply.FAILURE, "the request is not SOCKSv5")
    if kind == 1:
        host = socket.inet_ntop(socket.AF_INET, await box.take(4))
    elif kind == 4:
        host = socket.inet_ntop(socket.AF_INET6, await box.take(16))
    elif kind == 3:
        host = (await box.take((await box.take(1))[0])).decode("ascii", "replace")
    else:
        raise Refusal(Reply.ADDRESS_UNSUPPORTED, f"address type {kind:02x} is unknown")
    port = int.from_bytes(await box.take(2))
    if command != 1:
        raise Refusal(Reply.COMMAND_UNSUPPORTED, f"command {command:02x} is not CONNECT")
    return Address(host, port)


async def answer(box: Leg, reply: Reply) -> None:
    await box.write(bytes([5, reply, 0, 1]) + bytes(6))
