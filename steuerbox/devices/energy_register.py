"""Works out the power of a wallbox that reports only its energy register. No I/O.

A register counts in steps, which may be as large as 0.1 kWh. So the mean is taken between two samples at
which it has moved, and over as short a time as its steps allow.
"""

import math
from collections import deque
from decimal import Decimal
from typing import NamedTuple

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.model.readings import FLOWING_W

_STEPS_WH = (1000, 100, 10, 1)
_PRECISION = 0.05
_SHORTEST_S = 8.0
_MOST_W = 100_000.0
_SAME_OFFER_A = 1.0
_STANDING_S = 90.0
"""Some registers are brought up to date only once a minute."""


class MeanPower(NamedTuple):
    power_w: float
    since_s: float


class _Mark(NamedTuple):
    at_s: float
    meter_wh: Decimal
    unseen_s: float
    """The time since the sample before, at some moment of which the register reached this value."""


class EnergyRegister:
    def __init__(self) -> None:
        self.mean: MeanPower | None = None
        """Up to the last sample. None while the register cannot tell."""
        self.read_at_s = -math.inf
        self._marks: deque[_Mark] = deque(maxlen=64)
        self._step_wh = _STEPS_WH[0]
        self._offered_a: float | None = None
        self._phases = 3

    def begin_anew(self) -> None:
        """What has flowed so far says nothing about what flows now."""
        self._marks.clear()
        self.mean = None

    def offer(self, current_a: float | None, phases: int) -> None:
        """No mean reaches back over a change of the limit, but for the small ones that follow the sun."""
        if current_a is None:
            return
        before_a = self._offered_a
        if before_a is None or abs(current_a - before_a) > _SAME_OFFER_A or phases != self._phases:
            self._offered_a, self._phases = current_a, phases
            self.begin_anew()

    def take(self, meter_wh: Decimal, at_s: float) -> None:
        if at_s <= self.read_at_s:
            return
        if not self._marks:
            self._marks.append(_Mark(at_s, meter_wh, math.inf))
        elif rise_wh := meter_wh - self._marks[-1].meter_wh:
            self._step_wh = next((s for s in _STEPS_WH if s <= self._step_wh and not rise_wh % s), 1)
            most_wh = self._step_wh + _MOST_W * (at_s - self._marks[-1].at_s) / 3600
            if not 0 < rise_wh <= most_wh or self._has_stalled():
                self.begin_anew()
            self._marks.append(_Mark(at_s, meter_wh, at_s - self.read_at_s))
        self.read_at_s = at_s
        self.mean = self._mean_at_rest() if self._has_stalled() else self._mean_in_motion()

    def _has_stalled(self) -> bool:
        """It has stood still for much longer than its last step took."""
        last = self._marks[-1]
        if len(self._marks) > 1:
            patience_s = 2 * (last.at_s - self._marks[-2].at_s)
        elif last.unseen_s < math.inf:
            patience_s = _STANDING_S + self._step_wh * 3600 / (MIN_CURRENT_A * VOLTS)
        else:
            patience_s = 0.0  # It has not moved yet, and its first step is the better beginning.
        return self.read_at_s - last.at_s > patience_s

    def _mean_at_rest(self) -> MeanPower | None:
        last = self._marks[-1]
        step_wh = next((s for s in _STEPS_WH if s <= self._step_wh and not last.meter_wh % s), 1)
        since_s = self.read_at_s - max(_STANDING_S, step_wh * 3600 / FLOWING_W)
        return MeanPower(0.0, since_s) if last.at_s <= since_s else None

    def _mean_in_motion(self) -> MeanPower | None:
        """Until a mean is precise, the least that has flowed is told only if it is more than the offer."""
        *earlier, last = self._marks
        offered_a = math.inf if self._offered_a is None else self._offered_a + _SAME_OFFER_A
        excess = None
        for first in reversed(earlier):
            if (span_s := last.at_s - first.at_s) < _SHORTEST_S:
                continue
            power_w = float(last.meter_wh - first.meter_wh) * 3600 / span_s
            unseen_s = max(first.unseen_s, last.unseen_s)
            error_w = min(self._step_wh * 3600, power_w * unseen_s) / span_s
            if error_w <= _PRECISION * power_w:
                return MeanPower(power_w, first.at_s)
            # A tenth is added, as the real voltage may be that much higher.
            if excess is None and power_w - error_w > 1.1 * offered_a * VOLTS * self._phases:
                excess = MeanPower(power_w - error_w, first.at_s)
        return excess
