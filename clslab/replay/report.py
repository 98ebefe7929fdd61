"""A study as one HTML file that needs nothing else, and as figures for programs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from clscore import __version__
from clscore.market.calendar import DAY, day_of, day_start
from clscore.times import BERLIN, QUARTER_HOUR, quarter_start
from clslab.replay.engine import HOUR, KW_PER_A, Car
from clslab.replay.study import LABELS, OURS, Study
from steuerbox_web.charts import Axis, Series, Span, chart, steps
from steuerbox_web.pages import STATIC_DIR

_GARAGE_DAYS = 3
_ANY_MIDNIGHT = datetime(2000, 1, 1, tzinfo=BERLIN)

# The headings name the units, and the report has no script that could show readouts.
_chart = partial(chart, axis=Axis("", most_steps=5), readouts=False)


def figures(study: Study) -> dict[str, Any]:
    stays = study.stays
    return {
        "v": 1,
        "charges": len(stays),
        "first_day": day_of(stays[0].arrival).isoformat(),
        "last_day": day_of(max(stay.departure for stay in stays)).isoformat(),
        "garage": study.garage,
        "fuse_a": study.fuse_a,
        "strategies": {
            strategy: {
                key: round(value, 4)
                for key, value in (
                    asdict(totals)
                    | {"ct_per_kwh": totals.ct_per_kwh, "full_cost_eur": study.full_cost_eur(totals)}
                ).items()
            }
            for strategy, totals in study.totals.items()
        },
        "share_of_hindsight_saving": study.share_of_hindsight,
        "needlessly_missed_departures": None if study.garage else study.needlessly_missed,
        "plans": study.plans,
        "fallback_plans": study.fallbacks,
        "left_out": dict(study.left_out),
    }


def verdict(study: Study) -> str:
    totals = study.totals
    ours, plain = totals[OURS], totals[study.baseline]
    if study.garage is not None:
        rivals = [each for strategy, each in totals.items() if strategy != OURS]
        least_ct, least_missed = min(r.ct_per_kwh for r in rivals), min(r.missed_share for r in rivals)
        return (
            f"The box paid {ours.ct_per_kwh:.2f} ct/kWh, the cheapest other strategy {least_ct:.2f}. "
            f"It missed {100 * ours.missed_share:.1f} % of the wanted energy, "
            f"the most reliable other strategy {100 * least_missed:.1f} %."
        )
    saving = "Even with hindsight there was nothing to save."
    if (share := study.share_of_hindsight) is not None:
        saved_eur = plain.cost_eur - ours.cost_eur
        saving = f"The box saved {saved_eur:,.2f} €, {100 * share:.1f} % of what hindsight saves."
    return f"{saving} Departures missed that charging at once would have met: {study.needlessly_missed}."


def report_html(study: Study, prices_name: str, charges_name: str) -> str:
    loader = FileSystemLoader(Path(__file__).parent)
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return templates.get_template("report.html").render(
        study=study,
        totals=study.totals,
        figures=figures(study),
        verdict=verdict(study),
        labels=LABELS,
        charts_css=Markup((STATIC_DIR / "charts.css").read_text(encoding="utf-8")),
        savings=_savings(study),
        by_hour=_by_hour(study),
        close_up=_garage_days(study) if study.garage is not None else _typical_charge(study),
        tariffs=dict.fromkeys(terms.name for terms in study.market.tariff),
        prices_name=prices_name,
        charges_name=charges_name,
        version=__version__,
    )


def _savings(study: Study) -> Markup:
    """By the day of arrival. Energy counts at the baseline's mean price, so that missing it saves nothing."""
    first = day_of(study.stays[0].arrival)
    days = [first + n * DAY for n in range((day_of(study.stays[-1].arrival) - first).days + 1)]
    usual_eur_per_kwh = study.totals[study.baseline].ct_per_kwh / 100
    series = []
    for strategy, cars in list(study.cars.items())[1:]:
        saved = [0.0] * len(days)
        for car, plain in zip(cars, study.cars[study.baseline], strict=True):
            fewer_kwh = plain.energy_kwh - car.energy_kwh
            eur = plain.cost_eur - car.cost_eur - fewer_kwh * usual_eur_per_kwh
            saved[(day_of(car.stay.arrival) - first).days] += eur
        sums = zip(days, accumulate(saved), strict=True)
        spans = [Span(day_start(day), day_start(day + DAY), eur) for day, eur in sums]
        series.append(Series(LABELS[strategy], spans, strategy))
    # Ours is drawn last, on top.
    series.sort(key=lambda each: each.tone == OURS)
    ticks = {day_start(day): f"{day:%d %b}" for day in days[:: -(-len(days) // 4)]}
    return _chart(series, "Saving in euros, summed over time", ticks=ticks)


def _by_hour(study: Study) -> Markup:
    series = []
    for strategy in (study.baseline, OURS):
        kwh = [0.0] * 24
        for flow in (flow for car in study.cars[strategy] for flow in car.flows):
            kwh[flow.start.astimezone(BERLIN).hour] += flow.kw * ((flow.end - flow.start) / HOUR)
        percents = [100 * each / (sum(kwh) or 1) for each in kwh]
        series.append(Series(LABELS[strategy], steps(_ANY_MIDNIGHT, HOUR, percents), strategy, "area"))
    ticks = {_ANY_MIDNIGHT + hour * HOUR: f"{hour:02}:00" for hour in range(0, 24, 6)}
    return _chart(series, "Percent of the energy in each hour of the day", ticks=ticks)


def _typical_charge(study: Study) -> dict[str, Any]:
    """Of the larger half by energy, the one with the median saving."""
    ours, plain = study.cars[OURS], study.cars[study.baseline]
    larger = sorted(range(len(ours)), key=lambda index: ours[index].stay.energy_kwh)[len(ours) // 2 :]
    index = sorted(larger, key=lambda index: plain[index].cost_eur - ours[index].cost_eur)[len(larger) // 2]
    stay = ours[index].stay
    title = f"One charge: {stay.energy_kwh:.1f} kWh from {stay.arrival.astimezone(BERLIN):%a %d %b %Y, %H:%M}"
    chosen = {strategy: [cars[index]] for strategy, cars in study.cars.items()}
    return _close_up(study, title, chosen, stay.arrival, stay.departure)


def _garage_days(study: Study) -> dict[str, Any]:
    """The days on which the most energy arrived."""
    span = _GARAGE_DAYS * DAY

    def kwh_from(start: datetime) -> float:
        return sum(stay.energy_kwh for stay in study.stays if start <= stay.arrival < start + span)

    start = max(sorted({day_start(day_of(stay.arrival)) for stay in study.stays}), key=kwh_from)
    title = f"The {_GARAGE_DAYS} busiest days, from {start.astimezone(BERLIN):%a %d %b %Y}"
    return _close_up(study, title, study.cars, start, start + span)


def _close_up(
    study: Study, title: str, chosen: Mapping[str, Sequence[Car]], start: datetime, end: datetime
) -> dict[str, Any]:
    start = quarter_start(start)
    starts = [start + n * QUARTER_HOUR for n in range(-((start - end) // QUARTER_HOUR))]
    period, market = (start, starts[-1] + QUARTER_HOUR), study.market
    paid = [100 * market.paid(each) if market.covers(each, each + QUARTER_HOUR) else None for each in starts]
    prices = Series("", steps(start, QUARTER_HOUR, paid), "price")
    powers = {strategy: _mean_kw(cars, starts) for strategy, cars in chosen.items()}
    top = study.fuse_a * KW_PER_A if study.fuse_a else max(map(max, powers.values()))
    return {
        "title": title,
        "prices": _chart([prices], "Price in ct/kWh", period=period, reach=()),
        "powers": {
            strategy: _chart(
                [Series("", steps(start, QUARTER_HOUR, kw), strategy, "area")],
                LABELS[strategy],
                axis=Axis("", most_steps=3),
                reach=(0, top),
            )
            for strategy, kw in powers.items()
        },
    }


def _mean_kw(cars: Iterable[Car], starts: list[datetime]) -> list[float]:
    kw = dict.fromkeys(starts, 0.0)
    for flow in (flow for car in cars for flow in car.flows):
        if (slot := quarter_start(flow.start)) in kw:
            kw[slot] += flow.kw * ((flow.end - flow.start) / QUARTER_HOUR)
    return list(kw.values())
