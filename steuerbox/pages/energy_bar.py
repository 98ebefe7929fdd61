"""The house in one bar: where its power comes from, and where it goes."""

from typing import NamedTuple

from steuerbox.model.status import PowerState
from steuerbox_web.i18n import _

_NOTICEABLE_W = 50.0


class Segment(NamedTuple):
    kind: str
    label: str
    power_w: float
    start: float
    """In percent of the bar, like `width`."""
    width: float


def energy_bar(flows: PowerState) -> tuple[list[Segment], list[Segment]] | None:
    """Sources and uses. None without a meter reading. What a silent device does counts as the house's."""
    if flows.grid_w is None:
        return None
    pv_w, battery_w, cars_w = flows.pv_w or 0.0, flows.battery_w or 0.0, flows.cars_w or 0.0
    house_w = flows.grid_w + pv_w - battery_w - cars_w - flows.loads_w
    sources = [
        ("sun", _("Solar"), pv_w + max(0.0, -house_w)),
        ("battery", _("Battery"), -battery_w),
        ("mains", _("From the grid"), flows.grid_w),
    ]
    uses = [
        ("house", _("House"), house_w),
        ("load", _("Other devices"), flows.loads_w),
        ("cars", _("Cars"), cars_w),
        ("battery", _("Battery"), battery_w),
        ("mains", _("To the grid"), -flows.grid_w),
    ]
    return _segments(sources), _segments(uses)


def _segments(parts: list[tuple[str, str, float]]) -> list[Segment]:
    parts = [part for part in parts if part[2] >= _NOTICEABLE_W]
    all_w, start, segments = sum(part[2] for part in parts), 0.0, []
    for kind, label, power_w in parts:
        segments.append(Segment(kind, label, power_w, round(start, 2), round(100 * power_w / all_w, 2)))
        start += 100 * power_w / all_w
    return segments
