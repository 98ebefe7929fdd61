"""How every socket of a channel is set up and closed."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Awaitable, Callable

from clscore.address import Address
from clscore.channel.errors import describe_os_error
from clscore.errors import Failure

READ_BYTES = 2**16

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


def tune(writer: asyncio.StreamWriter) -> None:
    """Sends at once, and makes `drain` wait for the last byte, so that closing after it loses nothing."""
    writer.transport.set_write_buffer_limits(0)
    sock = writer.get_extra_info("socket")
    if sock is not None and sock.family != socket.AF_UNIX:
        with contextlib.suppress(OSError):  # the peer may be gone already
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def hang_up(writer: asyncio.StreamWriter) -> None:
    """Unlike `close`, never waits for a peer that has stopped reading."""
    if writer.transport.get_write_buffer_size():
        writer.transport.abort()
    else:
        writer.close()


async def cancel_all(*tasks: asyncio.Task[object]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def host_to_bind(address: Address) -> str | None:
    """For asyncio, which would leave IPv4 out of [::]."""
    return None if address.host == "::" and address.port else address.host


def listening(address: Address, handler: Handler) -> contextlib.AbstractAsyncContextManager[Address]:
    """Serves each connection in a task that ends with the block. Yields the address with its real port."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await handler(reader, writer)
        finally:
            hang_up(writer)

    return accepting(address, serve)


@contextlib.asynccontextmanager
async def accepting(address: Address, handler: Handler) -> AsyncIterator[Address]:
    """As `listening`, but the connection stays open when the handler returns."""
    tasks: set[asyncio.Task[None]] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        tune(writer)
        await handler(reader, writer)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        tasks.add(task)
        task.add_done_callback(tasks.discard)
        task.add_done_callback(lambda _: hang_up(writer) if task.cancelled() else None)

    try:
        server = await asyncio.start_server(accept, host_to_bind(address), address.port)
    except OSError as error:
        raise Failure(f"cannot listen on {address}: {describe_os_error(error)}") from None
    try:
        yield Address(*server.sockets[0].getsockname()[:2])
    finally:
        server.close()
        await cancel_all(*tasks)
