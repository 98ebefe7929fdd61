"""Stepped lines and bands over time, with an axis, a legend, and values under the pointer."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

from markupsafe import Markup

from clscore.times import BERLIN
from steuerbox_web.charts import Scale, time_ticks
from steuerbox_web.formats import clock, day, number, weekday
from steuerbox_web.i18n import language
from steuerbox_web.pages import environment

_MOST_GRID_LINES = 6
_GERMAN_MARKS = str.maketrans(",.", ".,")


class Span(NamedTuple):
    start: datetime
    end: datetime
    value: float
    low: float | None = None
    """In a band, its lower edge."""


@dataclass(frozen=True)
class Series:
    label: str
    spans: Sequence[Span]
    """In time order. Where there is none, the line has a gap."""
    tone: str = "accent"
    style: str = "line"
    """line, dashed, area or band."""


@dataclass(frozen=True)
class Axis:
    unit: str
    divisor: float = 1
    digits: int = 1

    def show(self, value: float) -> str:
        # A chart has thousands of values, for which `number` is too slow.
        english = f"{round(value / self.divisor, self.digits) + 0.0:,.{self.digits}f}"
        return english.translate(_GERMAN_MARKS) if language.get() == "de" else english


def power_axis(series: Sequence[Series]) -> Axis:
    highest_w = max((abs(span.value) for each in series for span in each.spans), default=0)
    return Axis("MW", 1e6, 2) if highest_w >= 2e6 else Axis("kW", 1e3)


def line_chart(
    series: Sequence[Series], description: str, axis: Axis, start: datetime, end: datetime, now: datetime
) -> Markup:
    """Empty if no series has a span between the two moments."""
    shown = [
        Series(each.label, spans, each.tone, each.style)
        for each in series
        if (spans := _within(each, start, end))
    ]
    if not shown:
        return Markup()
    values = [value for each in shown for span in each.spans for value in (span.value, span.low or 0, 0)]
    low, high = min(values) / axis.divisor, max(values) / axis.divisor
    high = max(high + 0.05 * (high - low), low + 1)
    scale, levels = Scale(start, end, low * axis.divisor, high * axis.divisor), _levels(low, high)
    digits = max(0, -math.floor(math.log10(levels[1] - levels[0]) + 1e-9))
    template = environment().get_template("line_chart.html")
    return Markup(
        template.render(
            description=description,
            unit=axis.unit,
            paths=[
                (each, _path(each, scale, closed=False), _path(each, scale, closed=True)) for each in shown
            ],
            levels=[(scale.y(level * axis.divisor), number(level, digits), level == 0) for level in levels],
            ticks=time_ticks(scale),
            now=scale.x(now) if start < now < end else None,
            readouts=json.dumps(
                _readouts(shown, scale, axis.show), ensure_ascii=False, separators=(",", ":")
            ),
        )
    )


def _within(series: Series, start: datetime, end: datetime) -> list[Span]:
    return [
        span._replace(start=max(span.start, start), end=min(span.end, end))
        for span in series.spans
        if span.end > start and span.start < end
    ]


def _levels(low: float, high: float) -> list[float]:
    """Round values between the two."""
    rough = (high - low) / _MOST_GRID_LINES
    magnitude = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= rough)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _path(series: Series, scale: Scale, *, closed: bool) -> str:
    """Closed, it runs back along zero or the lower edge."""
    runs: list[list[Span]] = []
    for span in series.spans:
        if not runs or runs[-1][-1].end != span.start:
            runs.append([])
        runs[-1].append(span)
    parts = []
    for run in runs:
        parts.append(f"M{scale.x(run[0].start):g} {scale.y(run[0].value):g}")
        parts += [f"V{scale.y(span.value):g}H{scale.x(span.end):g}" for span in run]
        if closed:
            parts += [f"V{scale.y(span.low or 0):g}H{scale.x(span.start):g}" for span in reversed(run)] + [
                "z"
            ]
    return "".join(parts)


def _readouts(series: Sequence[Series], scale: Scale, show: Callable[[float], str]) -> list[list[object]]:
    """For each stretch: where it begins, its time, and each series' value."""
    starts = [[span.start for span in each.spans] for each in series]
    edges = {edge for each in series for span in each.spans for edge in span[:2]} - {scale.end}
    readouts = []
    days: dict[date, str] = {}
    for edge in sorted(edges):
        if (local_day := edge.astimezone(BERLIN).date()) not in days:
            days[local_day] = f"{weekday(edge)} {day(edge)}"
        readout: list[object] = [scale.x(edge), f"{days[local_day]} {clock(edge)}"]
        for each, its_starts in zip(series, starts, strict=True):
            span = each.spans[max(bisect_right(its_starts, edge) - 1, 0)]
            text = show(span.value) if span.low is None else f"{show(span.low)} … {show(span.value)}"
            readout.append(text if span.start <= edge < span.end else "")
        readouts.append(readout)
    return readouts
