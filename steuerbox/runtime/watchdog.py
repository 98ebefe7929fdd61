"""Tells systemd that the box is alive. Outside a unit it does nothing."""

import asyncio
import contextlib
import math
import os
import socket
import time

_FEEDS_IN_A_PERIOD = 4


class Watchdog:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._pause_s = int(os.environ.get("WATCHDOG_USEC", 30e6)) / 1e6 / _FEEDS_IN_A_PERIOD
        self._fed_at_s = -math.inf

    def feed(self) -> None:
        """Never blocks. If systemd cannot take the message, the next call tries again."""
        now_s = time.monotonic()
        if not self._address or now_s - self._fed_at_s < self._pause_s:
            return
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, self._address)
            self._fed_at_s = now_s


async def feed_without_cycle() -> None:
    """For the set-up, when there is no control cycle yet. Cancel it before the box starts."""
    watchdog = Watchdog()
    while True:
        watchdog.feed()
        await asyncio.sleep(1)
