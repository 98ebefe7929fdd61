"""Ports for processes that start later, or start again."""

import contextlib
import itertools
import random
import socket
from collections.abc import Iterator

_BELOW_EPHEMERAL = range(15_000, 32_000)
"""A port from the kernel's own range may go to any outgoing connection while its owner is down."""
_next = itertools.cycle(random.SystemRandom().sample(_BELOW_EPHEMERAL, len(_BELOW_EPHEMERAL)))


def free_ports() -> Iterator[int]:
    for port in _next:
        with contextlib.suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port
