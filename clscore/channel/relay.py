"""Copies between a channel and a local stream."""

import asyncio
import contextlib
import time

from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.streams import READ_BYTES, cancel_all, hang_up, tune

LAST_ANSWER_S = 180.0
"""How long a gateway may stay silent after our close_notify."""
_LOCAL_END = "the local side closed the connection"


async def relay(
    channel: Channel,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    *,
    linger_s: float | None = None,
) -> str:
    """Copies both ways until either side ends, closes both (when cancelled too), and says why it ended.

    With `linger_s`, the end of one direction leaves the other open. TLS 1.2 lets a gateway drop the answer
    once it has seen close_notify, so the local side's end is passed on only after that many quiet seconds.
    """
    tune(writer)
    copier = _Copier(channel, reader, writer)
    try:
        return await (copier.until_either_ends() if linger_s is None else copier.until_both_end(linger_s))
    finally:
        channel.close()
        hang_up(writer)
        await cancel_all(*copier.tasks)


class _Copier:
    def __init__(self, channel: Channel, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._channel = channel
        self._reader = reader
        self._writer = writer
        self._quiet_since: float | None = None
        """None while we are delivering: a slow local reader does not make the channel quiet."""
        self._up = asyncio.create_task(self._upload())
        self._down = asyncio.create_task(self._download())
        self.tasks: list[asyncio.Task[object]] = [self._up, self._down]

    async def until_either_ends(self) -> str:
        await asyncio.wait(self.tasks, return_when=asyncio.FIRST_COMPLETED)
        return (self._down if self._down.done() else self._up).result()

    async def until_both_end(self, linger_s: float) -> str:
        reason = await self.until_either_ends()
        if reason == self._channel.ending and self._down.done():
            with contextlib.suppress(OSError):
                self._writer.write_eof()
            self.tasks.append(disconnected := asyncio.create_task(self._channel.wait_disconnected()))
            await asyncio.wait([self._up, disconnected], return_when=asyncio.FIRST_COMPLETED)
        elif not self._writer.is_closing():
            await self._until_quiet(linger_s)
            self._channel.write_eof()
            await self._until_quiet(LAST_ANSWER_S)
            if self._down.done() and self._down.result() != self._channel.ending:
                return self._down.result()
        return reason

    async def _until_quiet(self, quiet_s: float) -> None:
        wait_s = quiet_s
        while wait_s > 0 and not self._down.done():
            await asyncio.wait([self._down], timeout=wait_s)
            since = self._quiet_since
            wait_s = quiet_s if since is None else since + quiet_s - time.monotonic()

    async def _upload(self) -> str:
        try:
            while data := await self._reader.read(READ_BYTES):
                await self._channel.write(data)
        except (ChannelError, OSError) as error:
            return _describe(error)
        return _LOCAL_END

    async def _download(self) -> str:
        try:
            while True:
                self._quiet_since = time.monotonic()
                if not (data := await self._channel.read()):
                    return str(self._channel.ending)
                self._quiet_since = None
                self._writer.write(data)
                await self._writer.drain()
        except (ChannelError, OSError) as error:
            return _describe(error)


def _describe(error: ChannelError | OSError) -> str:
    if isinstance(error, OSError):
        return f"the local connection broke: {describe_os_error(error)}"
    return str(error)
