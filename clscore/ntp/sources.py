"""Asks for the time: by plain NTP, or by NTP inside TLS as a gateway offers it."""

import asyncio
import contextlib
import secrets
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from clscore.address import Address
from clscore.causes import Cause, at_place
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.tls import TlsContext
from clscore.ntp import packet
from clscore.ntp.packet import LONGEST_EXCHANGE_S, NONCE_BYTES, PACKET_BYTES, NtpError, Sample

Source = Callable[[], Awaitable[Sample]]
"""Raises NtpError."""


async def ask_plain(server: Address, timeout_s: float = LONGEST_EXCHANGE_S) -> Sample:
    loop = asyncio.get_running_loop()
    nonce = secrets.token_bytes(NONCE_BYTES)
    async with _asking(server, timeout_s):
        (family, kind, _, _, place), *_ = await loop.getaddrinfo(
            server.host, server.port, type=socket.SOCK_DGRAM
        )
        with socket.socket(family, kind) as udp:
            udp.setblocking(False)
            udp.connect(place)
            sent_s = time.monotonic()
            await loop.sock_sendall(udp, packet.request(nonce))
            # A stray datagram must not cost us the true reply.
            while not packet.answers(reply := await loop.sock_recv(udp, 1024), nonce):
                await asyncio.sleep(0)
            return packet.read_reply(reply, nonce, sent_s, time.monotonic())


async def ask_in_tls(server: Address, context: TlsContext, timeout_s: float = LONGEST_EXCHANGE_S) -> Sample:
    nonce = secrets.token_bytes(NONCE_BYTES)
    async with _asking(server, timeout_s):
        reader, writer = await asyncio.open_connection(server.host, server.port)
        channel = Channel(reader, writer, context.client(), framed=False, lifetime_s=2 * timeout_s)
        with contextlib.closing(channel):
            await channel.handshake()
            sent_s = time.monotonic()
            await channel.write(packet.request(nonce))
            reply = await channel.read_exactly(PACKET_BYTES)
            return packet.read_reply(reply, nonce, sent_s, time.monotonic())


@contextlib.asynccontextmanager
async def _asking(server: Address, timeout_s: float) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError:
        cause: str = Cause("no-answer-within", "no answer within {seconds} s", seconds=f"{timeout_s:g}")
    except OSError as error:
        cause = describe_os_error(error)
    except (ChannelError, NtpError) as error:
        cause = str(error)
    else:
        return
    raise NtpError(at_place(Cause("time.server", "time server {server}", server=server), cause))
