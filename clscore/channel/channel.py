"""An open channel: one TLS session with the gateway over a TCP stream, in frames or bare."""

import asyncio
import contextlib

from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.frames import FrameDecoder, Phase, encode_frames
from clscore.channel.home import Attempt
from clscore.channel.streams import READ_BYTES, hang_up
from clscore.channel.tls import TlsSession

_MOST_HELD_BYTES = 2**16


class Channel:
    """One task may read while another writes. Whoever holds it must `close` it."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        tls: TlsSession,
        *,
        framed: bool,
        lifetime_s: float,
        attempt: Attempt | None = None,
    ) -> None:
        self.attempt = attempt
        self.tls = tls
        self.phase = Phase.HANDSHAKE
        """What the frames that we send are marked as."""
        self.ending: str | None = None
        """Why nothing more will arrive, once that is so."""
        self.received_bytes = 0
        """Of payload, as far as it has been read."""
        self.if_unanswered = ""
        """Added to `ending` if the gateway ends the channel before any payload."""
        self._reader = reader
        self._writer = writer
        self._sends_frames = framed
        self._decoder = FrameDecoder() if framed else None
        self._unread = b""
        self._expiry = asyncio.get_running_loop().call_later(
            lifetime_s, self.close, f"the channel reached its lifetime of {lifetime_s:g} s"
        )

    async def handshake(self) -> None:
        self._flush()
        while not self.tls.established:
            if self.ending is not None:
                raise ChannelError(f"{self.ending}; it may not know our certificate, or use other framing")
            await self._pull()
        if self.attempt is not None:
            self.attempt.tls = f"{self.tls.version}, {self.tls.suite}, {self.tls.group}"
            self.attempt.note(f"handshake done: {self.attempt.tls}")

    def leave_frames(self) -> None:
        """From here on TLS travels bare."""
        self._sends_frames = False
        if self._decoder is not None:
            self._decoder.expect_bare_tls()

    async def read(self, most: int | None = None) -> bytes:
        """Returns b"" once the gateway has ended the stream. Raises ChannelError if it broke."""
        while not self._unread and self.ending is None:
            await self._pull()
        data = self._unread[:most]
        self._unread = self._unread[len(data) :]
        self.received_bytes += len(data)
        return data

    async def watch(self) -> bool:
        """For a channel that nobody reads yet: returns once it has ended, and says if data is left unread."""
        try:
            while self.ending is None:
                if len(self._unread) > _MOST_HELD_BYTES:
                    await asyncio.shield(self._writer.wait_closed())
                await self._pull()
        except (ChannelError, OSError) as error:
            self.close(str(error))
        return bool(self._unread)

    async def read_exactly(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (piece := await self.read(count - len(data))):
                raise ChannelError(self.ending)
            data += piece
        return data

    async def write(self, data: bytes) -> None:
        """Waits while the gateway is not taking data."""
        if self._writer.is_closing():
            raise ChannelError(self.ending or "the connection to the gateway broke")
        self.tls.send(data)
        self._flush()
        try:
            await self._writer.drain()
        except OSError as error:
            raise _broken(error) from None

    def write_eof(self) -> None:
        """Sends close_notify. Reading goes on for as long as the gateway allows."""
        self.phase = Phase.CLOSING
        self.tls.close()
        self._flush()

    async def wait_disconnected(self) -> None:
        """After the end of the stream: returns when the gateway takes no more data either."""
        with contextlib.suppress(OSError):
            while self.tls.peer_closed and await self._reader.read(READ_BYTES):
                pass

    def close(self, reason: str = "the channel was closed") -> None:
        self.ending = self.ending or reason
        self._expiry.cancel()
        self.write_eof()
        hang_up(self._writer)
        if self.attempt is not None:
            self.attempt.is_closed = True

    async def _pull(self) -> None:
        try:
            data = await self._reader.read(READ_BYTES)
        except OSError as error:
            raise _broken(error) from None
        if self.ending is not None:
            return
        if self.attempt is not None:
            self.attempt.received(data)
        if not data:
            if self._decoder is not None and self._decoder.inside_frame:
                raise ChannelError("the gateway closed the connection in the middle of a frame")
            self._ended_by_gateway("connection")
            return
        try:
            self._unread += self.tls.receive(self._decoder.feed(data) if self._decoder else data)
        finally:
            self._flush()
        if self.tls.peer_closed or (self._decoder is not None and self._decoder.closed):
            self._ended_by_gateway("channel")

    def _ended_by_gateway(self, what: str) -> None:
        is_unanswered = self.tls.established and not (self.received_bytes or self._unread)
        self.ending = f"the gateway closed the {what}{self.if_unanswered if is_unanswered else ''}"

    def _flush(self) -> None:
        data = self.tls.outgoing()
        if data and not self._writer.is_closing():
            wire = encode_frames(self.phase, data) if self._sends_frames else data
            self._writer.write(wire)
            if self.attempt is not None:
                self.attempt.sent(wire)


def _broken(error: OSError) -> ChannelError:
    return ChannelError(f"the connection to the gateway broke: {describe_os_error(error)}")
