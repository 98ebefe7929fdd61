"""Looks after the database while the box runs, and says what is wrong with it."""

import asyncio
import atexit
import logging
import os
import signal
import sys
import time

from steuerbox.runtime.box import Box

log = logging.getLogger(__name__)

TEND_EVERY_S = 5.0
# The pause follows the file's size, so that a young box is checked often and an old one stays idle.
_INSPECTING_SHARE = 0.001
_LONGEST_PAUSE_S = 3600.0


def attach(box: Box) -> None:
    async def look_after() -> None:
        inspect_at_s = 0.0
        while True:
            await asyncio.sleep(TEND_EVERY_S)
            box.database.tend()
            if time.monotonic() >= inspect_at_s:
                cost_s = await box.database.inspect()
                inspect_at_s = time.monotonic() + min(cost_s / _INSPECTING_SHARE, _LONGEST_PAUSE_S)
            box.show_storage()
            if box.database.needs_restart and box.are_commands_kept:
                log.error("restarting, to rescue what the database still holds: %s", box.database.damage)
                restart()
                return

    box.jobs.append(look_after)


def restart() -> None:
    """In place of this process, once it has shut down, so that it needs no service manager."""
    atexit.register(os.execv, sys.executable, sys.orig_argv)
    signal.raise_signal(signal.SIGTERM)
