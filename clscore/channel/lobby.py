"""Where channels that a gateway has opened wait until somebody has a use for them."""

import asyncio
from collections import deque

from clscore.channel.channel import Channel
from clscore.channel.streams import cancel_all

_LAST_WORDS_S = 1.0
"""A channel that said something and ended at once may still be taken for this long."""


class Lobby:
    """A channel that ends while it waits leaves, so that nobody is handed a dead one."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._waiting: deque[tuple[Channel, asyncio.Task[None]]] = deque()
        self._arrived = asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, channel: Channel) -> None:
        if len(self._waiting) >= self._places:
            self._dismiss_oldest("the gateway has opened a newer channel")
        self._waiting.append((channel, asyncio.create_task(self._watch(channel))))
        self._arrived.set()

    async def wait(self) -> None:
        """Until a channel is there."""
        while not self._waiting:
            self._arrived.clear()
            await self._arrived.wait()

    async def take(self) -> Channel:
        await self.wait()
        channel, watcher = self._waiting.popleft()
        try:
            await cancel_all(watcher)
        except asyncio.CancelledError:
            channel.close()
            raise
        return channel

    def close(self) -> None:
        while self._waiting:
            self._dismiss_oldest("the channel was closed")

    def _dismiss_oldest(self, reason: str) -> None:
        channel, watcher = self._waiting.popleft()
        watcher.cancel()
        channel.close(reason)

    async def _watch(self, channel: Channel) -> None:
        if await channel.watch():
            await asyncio.sleep(_LAST_WORDS_S)
        self._waiting = deque(entry for entry in self._waiting if entry[0] is not channel)
        channel.close()
