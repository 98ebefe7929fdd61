"""Logs why traffic was refused. A peer can cause any number of lines, and the card must not fill up."""

import logging
import math
import time

log = logging.getLogger(__name__)

_MOST_A_MINUTE = 20
_LONGEST_CAUSE = 300


class RefusalLog:
    def __init__(self, protocol: str) -> None:
        self._protocol = protocol
        self._count = 0
        self._since_s = -math.inf

    def note(self, cause: str) -> None:
        if (now_s := time.monotonic()) - self._since_s >= 60:
            self._count, self._since_s = 0, now_s
        self._count += 1
        if self._count <= _MOST_A_MINUTE:
            printable = "".join(each if each.isprintable() else "?" for each in cause[:_LONGEST_CAUSE])
            log.warning("%s: refused %s", self._protocol, printable)
        elif self._count == _MOST_A_MINUTE + 1:
            log.warning("%s: further refusals in this minute are not logged", self._protocol)
