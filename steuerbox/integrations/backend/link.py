"""Keeps an MQTT connection open through the gateway. Gateways close channels often, which is normal."""

import asyncio
import contextlib
import logging
import os
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from clscore.backoff import Backoff
from clscore.causes import joined
from clscore.channel.errors import ChannelError
from clscore.channel.relay import relay
from clscore.channel.source import ChannelSource
from clscore.messages import topics
from clscore.mqtt import MqttConnection, MqttError, Publication, connect_mqtt
from steuerbox.config.box import UplinkSettings

log = logging.getLogger(__name__)

# A connection that lasts this long was a good one; shorter ones must not turn into a reconnect storm.
_GOOD_AFTER_S = 1.0
_LONGEST_WAIT_S = 20.0
# Not on the card, or a full one would cut the link.
_MEMORY_FOLDER = "/dev/shm"


class ChannelLink(ABC):
    has_peer = True

    def __init__(self, peer: str, source: ChannelSource) -> None:
        self._peer = peer
        self._source = source
        self.connected = False
        self.problem: str | None = None

    async def run(self, converse: Callable[[MqttConnection], Awaitable[None]]) -> None:
        """Calls `converse` on each new connection; it ends with that connection's MqttError."""
        async with contextlib.aclosing(self._source):
            await self._stay_connected(converse)

    async def _stay_connected(self, converse: Callable[[MqttConnection], Awaitable[None]]) -> None:
        backoff = Backoff(longest_s=_LONGEST_WAIT_S)
        while True:
            await self._source.pause(backoff.next_delay_s())
            connected_at = None
            try:
                async with self._connect() as connection:
                    log.log(logging.INFO if self.problem else logging.DEBUG, "connected to %s", self._peer)
                    self.connected, self.problem, connected_at = True, None, time.monotonic()
                    await converse(connection)
            except (ChannelError, MqttError, OSError) as error:
                if connected_at is not None and time.monotonic() - connected_at >= _GOOD_AFTER_S:
                    log.debug("reconnecting: %s", error)
                    backoff.reset()
                elif str(error) != self.problem:
                    self.problem = str(error)
                    log.warning("no link to %s: %s", self._peer, error)
            finally:
                self.connected = False

    @abstractmethod
    def _connect(self) -> contextlib.AbstractAsyncContextManager[MqttConnection]:
        """Logs in over `_channel_as_socket`, and subscribes."""

    @contextlib.asynccontextmanager
    async def _channel_as_socket(self) -> AsyncIterator[Path]:
        """Offers a new channel on a Unix socket in a private folder, so that no local port is open."""
        channel = await self._source.open()
        relays: list[asyncio.Task[str]] = []

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            relays.append(asyncio.create_task(relay(channel, reader, writer)))
            folder.cleanup()  # at once, so that a killed box leaves nothing behind

        with contextlib.ExitStack() as held:
            held.callback(channel.close)
            parent = _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None
            folder = tempfile.TemporaryDirectory(prefix="steuerbox-", dir=parent)
            path = Path(held.enter_context(folder), "mqtt")
            with contextlib.closing(await asyncio.start_unix_server(accept, path)):
                try:
                    yield path
                except MqttError as error:
                    causes = [task.result() for task in relays if task.done() and not task.cancelled()]
                    raise MqttError(joined([str(error), *causes])) from None
                finally:
                    for task in relays:
                        task.cancel()
                    await asyncio.gather(*relays, return_exceptions=True)


class BackendLink(ChannelLink):
    def __init__(self, box_id: str, settings: UplinkSettings, source: ChannelSource) -> None:
        super().__init__("the backend", source)
        self._box_id = box_id
        self._settings = settings

    @contextlib.asynccontextmanager
    async def _connect(self) -> AsyncIterator[MqttConnection]:
        will = Publication(f"{self._box_id}/{topics.PRESENCE}", topics.OFFLINE)
        async with (
            self._channel_as_socket() as path,
            connect_mqtt(
                path,
                self._box_id,
                username=self._box_id,
                password=self._settings.secret,
                will=will,
                keepalive_s=self._settings.keepalive_s,
            ) as connection,
        ):
            await connection.subscribe(f"{self._box_id}/{topic}" for topic in topics.DOWN_FILTERS)
            yield connection


class NoLink:
    """In a box that runs alone."""

    has_peer = False
    connected = False
    problem: str | None = None

    async def run(self, converse: Callable[[MqttConnection], Awaitable[None]]) -> None:
        """There is nobody to talk to."""
