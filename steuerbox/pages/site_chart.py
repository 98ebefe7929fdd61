"""The whole site's plan in one chart: what draws is stacked; PV, the grid limit and prices are lines."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from markupsafe import Markup

from steuerbox.control.schedule import Schedule
from steuerbox.planning.limits import per_slot
from steuerbox_web.charts import Label, Series, Span, chart, stacked, steps
from steuerbox_web.formats import cents, kw
from steuerbox_web.i18n import _

_MOST_SLOTS = 2 * 96
_NOTICEABLE_W = 50.0


def site_chart(schedule: Schedule | None, now: datetime) -> Markup:
    first = schedule.slot_at(now) if schedule else None
    if schedule is None or first is None:
        return Markup()
    request, job, plan = schedule.request, schedule.request.job, schedule.plan
    slots = range(first, min(job.slot_count, first + _MOST_SLOTS))
    start, end = job.slot_start(slots.start), job.slot_start(slots.stop)

    def spans(by_slot: Sequence[float | None]) -> list[Span]:
        return steps(start, timedelta(minutes=job.slot_minutes), by_slot[slots.start : slots.stop])

    def bars(label: str, tone: str, powers_w: Sequence[float]) -> Series:
        return Series(label, spans([w if abs(w) >= _NOTICEABLE_W else None for w in powers_w]), tone, "bars")

    battery_w = plan.battery.power_w if plan.battery else ()
    loads = list(zip(job.loads, plan.loads, strict=True))
    loads_w = [sum(each.power_w * run.running[slot] for each, run in loads) for slot in range(slots.stop)]
    stack = [
        bars(_("House"), "house", per_slot(job.household_w, job.slot_count)),
        bars(_("Other devices"), "load", loads_w),
        bars(_("Cars"), "cars", [_cars_w(schedule, slot) for slot in range(slots.stop)]),
        bars(_("Battery charges"), "battery", [max(0.0, watts) for watts in battery_w]),
        bars(_("Battery supplies"), "giving", [min(0.0, watts) for watts in battery_w]),
    ]
    pv_w = [watts or None for watts in per_slot(job.pv_w, job.slot_count)]
    series = [*stacked(stack), Series(_("Solar forecast"), spans(pv_w), "sun")]
    highest_w = max((span.value for each in series for span in each.spans), default=0)
    if highest_w < _NOTICEABLE_W:
        return Markup()
    # A limit far above the plan would only flatten it.
    limits = [span for span in spans(request.limits_w) if span.value <= 2 * highest_w]
    series.append(Series(_("Grid limit"), limits, "limit", "dashed"))
    highest_w = max([highest_w, *(span.value for span in limits)])
    labels = [Label(start, highest_w, kw(highest_w))]
    if request.has_prices:
        prices = spans(job.prices_eur_per_kwh)
        series.append(Series(_("Price per kWh"), prices, "price", own_scale=True))
        ranked = sorted(span.value for span in prices)
        labels.append(Label(end, highest_w, f"{cents(ranked[0])} – {cents(ranked[-1])}"))
    description = _("Chart of the planned power of each kind of device")
    return chart(series, description, period=(start, end), labels=labels)


def _cars_w(schedule: Schedule, slot: int) -> float:
    """For the quarter-hour in which the plan was made, the mean of what was left of it."""
    request = schedule.request
    left = (request.job.slot_start(slot + 1) - request.at).total_seconds() / (request.job.slot_minutes * 60)
    return schedule.cars_w(slot) / min(1.0, left)
