"""When a clock can be trusted. Pure: times are arguments."""

import statistics
from collections import deque
from dataclasses import dataclass
from enum import StrEnum

from clscore.causes import at_place
from clscore.ntp.packet import Sample

BOX_LIMIT_S = 9.0
"""3 % of five minutes, the shortest period that a tariff may have."""
BACKEND_LIMIT_S = 0.09
"""A hundredth of that, for the source that others take their time from."""

_DELAYS_REMEMBERED = 32
_DELAY_NOISE_S = 0.05


class ClockState(StrEnum):
    TRUSTED = "trusted"
    UNCHECKED = "unchecked"
    STALE = "stale"
    WRONG = "wrong"


@dataclass(frozen=True)
class Verdict:
    state: ClockState
    offset_s: float | None = None
    delay_s: float | None = None
    delay_jumped: bool = False
    problem: str | None = None
    """Why the clock is not trusted, or a warning."""

    @property
    def trusted(self) -> bool:
        return self.state is ClockState.TRUSTED


class ClockWatch:
    def __init__(self, limit_s: float, fresh_s: float) -> None:
        self._limit_s = limit_s
        self._fresh_s = fresh_s
        self._sample: Sample | None = None
        self._failure: str | None = None
        self._delays_s: deque[float] = deque(maxlen=_DELAYS_REMEMBERED)
        self._usual_delay_s: float | None = None

    def is_late(self, sample: Sample) -> bool:
        """Holding packets back shifts the time even inside TLS, but it cannot hide from δ."""
        return self._usual_delay_s is not None and sample.delay_s > 2 * self._usual_delay_s + _DELAY_NOISE_S

    def take(self, sample: Sample) -> None:
        self._sample, self._failure = sample, None
        self._delays_s.append(sample.delay_s)
        self._usual_delay_s = statistics.median_low(self._delays_s)

    def fail(self, cause: str) -> None:
        self._failure = cause

    def verdict(self, wall_s: float, monotonic_s: float) -> Verdict:
        if (sample := self._sample) is None:
            return Verdict(ClockState.UNCHECKED, problem=self._failure)
        offset_s, delay_s = sample.offset_s(wall_s, monotonic_s), sample.delay_s
        state, problem = ClockState.TRUSTED, None
        if jumped := self.is_late(sample):
            problem = (
                f"the time server's reply took {delay_s:.3f} s, and usually takes "
                f"{self._usual_delay_s:.3f} s; someone may be delaying it"
            )
        if monotonic_s - sample.monotonic_s > self._fresh_s:
            state = ClockState.STALE
            problem = f"the clock was last checked more than {self._fresh_s:g} s ago"
            problem = at_place(problem, self._failure) if self._failure else problem
        elif abs(offset_s) + delay_s / 2 >= self._limit_s:
            state = ClockState.WRONG
            problem = (
                f"the clock is {abs(offset_s):.2f} ± {delay_s / 2:.2f} s "
                f"{'behind' if offset_s > 0 else 'ahead'}; the limit is {self._limit_s:g} s"
            )
        return Verdict(state, offset_s, delay_s, jumped, problem)
