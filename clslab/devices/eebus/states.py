"""The states of a controllable system under LPC or LPP, for one direction."""

import math
from enum import StrEnum

HEARTBEAT_LOST_S = 120.0
WRITE_AFTER_HEARTBEAT_S = 60.0


class State(StrEnum):
    INIT = "init"
    CONTROLLED = "unlimited/controlled"
    LIMITED = "limited"
    FAILSAFE = "failsafe"
    AUTONOMOUS = "unlimited/autonomous"


_UNDER_CONTROL = (State.CONTROLLED, State.LIMITED)


class Limitation:
    """Every call takes the time. Powers are magnitudes."""

    def __init__(self, failsafe_w: float, now_s: float, *, stays_limited: bool = False) -> None:
        self.failsafe_w = failsafe_w
        self.failsafe_s = 7200.0
        self.value_w = 0.0
        self._stays_limited = stays_limited
        self.restart(now_s)

    def restart(self, now_s: float) -> None:
        """Only the failsafe values outlast a power cut."""
        self._state, self._since_s = State.INIT, now_s
        self._beat_s = -math.inf
        self._beats_again_s = math.inf
        self.ends_s = math.inf

    def state(self, now_s: float) -> State:
        while (due := self._next()) and due[0] <= now_s:
            self._since_s, self._state = due
            self._beats_again_s = math.inf
        return self._state

    def limit_w(self, now_s: float) -> float | None:
        state = self.state(now_s)
        if state in (State.INIT, State.FAILSAFE):
            return self.failsafe_w
        return self.value_w if state is State.LIMITED else None

    def heartbeat(self, now_s: float) -> None:
        self.state(now_s)
        self._beat_s, self._beats_again_s = now_s, min(self._beats_again_s, now_s)

    def may_write(self, now_s: float) -> bool:
        return self.state(now_s) in _UNDER_CONTROL or now_s - self._beat_s <= WRITE_AFTER_HEARTBEAT_S

    def write(self, is_active: bool, value_w: float, ends_s: float, now_s: float) -> None:
        self.value_w, self.ends_s, self._since_s = value_w, ends_s, now_s
        self._state = State.LIMITED if is_active else State.CONTROLLED

    def _next(self) -> tuple[float, State] | None:
        """What happens next if nothing arrives, and when."""
        lost = (self._beat_s + HEARTBEAT_LOST_S, State.FAILSAFE)
        match self._state:
            case State.INIT:
                return self._since_s + HEARTBEAT_LOST_S, State.AUTONOMOUS
            case State.CONTROLLED:
                return lost
            case State.LIMITED:
                return min(lost, (self.ends_s, State.CONTROLLED))
            case State.FAILSAFE if not self._stays_limited:
                over_s = min(self._since_s + self.failsafe_s, self._beats_again_s + HEARTBEAT_LOST_S)
                return over_s, State.AUTONOMOUS
        return None
