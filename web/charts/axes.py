"""From times and values to places in percent, and the round ones that get a label."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from clscore.times import BERLIN
from steuerbox_web.charts.series import Series
from steuerbox_web.formats import clock, day, number, weekday, with_own_marks

_TICK_HOURS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 168, 336, 720, 2160)
_MOST_TICKS = 6
_TICK_MARGIN_PERCENT = 4
_HEADROOM = 0.05


@dataclass(frozen=True)
class Scale:
    start: datetime
    end: datetime
    low: float = 0
    high: float = 0

    def x(self, moment: datetime) -> float:
        return round(100 * ((moment - self.start) / (self.end - self.start)), 2)

    def y(self, value: float) -> float:
        """Downwards from the top, as SVG counts."""
        return round(100 - 100 * (value - self.low) / (self.high - self.low or 1), 1)

    def fitted(self, series: Iterable[Series], reach: Iterable[float]) -> "Scale":
        """The same time, and just high enough for the series and the values of `reach`."""
        edges = (edge for each in series for span in each.spans for edge in (span.value, span.base))
        values = [*reach, *(edge for edge in edges if edge is not None)]
        return replace(self, low=min(values), high=max(values))


@dataclass(frozen=True)
class Axis:
    """Values are shown in `unit`, which is `divisor` of their own."""

    unit: str
    divisor: float = 1
    digits: int = 1
    most_steps: int = 6

    def show(self, value: float) -> str:
        # A chart has thousands of values, for which `number` is too slow.
        return with_own_marks(f"{round(value / self.divisor, self.digits) + 0.0:,.{self.digits}f}")

    def widened(self, scale: Scale) -> Scale:
        """With room above the highest value, and at least one unit high, so that noise stays flat."""
        roomy = scale.high + _HEADROOM * (scale.high - scale.low)
        return replace(scale, high=max(roomy, scale.low + self.divisor))

    def levels(self, scale: Scale) -> dict[float, str]:
        """The values that get a grid line, in steps of 1, 2 or 5 times a power of ten."""
        low, high = scale.low / self.divisor, scale.high / self.divisor
        least = (high - low) / self.most_steps
        magnitude = 10.0 ** math.floor(math.log10(least))
        step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= least)
        digits = max(0, -math.floor(math.log10(step) + 1e-9))
        counts = range(math.ceil(low / step), math.floor(high / step) + 1)
        return {count * step * self.divisor: number(count * step, digits) for count in counts}


def power_axis(series: Iterable[Series]) -> Axis:
    highest_w = max((abs(span.value) for each in series for span in each.spans), default=0)
    return Axis("MW", 1e6, 2) if highest_w >= 2e6 else Axis("kW", 1e3)


def time_ticks(scale: Scale) -> dict[datetime, str]:
    """Round times, but none so near an end that its text would leave the chart."""
    hours = (scale.end - scale.start) / timedelta(hours=1)
    step = next((step for step in _TICK_HOURS if hours / step <= _MOST_TICKS), _TICK_HOURS[-1])
    # Adding to a local time follows the wall clock, so ticks stay on round hours across a clock change.
    local = scale.start.astimezone(BERLIN).replace(hour=0, minute=0, second=0, microsecond=0)
    ticks = {}
    while (moment := local.astimezone(UTC)) < scale.end:
        if _TICK_MARGIN_PERCENT <= scale.x(moment) <= 100 - _TICK_MARGIN_PERCENT:
            name = day if step > 48 else clock if local.hour or local.minute else weekday
            ticks[moment] = name(moment)
        local += timedelta(hours=step)
    return ticks
