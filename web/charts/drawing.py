"""Turns series into paths, and fills templates/chart.html with them."""

import json
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup

from clscore.times import BERLIN
from steuerbox_web.charts.axes import Axis, Scale, time_ticks
from steuerbox_web.charts.series import Series, Span
from steuerbox_web.formats import clock, day, weekday
from steuerbox_web.pages import environment

_LEAST_BAR_PERCENT = 2


class Marker(NamedTuple):
    """An upright line with its text above the chart."""

    at: datetime
    text: str


class Label(NamedTuple):
    """Text just above a point."""

    at: datetime
    value: float
    text: str


class _Shape(NamedTuple):
    series: Series
    fill: str = ""
    stroke: str = ""
    hatches: Sequence[tuple[float, float]] = ()


def chart(
    series: Sequence[Series],
    description: str,
    *,
    period: tuple[datetime, datetime] | None = None,
    axis: Axis | None = None,
    reach: Iterable[float] = (0,),
    ticks: Mapping[datetime, str] | None = None,
    markers: Iterable[Marker] = (),
    labels: Sequence[Label] = (),
    readouts: bool = True,
) -> Markup:
    """A figure with a legend, or nothing if there is nothing to draw. Later series lie on earlier ones.

    It shows `period`, or else all spans, and the values of `reach` even if no span has them. `ticks` replace
    the round times. With an `axis` it has grid lines and, unless `readouts` is off, kit.js shows the values
    under the pointer. `description` is for those who cannot see it.
    """
    shown = [each.within(*period) for each in series] if period else series
    if not (shown := [each for each in shown if each.spans]):
        return Markup()
    period = period or (min(each.spans[0].start for each in shown), max(each.spans[-1].end for each in shown))
    scale = Scale(*period).fitted((each for each in shown if not each.own_scale), reach)
    scale = axis.widened(scale) if axis else scale
    figure = environment().get_template("chart.html")
    return Markup(
        figure.render(
            description=description,
            scale=scale,
            axis=axis,
            shapes=[_shape(each, scale.fitted([each], [0]) if each.own_scale else scale) for each in shown],
            ticks=ticks or time_ticks(scale),
            markers=[marker for marker in markers if scale.start < marker.at < scale.end],
            labels=labels,
            readouts=_readouts(shown, scale, axis) if axis and readouts else "",
        )
    )


def extremes(spans: Sequence[Span], show: Callable[[float], str]) -> list[Label]:
    """The highest and the lowest value, which can take the place of an axis."""
    found = [pick(spans, key=lambda span: span.value) for pick in (min, max) if spans]
    by_text = {show(span.value): span for span in found}
    return [
        Label(span.start + (span.end - span.start) / 2, max(span.value, 0), text)
        for text, span in by_text.items()
    ]


def _shape(series: Series, scale: Scale) -> _Shape:
    runs: list[list[Span]] = []
    for span in series.spans:
        if not runs or runs[-1][-1].end != span.start:
            runs.append([])
        runs[-1].append(span)
    if series.style == "hatched":
        return _Shape(series, hatches=[(scale.x(run[0].start), scale.x(run[-1].end)) for run in runs])
    fill = stroke = ""
    for run in runs:
        tops = [(_top(span, series, scale), span.end) for span in run]
        outline = f"M{scale.x(run[0].start):g} {tops[0][0]:g}{_staircase(tops, scale)}"
        if series.style in ("line", "dashed", "area"):
            stroke += outline
        if series.style in ("area", "bars", "band"):
            bases = [(scale.y(span.base or 0), span.start) for span in reversed(run)]
            fill += f"{outline}{_staircase(bases, scale)}z"
    return _Shape(series, fill, stroke)


def _top(span: Span, series: Series, scale: Scale) -> float:
    top = scale.y(span.value)
    # A bar of zero still shows, so that it differs from a gap and keeps its colour.
    if series.style == "bars" and span.base is None and abs(top - (zero := scale.y(0))) < _LEAST_BAR_PERCENT:
        return zero - _LEAST_BAR_PERCENT if zero >= _LEAST_BAR_PERCENT else zero + _LEAST_BAR_PERCENT
    return top


def _staircase(treads: Iterable[tuple[float, datetime]], scale: Scale) -> str:
    """To each height, and along it to its moment. Neighbours of one height become one."""
    level_runs = groupby(treads, key=lambda tread: tread[0])
    return "".join(f"V{y:g}H{scale.x(list(run)[-1][1]):g}" for y, run in level_runs)


def _readouts(series: Sequence[Series], scale: Scale, axis: Axis) -> str:
    """As JSON, for each stretch in which nothing changes: its place, its time, and each series' value."""
    edges = {edge for each in series for span in each.spans for edge in (span.start, span.end)} - {scale.end}
    labelled = [(each, [span.start for span in each.spans]) for each in series if each.label]
    days: dict[date, str] = {}
    rows = []
    for edge in sorted(edges):
        if (local_day := edge.astimezone(BERLIN).date()) not in days:
            days[local_day] = f"{weekday(edge)} {day(edge)}"
        row: list[float | str] = [scale.x(edge), f"{days[local_day]} {clock(edge)}"]
        for each, starts in labelled:
            span = each.spans[max(bisect_right(starts, edge) - 1, 0)]
            if not span.start <= edge < span.end:
                row.append("")
            elif each.style == "band":
                row.append(f"{axis.show(span.base or 0)} … {axis.show(span.value)}")
            else:
                row.append(axis.show(span.value - (span.base or 0)))
        rows.append(row)
    return json.dumps(rows, ensure_ascii=False, separators=(",", ":"))
