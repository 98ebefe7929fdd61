"""The coming prices, with the quarter-hours in which the car is to charge."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from markupsafe import Markup

from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.model.status import BoxState, ChargeState
from steuerbox_web.charts import Bar, Marker, time_chart
from steuerbox_web.formats import cents
from steuerbox_web.i18n import _

_LEAST_SHOWN = timedelta(hours=24)
_AFTER_DEPARTURE = timedelta(hours=2)


@dataclass(frozen=True)
class PriceChart:
    svg: Markup
    has_forecast: bool
    price_now: float | None
    periods: list[tuple[datetime, datetime]]
    """The plan in words, for those who cannot see the chart."""
    estimated_from: datetime | None
    """If that is before the departure."""


def price_chart(view: BoxState, charge: ChargeState | None) -> PriceChart:
    planned = {quarter_start(slot.start) for slot in charge.plan} if charge else set()
    departure = charge.departure if charge else None
    end = max(view.at + _LEAST_SHOWN, (departure or view.at) + _AFTER_DEPARTURE)
    bars = [
        Bar(
            slot.start,
            slot.start + QUARTER_HOUR,
            slot.eur_per_kwh,
            tone="accent" if slot.start in planned else "muted",
            hatched=not slot.known,
        )
        for slot in view.prices
        if slot.start < end
    ]
    markers = [Marker(departure, _("Departure"))] if departure else []
    return PriceChart(
        svg=time_chart(bars, _("Chart of the coming prices"), cents, markers),
        has_forecast=any(bar.hatched for bar in bars),
        price_now=next((bar.value for bar in bars if bar.start <= view.at < bar.end), None),
        periods=[
            (start, min(end, departure) if departure and start < departure else end)
            for start, end in _periods(planned)
        ],
        estimated_from=next(
            (bar.start for bar in bars if bar.hatched and departure and bar.start < departure), None
        ),
    )


def _periods(quarter_hours: set[datetime]) -> list[tuple[datetime, datetime]]:
    periods: list[tuple[datetime, datetime]] = []
    for start in sorted(quarter_hours):
        continues = periods and periods[-1][1] == start
        periods.append((periods.pop()[0] if continues else start, start + QUARTER_HOUR))
    return periods
