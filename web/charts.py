"""Charts over time, drawn as SVG. Places are in percent, so a chart fits any box and text keeps its size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from markupsafe import Markup

from clscore.times import BERLIN
from steuerbox_web.formats import clock, day, weekday
from steuerbox_web.pages import environment

_TICK_HOURS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 168, 336, 720, 2160)
_MOST_TICKS = 6


@dataclass(frozen=True)
class Bar:
    start: datetime
    end: datetime
    value: float
    tone: str = "muted"
    """muted, accent, info, warn or danger."""
    hatched: bool = False
    """For a value that is only expected."""
    band: tuple[float, float] | None = None
    """The range in which it is expected. It is then drawn as a line within that band."""


@dataclass(frozen=True)
class Marker:
    at: datetime
    label: str


@dataclass(frozen=True)
class Scale:
    start: datetime
    end: datetime
    low: float
    high: float

    def x(self, moment: datetime) -> float:
        return round(100 * ((moment - self.start) / (self.end - self.start)), 2)

    def y(self, value: float) -> float:
        return round(100 - 100 * (value - self.low) / (self.high - self.low or 1), 1)


def time_chart(
    bars: Sequence[Bar],
    description: str,
    label: Callable[[float], str],
    markers: Sequence[Marker] = (),
    ceiling: float | None = None,
) -> Markup:
    """Bars in time order, from zero. The highest and the lowest are labelled in place of an axis.

    `ceiling` is drawn as a line across them.
    """
    if not bars:
        return Markup()
    lowest, highest = min(bars, key=lambda bar: bar.value), max(bars, key=lambda bar: bar.value)
    reach = [0, lowest.value, highest.value, *(edge for bar in bars for edge in bar.band or ())]
    scale = Scale(bars[0].start, bars[-1].end, min(reach), max(*reach, ceiling or 0))
    outlines: dict[tuple[str, bool], str] = {}
    band = line = ""
    for bar in bars:
        if bar.band:
            left, right, (low, high) = scale.x(bar.start), scale.x(bar.end), map(scale.y, bar.band)
            band += f"M{left:g} {low:g}V{high:g}H{right:g}V{low:g}z"
            move = "L" if line.endswith(f"H{left:g}") else "M"
            line += f"{move}{left:g} {scale.y(bar.value):g}H{right:g}"
            continue
        style = (bar.tone, bar.hatched)
        outlines[style] = outlines.get(style, "") + _outline(bar, scale)
    extremes = [highest] if label(lowest.value) == label(highest.value) else [highest, lowest]
    template = environment().get_template("chart.html")
    return Markup(
        template.render(
            description=description,
            zero=scale.y(0),
            ceiling=None if ceiling is None else scale.y(ceiling),
            outlines=outlines,
            band=band,
            line=line,
            hatched=_hatched_spans(bars, scale),
            extremes=[
                (scale.x(bar.start + (bar.end - bar.start) / 2), scale.y(max(bar.value, 0)), label(bar.value))
                for bar in extremes
            ],
            markers=[(scale.x(each.at), each.label) for each in markers if 0 <= scale.x(each.at) <= 100],
            ticks=time_ticks(scale),
        )
    )


def _outline(bar: Bar, scale: Scale) -> str:
    zero, top = scale.y(0), scale.y(bar.value)
    # A value of zero still shows, so that it differs from a gap and keeps its colour.
    if abs(top - zero) < 2:
        top = zero - 2 if zero >= 2 else zero + 2
    return f"M{scale.x(bar.start):g} {zero:g}V{top:g}H{scale.x(bar.end):g}V{zero:g}z"


def _hatched_spans(bars: Sequence[Bar], scale: Scale) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for bar in (bar for bar in bars if bar.hatched):
        left = scale.x(bar.start)
        if spans and spans[-1][1] == left:
            left = spans.pop()[0]
        spans.append((left, scale.x(bar.end)))
    return spans


def time_ticks(scale: Scale) -> list[tuple[float, str]]:
    hours = (scale.end - scale.start) / timedelta(hours=1)
    step = next((step for step in _TICK_HOURS if hours / step <= _MOST_TICKS), _TICK_HOURS[-1])
    # Adding to a local time follows the wall clock, so ticks stay on round hours across a clock change.
    local = scale.start.astimezone(BERLIN).replace(hour=0, minute=0, second=0, microsecond=0)
    ticks = {}
    while (moment := local.astimezone(UTC)) < scale.end:
        if 0 <= scale.x(moment) <= 100:
            name = day if step > 48 else clock if local.hour or local.minute else weekday
            ticks[scale.x(moment)] = name(moment)
        local += timedelta(hours=step)
    return [(x, text) for x, text in ticks.items() if 4 <= x <= 96]
