"""One of a channel's two TLS connections: to the box, usually in frames, or to the backend."""

import asyncio

from clscore.channel.errors import ChannelError
from clscore.channel.streams import READ_BYTES, hang_up
from clscore.channel.tls import TlsSession

HANDSHAKE, OPTIONS, DATA, CLOSING = 1, 2, 3, 4


class Leg:
    """Strict: a frame must carry version 1, and the state that the exchange is in."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        tls: TlsSession,
        frame_bytes: int | None = None,
    ) -> None:
        self.tls = tls
        self.state = HANDSHAKE
        self.frame_bytes = frame_bytes
        """None while TLS travels bare."""
        self._reader = reader
        self._writer = writer
        self._plaintext = bytearray()
        self._ended = False

    async def handshake(self) -> None:
        self._transmit()
        while not self.tls.established:
            await self._receive_more()

    async def read(self) -> bytes:
        """b"" at the end; `tls.peer_closed` tells close_notify from a bare end."""
        while not (self._plaintext or self._ended):
            await self._receive_more()
        return await self.take(len(self._plaintext))

    async def take(self, count: int) -> bytes:
        while len(self._plaintext) < count:
            await self._receive_more()
        data = bytes(self._plaintext[:count])
        del self._plaintext[:count]
        return data

    async def write(self, plaintext: bytes) -> None:
        self.tls.send(plaintext)
        self._transmit()
        await self._writer.drain()

    def notify_close(self) -> None:
        self.tls.close()
        self._transmit(CLOSING)

    def close(self) -> None:
        self.notify_close()
        self.drop()

    def drop(self) -> None:
        hang_up(self._writer)

    async def _receive_more(self) -> None:
        if self._ended:
            raise ChannelError("the peer closed the connection too early")
        records = await (self._next_frame() if self.frame_bytes else self._reader.read(READ_BYTES))
        try:
            self._plaintext += self.tls.receive(records)
        finally:
            self._transmit()
        self._ended = not records or self.tls.peer_closed

    async def _next_frame(self) -> bytes:
        """The data of the next frame that has any; b"" at the end."""
        while version := await self._reader.read(1):
            if version != b"\x01":
                raise ChannelError(f"a frame starts with 01, not {version.hex()}")
            state, high, low = await self._reader.readexactly(3)
            if state not in (self.state, CLOSING):
                raise ChannelError(f"a frame has state {state:02x} where {self.state:02x} is due")
            data = await self._reader.readexactly(high * 256 + low)
            if data or state == CLOSING:
                return data
        return b""

    def _transmit(self, state: int | None = None) -> None:
        records = self.tls.outgoing()
        if self.frame_bytes:
            frames = bytearray()
            for start in range(0, len(records), self.frame_bytes):
                data = records[start : start + self.frame_bytes]
                frames += bytes([1, state or self.state, *divmod(len(data), 256)]) + data
            records = bytes(frames)
        if records and not self._writer.is_closing():
            self._writer.write(records)
