"""What the settings of an FSCH node mean, and why they may not be enabled."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from enum import IntEnum

from clscore.messages.commands import Level, Target
from clscore.times import BERLIN, from_wall_clock

DEVICES = {
    Target.CONSUMPTION: "BoxConsumption",
    Target.FEED_IN: "BoxFeedIn",
    **{target: f"Box{target}" for target in Target if target.is_relay},
}
"""The logical device of each target."""
RESERVE = "ResFSCH1"
NODES = ("FSCH1", "FSCH2", "FSCH3", "FSCH4", RESERVE)
NO_LIMIT_W = 1e9
MOST_ENTRIES = 100

_LONGEST_INTERVAL_S = 7 * 86400
# The pairs of occPer and occType. Both are 0 until a client sets them.
_ONCE, _DAILY, _WEEKLY = (0, 0), (1, 0), (2, 1)
_DEFAULTS = {"SchdPrio$setVal": 30, "SchdIntv$setVal": 900}

Setting = bool | int | float


class State(IntEnum):
    NOT_READY = 1
    START_TIME_REQUIRED = 2
    READY = 3
    RUNNING = 4


class EnableError(IntEnum):
    NONE = 1
    NUMBER_OF_ENTRIES = 2
    INTERVAL = 3
    VALUES = 4
    START_TIME = 6
    OTHER = 99


class Invalid(Exception):
    def __init__(self, error: EnableError, cause: str) -> None:
        super().__init__(cause)
        self.error = error


@dataclass(frozen=True)
class Schedule:
    target: Target
    node: str
    settings: dict[str, Setting] = field(default_factory=dict)
    """What clients have written, by its MMS name below `SP`. A time is in seconds since 1970."""
    is_enabled: bool = False
    error: EnableError = EnableError.NONE

    @property
    def reference(self) -> str:
        return f"{DEVICES[self.target]}/{self.node}"

    @property
    def is_reserve(self) -> bool:
        return self.node == RESERVE

    @property
    def priority(self) -> int:
        return self._number("SchdPrio$setVal")

    @property
    def interval_s(self) -> int:
        return self._number("SchdIntv$setVal")

    @property
    def entries(self) -> int:
        return 1 if self.is_reserve else self._number("NumEntr$setVal")

    @property
    def is_reused(self) -> bool:
        return bool(self._number("SchdReuse$setVal"))

    def levels(self) -> tuple[Level, ...]:
        """Raises Invalid. A value that was never written is not taken for 0, which would switch off."""
        levels = []
        for entry in range(1, self.entries + 1):
            name = f"ValSPG{entry:03}$setVal" if self.target.is_relay else f"ValASG{entry:03}$setMag$f"
            if (value := self.settings.get(name)) is None or value < 0:
                problem = "has not been written" if value is None else "is negative"
                raise Invalid(EnableError.VALUES, f"{name.partition('$')[0]} {problem}")
            if self.target.is_relay:
                levels.append(Level(closed=bool(value)))
            else:
                levels.append(Level() if value >= NO_LIMIT_W else Level(limit_w=value))
        return tuple(levels)

    def check(self, now: datetime) -> None:
        """Raises Invalid unless it may be enabled."""
        if not 1 <= self.entries <= MOST_ENTRIES:
            raise Invalid(EnableError.NUMBER_OF_ENTRIES, f"NumEntr must be 1 to {MOST_ENTRIES}")
        if not 1 <= self.interval_s <= _LONGEST_INTERVAL_S:
            raise Invalid(EnableError.INTERVAL, f"SchdIntv must be 1 to {_LONGEST_INTERVAL_S} s")
        self.levels()
        if not self.is_reserve and not self.starts(now) and not self.is_reused:
            raise Invalid(EnableError.START_TIME, "StrTm01 is not set, or the schedule is already over")
        if self.priority < 1:
            raise Invalid(EnableError.OTHER, "SchdPrio must be 1 or more; 0 is the reserve's")

    def starts(self, now: datetime) -> list[datetime]:
        """Of the present run and the next, as far as there are any. Raises Invalid."""
        occasions = self._occasions(now)
        length = timedelta(seconds=self.entries * self.interval_s)
        running = [start for start in occasions if start <= now < start + length]
        return running[-1:] + [start for start in occasions if now < start][:1]

    def _occasions(self, now: datetime) -> list[datetime]:
        period, kind, weekday, hour, minute = (
            self._number(f"StrTm01$setCal${name}") for name in ("occPer", "occType", "weekDay", "hr", "mn")
        )
        if (period, kind) == _ONCE:
            seconds = self.settings.get("StrTm01$setTm")
            return [datetime.fromtimestamp(seconds, UTC)] if seconds else []
        is_known = (period, kind) == _DAILY or ((period, kind) == _WEEKLY and 1 <= weekday <= 7)
        if not (is_known and 0 <= hour < 24 and 0 <= minute < 60):
            raise Invalid(EnableError.START_TIME, "StrTm01.setCal must be a time of each day or each week")
        days = (now.astimezone(BERLIN).date() + timedelta(days=offset) for offset in range(-7, 8))
        return [
            from_wall_clock(datetime.combine(day, time(hour, minute)))
            for day in days
            if (period, kind) == _DAILY or day.isoweekday() == weekday
        ]

    def _number(self, name: str) -> int:
        return int(self.settings.get(name, _DEFAULTS.get(name, 0)))
