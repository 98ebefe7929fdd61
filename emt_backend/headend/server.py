"""The listener for gateways. It keeps nothing but its open channels, so several can run side by side."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator

from clscore.address import Address
from clscore.channel.tls import Authorities, Identity, TlsContext, read_certificates
from clscore.errors import Failure
from emt_backend.broker.base import Broker
from emt_backend.headend.channel import Channel, Shared
from emt_backend.headend.identity import Authenticate
from emt_backend.headend.settings import HeadEndSettings

_BACKLOG = 1024


class HeadEnd:
    def __init__(self, address: Address, shared: Shared) -> None:
        self.address = address
        self._shared = shared

    @property
    def channel_count(self) -> int:
        """Connections from gateways, logged in or not."""
        return len(self._shared.channels)

    def drop(self, box_id: str, cause: str = "the box was removed") -> None:
        for channel in [each for each in self._shared.channels if each.box_id == box_id]:
            channel.close(cause, logging.INFO)


def load_tls(settings: HeadEndSettings) -> TlsContext:
    files = settings.roots + settings.intermediates
    authorities = tuple(certificate for path in files for certificate in read_certificates(path))
    return TlsContext(Identity.load(settings.cert, settings.key), Authorities(authorities))


@contextlib.asynccontextmanager
async def open_head_end(
    settings: HeadEndSettings, broker: Broker, authenticate: Authenticate
) -> AsyncIterator[HeadEnd]:
    shared = Shared(settings, load_tls(settings), broker, authenticate)
    listen = settings.listen
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: Channel(shared), listen.host, listen.port, backlog=_BACKLOG
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Failure(f"cannot listen for gateways on {listen}: {cause}; change headend.listen") from None
    try:
        yield HeadEnd(Address(listen.host, server.sockets[0].getsockname()[1]), shared)
    finally:
        server.close()
        for channel in list(shared.channels):
            channel.close("the head end is stopping", logging.DEBUG)
            channel.abort()
        await asyncio.sleep(0)  # lets the transports close their sockets
