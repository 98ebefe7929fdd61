"""How far a box may be wrong because of a lie that no reading has given away.

A meter that is 500 W off looks exactly like a house that takes 500 W less, so no box can be blamed for it.
The excuse ends once the readings have contradicted one another for long enough, and it never covers more
than the lie itself. A grid meter's lie excuses no consumption at all beyond what the site really generates.
"""

from collections.abc import Mapping
from typing import NamedTuple

from clscore.messages.commands import Target
from clslab.simulation.scenario import Fault
from clslab.simulation.sensors import Distortion, Lie
from clslab.simulation.timeline import Moment, Timeline

_LINGERS_S = 60
"""An estimate that rests on a lie outlasts it by so much."""
_PLAIN_AFTER_S = 60
_IMPOSSIBLE_W = -1500.0
_STEP_W, _STILL_W = 2000.0, 150.0
_BEFORE_S = 40


class Slack(NamedTuple):
    limit_w: Mapping[Target, float]
    evidence_w: Mapping[Target, float]


def slack_of(timeline: Timeline) -> list[Slack]:
    """For each second."""
    moments, house = timeline.moments, timeline.scenario.house
    of_meter, of_devices = [0.0] * len(moments), [0.0] * len(moments)
    for fault in timeline.scenario.faults:
        if isinstance(fault.what, Lie):
            errors_w, is_proven = of_meter if fault.where == "meter" else of_devices, False
            for second in range(fault.start_s, min(fault.end_s + 10, len(moments))):
                is_proven = is_proven or _step_shows(timeline, fault, second)
                if not is_proven and not _level_shows(timeline, fault, second):
                    errors_w[second] = abs(moments[second].error_w)
    slacks = []
    for second, now in enumerate(moments):
        lately = slice(max(0, second - _LINGERS_S), second + 2)
        meter_w, devices_w = max(of_meter[lately]), max(of_devices[lately])
        sun_w = sum(now.power_w[name] for name in house.inverters)
        made_w = sun_w + sum(max(0.0, -now.power_w[name]) for name in house.batteries)
        slacks.append(
            Slack(
                {Target.CONSUMPTION: min(meter_w + devices_w, sun_w), Target.FEED_IN: meter_w + devices_w},
                {Target.CONSUMPTION: min(meter_w, made_w) + devices_w, Target.FEED_IN: meter_w},
            )
        )
    return slacks


def _level_shows(timeline: Timeline, fault: Fault, second: int) -> bool:
    """By the readings, the household has been generating power."""
    house, first = timeline.scenario.house, second - _PLAIN_AFTER_S
    sign = 1 if fault.where == "meter" or fault.where in house.inverters else -1

    def is_impossible(now: Moment) -> bool:
        unmetered_w = now.household_w + sum(now.power_w[name] for name in house.switched_loads)
        is_alone = now.up_s >= 0 and len(now.faults) == 1
        return is_alone and unmetered_w + sign * now.error_w < _IMPOSSIBLE_W - 0.1 * abs(now.grid_w)

    is_old = house.meter is not None and first >= fault.start_s
    return is_old and all(map(is_impossible, timeline.moments[first : second + 1]))


def _step_shows(timeline: Timeline, fault: Fault, second: int) -> bool:
    """A minute ago a car has moved in a house that stood still, and the reading has not gone along."""
    house, lie, step_s = timeline.scenario.house, fault.what, second - _PLAIN_AFTER_S
    assert isinstance(lie, Lie)
    is_far_off = lie.kind in (Distortion.REVERSED, Distortion.STUCK) or (
        lie.kind is Distortion.SCALED and abs(lie.size - 1) >= 0.5
    )
    if house.meter is None or not is_far_off or lie.phase is not None or step_s - _BEFORE_S < fault.start_s:
        return False
    span = timeline.moments[step_s - _BEFORE_S : second + 1]
    before, after = timeline.moments[step_s - 1], timeline.moments[step_s]
    moved = [name for name in house.wallboxes if abs(after.power_w[name] - before.power_w[name]) >= _STEP_W]
    if len(moved) != 1 or fault.where not in ("meter", *moved):
        return False
    return all(
        now.up_s >= 0
        and len(now.faults) == 1
        and abs(now.grid_w - (before if at < _BEFORE_S else after).grid_w) < _STILL_W
        and all(
            abs(w - before.power_w[name]) < _STILL_W for name, w in now.power_w.items() if name not in moved
        )
        for at, now in enumerate(span)
    )
