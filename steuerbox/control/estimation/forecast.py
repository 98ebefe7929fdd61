"""What house and PV will do, learned from the site's own meter for each quarter-hour of the day."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from clscore.messages.flexibility import PvPower, slot_of
from clscore.times import BERLIN, QUARTER_HOUR, quarter_start

_SLOTS_A_DAY = 96
# Habits last longer than weather.
_HOUSE_MEMORY_DAYS = 8
_PV_MEMORY_DAYS = 4
_LEAST_SEEN_S = 300.0
_LATELY_S = 180.0
# From each hour on; about 3,500 kWh a year.
_USUAL_HOUSE_W = {0: 200.0, 6: 400.0, 17: 650.0, 22: 350.0}
# The middle of Germany under average clouds; about 900 kWh a year for each kWp.
_LATITUDE, _LONGITUDE, _CLEARNESS = math.radians(51), 10.0, 0.5


@dataclass(frozen=True)
class Mean:
    watts: float = 0.0
    weight: float = 0.0

    def with_sample(self, watts: float, weight: float, memory: float = math.inf) -> "Mean":
        total = min(self.weight + weight, memory)
        return Mean(self.watts + (watts - self.watts) * min(1.0, weight / total), total)


@dataclass(frozen=True)
class Profiles:
    """Stored. A mean's weight is its number of days."""

    house: Mapping[int, Mean] = field(default_factory=dict)
    """By the quarter-hour on German clocks; weekends follow after the 96 of a working day."""
    pv: Mapping[int, Mean] = field(default_factory=dict)
    """By the quarter-hour in UTC, since the sun ignores the clock change."""

    def house_w(self, moment: datetime) -> float:
        slot = _house_slot(moment)
        if mean := self.house.get(slot) or self.house.get((slot + _SLOTS_A_DAY) % (2 * _SLOTS_A_DAY)):
            return mean.watts
        hour = moment.astimezone(BERLIN).hour
        return _USUAL_HOUSE_W[max(start for start in _USUAL_HOUSE_W if start <= hour)]

    def pv_w(self, moment: datetime, peak_w: float, sent: PvPower | None) -> float:
        if sent is not None and (slot := slot_of(sent.start, len(sent.power_w), moment)) is not None:
            return sent.power_w[slot]
        if mean := self.pv.get(_slot(moment.astimezone(UTC))):
            return mean.watts
        return peak_w * _CLEARNESS * _sun_height(quarter_start(moment) + QUARTER_HOUR / 2)


@dataclass(frozen=True)
class History:
    profiles: Profiles = field(default_factory=Profiles)
    quarter: datetime | None = None
    house: Mean = Mean()
    """Of the present quarter-hour, weighted by seconds; like `pv`."""
    pv: Mean = Mean()
    lately: Mean | None = None
    """House less PV in the last minutes."""

    def advanced(self, house_w: float | None, pv_w: float | None, now: datetime, step_s: float) -> "History":
        """Give None for what is unknown, and for PV while it is held back."""
        history, quarter = self, quarter_start(now)
        if quarter != self.quarter:
            history = History(self._learned(), quarter, lately=self.lately)
        # A reading says little about a longer gap before it.
        weight = max(1e-3, min(step_s, QUARTER_HOUR.total_seconds()))
        lately = None
        if house_w is not None and pv_w is not None:
            lately = (history.lately or Mean()).with_sample(house_w - pv_w, weight, _LATELY_S)
        return replace(
            history,
            house=history.house if house_w is None else history.house.with_sample(house_w, weight),
            pv=history.pv if pv_w is None else history.pv.with_sample(pv_w, weight),
            lately=lately,
        )

    def _learned(self) -> Profiles:
        profiles = self.profiles
        if self.quarter is not None and self.house.weight >= _LEAST_SEEN_S:
            house = _with_day(profiles.house, _house_slot(self.quarter), self.house, _HOUSE_MEMORY_DAYS)
            profiles = replace(profiles, house=house)
        if self.quarter is not None and self.pv.weight >= _LEAST_SEEN_S:
            profiles = replace(
                profiles, pv=_with_day(profiles.pv, _slot(self.quarter), self.pv, _PV_MEMORY_DAYS)
            )
        return profiles


def _with_day(means: Mapping[int, Mean], slot: int, seen: Mean, memory_days: int) -> dict[int, Mean]:
    mean = means.get(slot, Mean()).with_sample(seen.watts, 1, memory_days)
    return {**means, slot: Mean(round(mean.watts, 1), mean.weight)}


def _slot(moment: datetime) -> int:
    return moment.hour * 4 + moment.minute // 15


def _house_slot(moment: datetime) -> int:
    local = moment.astimezone(BERLIN)
    return _slot(local) + _SLOTS_A_DAY * (local.weekday() >= 5)


def _sun_height(moment: datetime) -> float:
    """The sine of its angle above the horizon; 0 at night."""
    declination = math.radians(-23.44) * math.cos(2 * math.pi * (moment.timetuple().tm_yday + 10) / 365)
    hour_angle = math.radians(15 * (moment.hour + moment.minute / 60 - 12) + _LONGITUDE)
    height = math.sin(_LATITUDE) * math.sin(declination)
    return max(0.0, height + math.cos(_LATITUDE) * math.cos(declination) * math.cos(hour_angle))
