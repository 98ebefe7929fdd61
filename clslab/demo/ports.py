"""Loopback ports for the lab's processes."""

import atexit
import contextlib
import random
import socket
from collections.abc import Iterator

from clscore.address import Address
from clscore.errors import Failure

HOST = "127.0.0.1"

# Below the ports that the kernel hands out, so that none is taken while its process restarts.
_BLOCKS = range(20_000, 32_000, 20)


class Ports:
    """Claims whole blocks of ports by holding their first, so that two demos never pick the same."""

    def __init__(self, claims: contextlib.ExitStack, *, any_port: bool) -> None:
        self._any_port = any_port
        self._free = _free_ports(claims)

    def internal(self) -> Address:
        """Free for TCP and UDP."""
        port = next(self._free, None)
        if port is None:
            raise Failure(f"no port is free between {_BLOCKS.start} and {_BLOCKS.stop}")
        return Address(HOST, port)

    def for_page(self, usual_port: int, page: str) -> Address:
        """A page keeps its usual port, so that bookmarks work."""
        if self._any_port:
            return self.internal()
        try:
            socket.create_server((HOST, usual_port)).close()
        except OSError:
            raise Failure(f"port {usual_port}, for the {page}, is taken; free it or add --any-port") from None
        return Address(HOST, usual_port)


def _free_ports(claims: contextlib.ExitStack) -> Iterator[int]:
    for first in random.sample(_BLOCKS, len(_BLOCKS)):
        try:
            claims.enter_context(socket.create_server((HOST, first)))
        except OSError:
            continue
        yield from filter(_is_free, range(first + 1, first + _BLOCKS.step))


def _is_free(port: int) -> bool:
    try:
        with socket.create_server((HOST, port)), socket.socket(type=socket.SOCK_DGRAM) as datagrams:
            datagrams.bind((HOST, port))
    except OSError:
        return False
    return True


# Claimed as a demo's are, or either might take a port whose process has yet to start.
_CLAIMS = contextlib.ExitStack()
_PORTS = Ports(_CLAIMS, any_port=True)
atexit.register(_CLAIMS.close)


def free_ports() -> Iterator[int]:
    """Free for TCP and UDP, and reserved until this process ends."""
    while True:
        yield _PORTS.internal().port
