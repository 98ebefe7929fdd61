"""Serves an app inside the caller's event loop."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import Callable, Iterator

import uvicorn
from starlette.types import ASGIApp

from clscore.address import Address
from clscore.errors import Failure

MOST_CONNECTIONS = 200
_GRACE_S = 1


class _GuestServer(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the service that we run in."""
        yield


async def serve(
    app: ASGIApp,
    listen: Address,
    on_ready: Callable[[Address], object] | None = None,
    *,
    tls: ssl.SSLContext | None = None,
    setting: str = "web.listen",
) -> None:
    """Runs until cancelled. `on_ready` learns the address, which matters with port 0."""
    config = uvicorn.Config(
        app,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,  # login links carry the token
        server_header=False,
        proxy_headers=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=_GRACE_S,
    )
    config.load()
    config.ssl = tls
    server = _GuestServer(config)
    with _listener(listen, setting) as listener:
        if on_ready is not None:
            on_ready(Address(listen.host, listener.getsockname()[1]))
        serving = asyncio.create_task(server.serve([listener]))
        try:
            await asyncio.shield(serving)
        except asyncio.CancelledError:
            server.should_exit = True
            await serving
            raise


def _listener(listen: Address, setting: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        listener = socket.create_server((listen.host, listen.port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise Failure(
            f"cannot serve pages on {listen}: {cause}; choose another address in {setting}"
        ) from None
    # Accepted sockets inherit this; without it each answer waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
