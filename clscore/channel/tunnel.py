"""Joins channels to local TCP: one for each client of a port, or each one to a local server."""

import asyncio
import contextlib
import itertools
import logging
import time

from clscore.address import Address
from clscore.backoff import Backoff
from clscore.causes import NO_ANSWER, Cause
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.relay import relay
from clscore.channel.source import ChannelSource
from clscore.channel.streams import listening

log = logging.getLogger(__name__)

MAX_CLIENTS = 256
"""Each takes two file descriptors, and a process commonly has 1024."""
_CONNECT_TIMEOUT_S = 10.0
_GOOD_AFTER_S = 1.0
_LONGEST_WAIT_S = 20.0


def open_tunnel(
    source: ChannelSource, listen: Address, linger_s: float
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
                channel = await source.open()
            except ChannelError as error:
                log.error("connection %d: %s", number, error)
                return
            log.info("connection %d: channel open (%s, %s)", number, channel.tls.suite, channel.tls.group)
            log.info("connection %d: %s", number, await relay(channel, reader, writer, linger_s=linger_s))

    return listening(listen, serve)


async def hand_to_server(channel: Channel, server: Address, linger_s: float) -> str:
    """Relays between the channel and a new connection to the server, closes both, and says why it ended."""
    with contextlib.closing(channel):
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                reader, writer = await asyncio.open_connection(server.host, server.port)
        except OSError as error:
            raise ChannelError(
                Cause(
                    "unreachable",
                    "cannot reach {address}: {cause}",
                    address=server,
                    cause=describe_os_error(error) or NO_ANSWER,
                )
            ) from None
        return await relay(channel, reader, writer, linger_s=linger_s)


async def offer_server(source: ChannelSource, server: Address, linger_s: float, *, standing: bool) -> None:
    """Lets the backend's side reach a server on the box, until cancelled.

    With `standing`, for modes in which the box dials, one channel is kept open, and replaced when it ends.
    Otherwise each channel that the gateway opens is served.
    """
    backoff = Backoff(longest_s=_LONGEST_WAIT_S)
    places = asyncio.Semaphore(1 if standing else MAX_CLIENTS)
    last_problem = None

    def complain(error: ChannelError) -> None:
        nonlocal last_problem
        log.log(logging.DEBUG if str(error) == last_problem else logging.WARNING, "%s", error)
        last_problem = str(error)

    async def serve(channel: Channel) -> None:
        began = time.monotonic()
        try:
            log.info("channel to %s ended: %s", server, await hand_to_server(channel, server, linger_s))
            if channel.received_bytes or time.monotonic() - began >= _GOOD_AFTER_S:
                backoff.reset()
        except ChannelError as error:
            complain(error)
        finally:
            places.release()

    async with asyncio.TaskGroup() as tasks:
        while True:
            await places.acquire()
            await source.pause(backoff.next_delay_s())
            try:
                tasks.create_task(serve(await source.open()))
            except ChannelError as error:
                complain(error)
                places.release()
