"""What stands between the truth and a reading: a meter's polling, and the ways in which it lies."""

import random
from collections import deque
from dataclasses import dataclass
from enum import StrEnum

VOLTS = 230.0
Amperes = tuple[float, float, float]
NO_CURRENT: Amperes = (0.0, 0.0, 0.0)


def watts(amperes: Amperes) -> float:
    return sum(amperes) * VOLTS


def evenly(power_w: float) -> Amperes:
    return (power_w / (3 * VOLTS),) * 3


class Distortion(StrEnum):
    REVERSED = "reversed"
    SCALED = "scaled"
    OFFSET = "offset"
    STUCK = "stuck"
    LATE = "late"
    NOISY = "noisy"
    COARSE = "coarse"
    ABSENT = "absent"


@dataclass(frozen=True)
class Lie:
    kind: Distortion
    size: float = 0.0
    """A factor, the seconds of delay, or amperes on each phase."""
    phase: int | None = None
    """None: on all three."""

    def __str__(self) -> str:
        return f"{self.kind}{f' by {self.size:g}' * bool(self.size)}" + (
            "" if self.phase is None else f" on phase {self.phase + 1}"
        )


class Sensor:
    def __init__(self, every_s: float = 0.0, seed: int = 0) -> None:
        self.lie: Lie | None = None
        self.shown: Amperes | None = NO_CURRENT
        self.error_w = 0.0
        """Of the last reading, at the moment when it was taken."""
        self.read_at_s = -every_s
        self._every_s = every_s
        self._noise = random.Random(seed)
        self._past: deque[tuple[float, Amperes]] = deque(maxlen=128)

    def measure(self, truth: Amperes, now_s: float) -> None:
        self._past.append((now_s, truth))
        if now_s - self.read_at_s < self._every_s - 1e-6:
            return
        self.read_at_s = now_s
        self.shown = truth if self.lie is None else self._distorted(self.lie, truth, now_s)
        self.error_w = 0.0 if self.shown is None else watts(self.shown) - watts(truth)

    def _distorted(self, lie: Lie, truth: Amperes, now_s: float) -> Amperes | None:
        false: list[float]
        match lie.kind:
            case Distortion.ABSENT:
                return None
            case Distortion.REVERSED:
                false = [-each for each in truth]
            case Distortion.SCALED:
                false = [each * lie.size for each in truth]
            case Distortion.OFFSET:
                false = [each + lie.size for each in truth]
            case Distortion.STUCK:
                false = list(self.shown or truth)
            case Distortion.LATE:
                old = (then for at_s, then in reversed(self._past) if at_s <= now_s - lie.size)
                false = list(next(old, self._past[0][1]))
            case Distortion.NOISY:
                false = [each + self._noise.uniform(-lie.size, lie.size) for each in truth]
            case Distortion.COARSE:
                false = [round(each / lie.size) * lie.size for each in truth]
        l1, l2, l3 = (false[at] if lie.phase in (None, at) else truth[at] for at in range(3))
        return l1, l2, l3
