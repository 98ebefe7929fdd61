"""Offers the channel on a TCP port: one channel for each connection."""

import asyncio
import contextlib
import itertools
import logging

from clscore.address import Address
from clscore.channel.dialer import Dialer
from clscore.channel.errors import ChannelError
from clscore.channel.relay import relay
from clscore.channel.streams import listening

log = logging.getLogger(__name__)

MAX_CLIENTS = 256
"""Each takes two file descriptors, and a process commonly has 1024."""


def open_tunnel(
    dialer: Dialer, listen: Address, linger_s: float
) -> contextlib.AbstractAsyncContextManager[Address]:
    """Serves while the block runs. A channel that fails ends only its own connection."""
    numbers = itertools.count(1)
    places = asyncio.Semaphore(MAX_CLIENTS)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        number = next(numbers)
        if places.locked():
            log.warning("connection %d: refused, because %d are open already", number, MAX_CLIENTS)
            return
        async with places:
            try:
                channel = await dialer.open()
            except ChannelError as error:
                log.error("connection %d: %s", number, error)
                return
            log.info("connection %d: channel open (%s, %s)", number, channel.tls.suite, channel.tls.group)
            log.info("connection %d: %s", number, await relay(channel, reader, writer, linger_s=linger_s))

    return listening(listen, serve)
