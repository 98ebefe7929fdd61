"""Bounds password guesses. A try counts from its start, so parallel ones gain nothing."""

import secrets
import time
from collections.abc import Callable
from typing import Protocol

WINDOW_S = 60
MOST_TRIES_FOR_EACH_CLIENT = 5
MOST_TRIES = 30


class Throttle(Protocol):
    async def admit(self, client: str, name: str) -> str | None:
        """A ticket for this try, or None if there were too many."""

    async def forgive(self, ticket: str) -> None:
        """Only the one try: a user's own login must not wipe out their guesses at another's."""


class MemoryThrottle:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tries: dict[str, tuple[float, str]] = {}

    async def admit(self, client: str, name: str) -> str | None:
        now_s = self._clock()
        self._tries = {ticket: each for ticket, each in self._tries.items() if each[0] > now_s - WINDOW_S}
        own = sum(who == client for _at, who in self._tries.values())
        if own >= MOST_TRIES_FOR_EACH_CLIENT or len(self._tries) >= MOST_TRIES:
            return None
        ticket = secrets.token_hex(8)
        self._tries[ticket] = (now_s, client)
        return ticket

    async def forgive(self, ticket: str) -> None:
        self._tries.pop(ticket, None)
