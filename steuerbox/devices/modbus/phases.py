"""The order of a switch between one and three phases: stop, wait, switch, wait, go on. Without I/O."""

import math
from typing import NamedTuple

REST_S = 5.0
"""Without current before and after the switch, so that no contact moves under load."""
_CONFIRM_S = 30.0
_LEAST_PAUSE_S = 60.0


class Step(NamedTuple):
    paused: bool
    switch_to: int | None = None


class PhaseSwitcher:
    def __init__(self, pause_s: float) -> None:
        self.pause_s = max(pause_s, _LEAST_PAUSE_S)
        self.failed = False
        self._switched_at = -math.inf
        self._asked_for: int | None = None
        self._idle_since: float | None = None

    def step(self, wanted: int | None, actual: int | None, is_idle: bool, now: float) -> Step:
        """`is_idle`: the station has confirmed a pause, and the car draws nothing."""
        self._idle_since = (now if self._idle_since is None else self._idle_since) if is_idle else None
        since_s = now - self._switched_at
        if self._asked_for is not None:
            if since_s < (REST_S if actual == self._asked_for else _CONFIRM_S):
                return Step(paused=True)
            self.failed, self._asked_for = actual != self._asked_for, None
        if wanted in (None, actual):
            self.failed = False
            return Step(paused=False)
        if actual is None or since_s < self.pause_s:
            return Step(paused=wanted == 1)
        has_rested = self._idle_since is not None and now - self._idle_since >= REST_S
        return Step(paused=True, switch_to=wanted if has_rested else None)

    def switched(self, phases: int, now: float) -> None:
        self._asked_for, self._switched_at = phases, now
