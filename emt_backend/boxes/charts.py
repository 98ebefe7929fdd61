"""The charts of the operator's pages."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from markupsafe import Markup

from clscore.market.calendar import day_of, day_start
from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR
from emt_backend.boxes.history import Step
from emt_backend.dispatch.flexibility import SlotTotal
from steuerbox_web.charts import Axis, Marker, Series, Span, chart, power_axis
from steuerbox_web.i18n import _, pgettext

PAST, AHEAD = timedelta(hours=12), timedelta(hours=24)
_PRICES_AHEAD = timedelta(days=4)


def plot(
    series: Sequence[Series],
    description: str,
    start: datetime,
    end: datetime,
    now: datetime,
    axis: Axis | None = None,
) -> Markup:
    """With an axis, by default of power, and a marker for now."""
    marker = Marker(now, pgettext("chart", "now"))
    return chart(series, description, period=(start, end), axis=axis or power_axis(series), markers=[marker])


def power_chart(steps: Sequence[Step], slots: Sequence[SlotTotal], now: datetime) -> Markup:
    measured, planned = _past(steps, now)
    planned += [Span(max(span.start, now), span.end, span.value) for span in _planned(slots)]
    series = [Series(_("Measured"), measured, style="area"), Series(_("Planned"), planned, "info", "dashed")]
    return plot(series, _("Power against plan"), now - PAST, now + AHEAD, now)


def history_chart(steps: Sequence[Step], start: datetime, now: datetime) -> Markup:
    measured, planned = _past(steps, now)
    if steps:  # a young history fills the width too
        start = max(start, min(steps[0].start, now - QUARTER_HOUR))
    limits = [Span(step.start, step.end, step.limit_w) for step in steps if step.limit_w is not None]
    series = [
        Series(_("Measured"), measured, style="area"),
        Series(_("Planned"), planned, "info", "dashed"),
        Series(_("Grid limit"), limits, "danger"),
    ]
    return plot(series, _("History"), start, now, now)


def flexibility_chart(slots: Sequence[SlotTotal], now: datetime) -> Markup:
    covered = [slot for slot in slots if slot.boxes]
    series = [
        Series(_("Can draw more"), [_span(slot, slot.up_w) for slot in covered], "accent", "area"),
        Series(_("Can draw less"), [_span(slot, -slot.down_w) for slot in covered], "warn", "area"),
    ]
    return plot(series, _("Flexibility"), now, now + AHEAD, now)


def plan_chart(slots: Sequence[SlotTotal], now: datetime) -> Markup:
    room = [
        _span(slot, slot.planned_w + slot.up_w, slot.planned_w - slot.down_w) for slot in slots if slot.boxes
    ]
    series = [Series(_("Flexibility"), room, "accent", "band"), Series(_("Planned"), _planned(slots), "info")]
    end = max([now + QUARTER_HOUR, *(span.end for span in room)])
    return plot(series, _("Plan"), now, end, now)


def price_chart(prices: Prices | None, now: datetime) -> Markup:
    known, expected, band = price_spans(prices)
    series = [
        Series(_("Likely range"), band, "info", "band"),
        Series(_("Auction"), known),
        Series(_("Forecast"), expected, "info"),
    ]
    today = day_start(day_of(now))
    return plot(series, _("Prices"), today, today + _PRICES_AHEAD, now, Axis("€/MWh", digits=0))


def price_spans(prices: Prices | None) -> tuple[list[Span], list[Span], list[Span]]:
    """The auctioned prices, the forecast, and the band around the forecast."""
    if prices is None:
        return [], [], []
    known, expected, band = [], [], []
    for index, price in enumerate(prices.eur_per_mwh):
        start, end = prices.start + index * QUARTER_HOUR, prices.start + (index + 1) * QUARTER_HOUR
        if prices.known[index]:
            known.append(Span(start, end, price))
            continue
        expected.append(Span(start, end, price))
        if prices.low_eur_per_mwh and prices.high_eur_per_mwh:
            band.append(Span(start, end, prices.high_eur_per_mwh[index], prices.low_eur_per_mwh[index]))
    return known, expected, band


def _span(slot: SlotTotal, value: float, base: float | None = None) -> Span:
    return Span(slot.start, slot.start + QUARTER_HOUR, value, base)


def _planned(slots: Sequence[SlotTotal]) -> list[Span]:
    return [_span(slot, slot.planned_w) for slot in slots if slot.boxes]


def _past(steps: Sequence[Step], now: datetime) -> tuple[list[Span], list[Span]]:
    return (
        [Span(step.start, min(step.end, now), step.power_w) for step in steps],
        [
            Span(step.start, min(step.end, now), step.planned_w)
            for step in steps
            if step.planned_w is not None
        ],
    )
