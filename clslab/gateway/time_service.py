"""The gateway's time service on the HAN: bare NTPv4 packets inside TLS."""

import asyncio
import contextlib
import struct
import time
from collections.abc import Callable

from clscore.channel.errors import ChannelError
from clscore.channel.tls import TlsSession
from clslab.gateway.leg import Leg

_CLIENT_V4, _SERVER_V4 = 0x23, 0x24
_LONGEST_CONNECTION_S = 60.0


class TimeService:
    def __init__(self, accept_tls: Callable[[], TlsSession]) -> None:
        self._accept_tls = accept_tls
        self.ahead_s = 0.0
        """How wrong the time served is."""
        self.hold_s = 0.0
        """How long a reply is held back after it was stamped, as in a delay attack."""

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            contextlib.closing(Leg(reader, writer, self._accept_tls())) as box,
            contextlib.suppress(ChannelError, OSError),
        ):
            async with asyncio.timeout(_LONGEST_CONNECTION_S):
                await box.handshake()
                while (request := await box.take(48))[0] == _CLIENT_V4:
                    reply = self._reply(request)
                    await asyncio.sleep(self.hold_s)
                    await box.write(reply)

    def _reply(self, request: bytes) -> bytes:
        now = round((time.time() + self.ahead_s + 2_208_988_800) * 2**32) % 2**64
        return struct.pack(
            ">BBbbII4sQ8sQQ", _SERVER_V4, 3, 0, -20, 0, 0, b"SMGW", now, request[40:], now, now
        )
