"""The listener for gateways. It keeps nothing but its open channels, so several can run side by side."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from clscore.address import Address
from clscore.channel.errors import describe_os_error
from clscore.channel.streams import cancel_all, host_to_bind
from clscore.errors import Failure
from emt_backend.broker.base import Broker
from emt_backend.headend.channel import Channel, Shared, Sighting
from emt_backend.headend.login import Authenticate
from emt_backend.headend.settings import HeadEndSettings
from emt_backend.headend.trust import Trust

_BACKLOG = 1024


class HeadEnd:
    def __init__(self, address: Address, shared: Shared) -> None:
        self.address = address
        self.trust = shared.trust
        self._shared = shared

    @property
    def channel_count(self) -> int:
        """Connections from gateways, logged in or not."""
        return len(self._shared.channels)

    @property
    def box_ids(self) -> set[str]:
        return {channel.box_id for channel in self._shared.channels if channel.box_id is not None}

    def drop(self, box_id: str, cause: str = "the box was removed") -> None:
        for channel in [each for each in self._shared.channels if each.box_id == box_id]:
            channel.close(cause, logging.INFO)

    def take_sightings(self) -> dict[str, Sighting]:
        """By box, for the logins since the last call."""
        sightings, self._shared.sightings = self._shared.sightings, {}
        return sightings


def _close_revoked(shared: Shared) -> None:
    for channel in list(shared.channels):
        channel.close_if_revoked()


@contextlib.asynccontextmanager
async def open_head_end(
    settings: HeadEndSettings, broker: Broker, authenticate: Authenticate
) -> AsyncIterator[HeadEnd]:
    shared = Shared(settings, Trust(settings), broker, authenticate)
    listen = settings.listen
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: Channel(shared), host_to_bind(listen), listen.port, backlog=_BACKLOG
        )
    except OSError as error:
        cause = describe_os_error(error)
        raise Failure(f"cannot listen for gateways on {listen}: {cause}; change headend.listen") from None
    watcher = asyncio.create_task(shared.trust.watch(lambda: _close_revoked(shared)))
    try:
        yield HeadEnd(Address(listen.host, server.sockets[0].getsockname()[1]), shared)
    finally:
        server.close()
        for channel in list(shared.channels):
            channel.close("the head end is stopping", logging.DEBUG)
            channel.abort()
        await cancel_all(watcher)
        await asyncio.sleep(0)  # lets the transports close their sockets
