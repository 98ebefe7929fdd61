"""The coming prices, with the quarter-hours in which the car is to charge."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from markupsafe import Markup

from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.model.status import BoxState, ChargeState
from steuerbox_web.charts import Marker, Series, Span, chart, extremes
from steuerbox_web.formats import cents
from steuerbox_web.i18n import _

_LEAST_SHOWN = timedelta(hours=24)
_AFTER_DEPARTURE = timedelta(hours=2)


@dataclass(frozen=True)
class PriceChart:
    svg: Markup
    price_now: float | None
    periods: list[tuple[datetime, datetime]]
    """The plan in words, for those who cannot see the chart."""
    estimated_from: datetime | None
    """If that is before the departure."""


def price_chart(view: BoxState, charge: ChargeState | None) -> PriceChart:
    planned = {quarter_start(slot.start) for slot in charge.plan} if charge else set()
    departure = charge.departure if charge else None
    end = max(view.at + _LEAST_SHOWN, (departure or view.at) + _AFTER_DEPARTURE)
    slots = [slot for slot in view.prices if slot.start < end]
    spans = [Span(slot.start, slot.start + QUARTER_HOUR, slot.eur_per_kwh) for slot in slots]
    forecast = [span for span, slot in zip(spans, slots, strict=True) if not slot.known]
    series = [
        Series(_("Planned charging"), [span for span in spans if span.start in planned], "accent", "bars"),
        Series(_("Price per kWh"), [span for span in spans if span.start not in planned], "plain", "bars"),
        Series(_("Forecast"), forecast, "plain", "hatched"),
    ]
    markers = [Marker(departure, _("Departure"))] if departure else []
    return PriceChart(
        svg=chart(series, _("Chart of the coming prices"), markers=markers, labels=extremes(spans, cents)),
        price_now=next((span.value for span in spans if span.start <= view.at < span.end), None),
        periods=[
            (start, min(end, departure) if departure and start < departure else end)
            for start, end in _periods(planned)
        ],
        estimated_from=next((span.start for span in forecast if departure and span.start < departure), None),
    )


def _periods(quarter_hours: set[datetime]) -> list[tuple[datetime, datetime]]:
    periods: list[tuple[datetime, datetime]] = []
    for start in sorted(quarter_hours):
        continues = periods and periods[-1][1] == start
        periods.append((periods.pop()[0] if continues else start, start + QUARTER_HOUR))
    return periods
