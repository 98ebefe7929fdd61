"""The whole site's plan in one chart: what draws is stacked; PV, the grid limit and prices are lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from steuerbox.control.schedule import Schedule
from steuerbox.planning.limits import per_slot
from steuerbox_web.charts import Scale, time_ticks
from steuerbox_web.i18n import _

_MOST_SLOTS = 2 * 96
_NOTICEABLE_W = 50.0


class Layer(NamedTuple):
    kind: str
    label: str
    path: str


@dataclass(frozen=True)
class SiteChart:
    areas: list[Layer]
    lines: list[Layer]
    zero: float
    highest_w: float
    prices: tuple[float, float] | None
    """The lowest and the highest."""
    ticks: list[tuple[float, str]]


def site_chart(schedule: Schedule | None, now: datetime) -> SiteChart | None:
    first = schedule.slot_at(now) if schedule else None
    if schedule is None or first is None:
        return None
    job, plan = schedule.request.job, schedule.plan
    slots = range(first, min(job.slot_count, first + _MOST_SLOTS))

    def shown(values: Sequence[float]) -> list[float]:
        return [values[slot] for slot in slots]

    battery_w = shown(plan.battery.power_w) if plan.battery else [0.0] * len(slots)
    loads = list(zip(job.loads, plan.loads, strict=True))
    stack = [
        ("house", _("House"), shown(per_slot(job.household_w, job.slot_count))),
        (
            "load",
            _("Other devices"),
            [sum(each.power_w * run.running[t] for each, run in loads) for t in slots],
        ),
        ("cars", _("Cars"), [_cars_w(schedule, slot) for slot in slots]),
        ("battery", _("Battery charges"), [max(0.0, watts) for watts in battery_w]),
    ]
    pv_w = shown(per_slot(job.pv_w, job.slot_count))
    highest_w = max(*map(sum, zip(*(layer[2] for layer in stack), strict=True)), *pv_w)
    if highest_w < _NOTICEABLE_W:
        return None
    # A limit far above the plan would only flatten it.
    limits_w = [
        w if w is None or w <= 2 * highest_w else None for w in schedule.request.limits_w[first : slots.stop]
    ]
    highest_w = max([highest_w, *filter(None, limits_w)])
    scale = Scale(job.slot_start(slots.start), job.slot_start(slots.stop), min(0.0, *battery_w), highest_w)
    edges = [scale.x(job.slot_start(slot)) for slot in range(slots.start, slots.stop + 1)]
    areas, floor_w = [], [0.0] * len(slots)
    for kind, label, powers_w in stack:
        top_w = [below + watts for below, watts in zip(floor_w, powers_w, strict=True)]
        areas.append(Layer(kind, label, _area(edges, floor_w, top_w, scale)))
        floor_w = top_w
    given_w = [min(0.0, watts) for watts in battery_w]
    areas.append(Layer("giving", _("Battery supplies"), _area(edges, given_w, [0.0] * len(slots), scale)))
    lines = [
        Layer("sun", _("Solar forecast"), _steps(edges, [watts or None for watts in pv_w], scale)),
        Layer("limit", _("Grid limit"), _steps(edges, limits_w, scale)),
    ]
    prices = shown(job.prices_eur_per_kwh) if schedule.request.has_prices else []
    if prices:
        price_scale = Scale(scale.start, scale.end, min(0.0, *prices), max(0.0, *prices))
        lines.append(Layer("price", _("Price per kWh"), _steps(edges, prices, price_scale)))
    return SiteChart(
        [layer for layer in areas if layer.path],
        [layer for layer in lines if layer.path],
        scale.y(0),
        highest_w,
        (min(prices), max(prices)) if prices else None,
        time_ticks(scale),
    )


def _cars_w(schedule: Schedule, slot: int) -> float:
    """For the quarter-hour in which the plan was made, the mean of what was left of it."""
    request = schedule.request
    left = (request.job.slot_start(slot + 1) - request.at).total_seconds() / (request.job.slot_minutes * 60)
    return schedule.cars_w(slot) / min(1.0, left)


def _area(edges: list[float], lows_w: list[float], highs_w: list[float], scale: Scale) -> str:
    return "".join(
        f"M{edges[at]:g} {scale.y(low_w):g}V{scale.y(high_w):g}H{edges[at + 1]:g}V{scale.y(low_w):g}z"
        for at, (low_w, high_w) in enumerate(zip(lows_w, highs_w, strict=True))
        if high_w - low_w >= _NOTICEABLE_W
    )


def _steps(edges: list[float], values: Sequence[float | None], scale: Scale) -> str:
    path = ""
    for at, value in enumerate(values):
        if value is not None:
            goes_on = at > 0 and values[at - 1] is not None
            path += f"V{scale.y(value):g}" if goes_on else f"M{edges[at]:g} {scale.y(value):g}"
            path += f"H{edges[at + 1]:g}"
    return path
