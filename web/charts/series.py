"""What a chart shows: values that each hold for a span of time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

Style = Literal["line", "dashed", "area", "bars", "band", "hatched"]
"""An area is a line with a pale fill. `hatched` draws no value: it marks its spans in the series below."""


class Span(NamedTuple):
    start: datetime
    end: datetime
    value: float
    base: float | None = None
    """Where a band or a stacked bar begins. Others begin at zero."""


@dataclass(frozen=True)
class Series:
    label: str
    """For the legend, which leaves out an empty one."""
    spans: Sequence[Span]
    """In time order. Where there is none, the chart has a gap."""
    tone: str = "accent"
    """A CSS class that sets `--tone`."""
    style: Style = "line"
    own_scale: bool = False
    """For another quantity than the chart's. It fills the height, and no axis tells its values."""

    def within(self, start: datetime, end: datetime) -> "Series":
        cut = (Span(max(each.start, start), min(each.end, end), each.value, each.base) for each in self.spans)
        return replace(self, spans=[span for span in cut if span.start < span.end])


def steps(start: datetime, step: timedelta, values: Iterable[float | None]) -> list[Span]:
    """One span after the other, with a gap for each None."""
    return [
        Span(start + index * step, start + (index + 1) * step, value)
        for index, value in enumerate(values)
        if value is not None
    ]


def stacked(series: Iterable[Series]) -> list[Series]:
    """Sets each span on those that start with it. Negative values hang below zero."""
    reached: dict[tuple[datetime, bool], float] = {}

    def lifted(span: Span) -> Span:
        column = span.start, span.value < 0
        base = reached.get(column, 0.0)
        reached[column] = base + span.value
        return Span(span.start, span.end, reached[column], base)

    return [replace(each, spans=[lifted(span) for span in each.spans]) for each in series]
