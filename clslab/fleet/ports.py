"""Ports for processes that start later, or start again."""

import atexit
import contextlib
from collections.abc import Iterator

from clslab.demo.ports import Ports

# Claimed as a demo's are, or either might take a port whose process has yet to start.
_CLAIMS = contextlib.ExitStack()
_PORTS = Ports(_CLAIMS, any_port=True)
atexit.register(_CLAIMS.close)


def free_ports() -> Iterator[int]:
    """Free for TCP and UDP, and reserved until this process ends."""
    while True:
        yield _PORTS.internal().port
