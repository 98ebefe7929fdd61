"""Why a channel could not be opened, or broke."""

import os

from clscore.errors import Failure


class ChannelError(Failure):
    """The text names the cause."""


class TlsError(ChannelError):
    """The handshake failed, or the peer broke the TLS session."""


def describe_os_error(error: OSError) -> str:
    """The system's own words; asyncio replaces them with "Connect call failed"."""
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error)
