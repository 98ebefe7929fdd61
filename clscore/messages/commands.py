"""Commands, which set the box's control functions, and the box's receipts for them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from clscore.causes import Coded
from clscore.messages.base import Confirmed, Message, Name, Part, Text
from clscore.times import BERLIN, Instant, from_wall_clock

FUNCTION_TOPIC = "control/function"
TIME_TOPIC = "control/time"
MOST_WINDOWS = 50
ONE_DEVICE_MINIMUM_W = 4200.0

Watts = Annotated[float, Field(ge=0, le=1e9, strict=True)]
Percent = Annotated[float, Field(ge=0, le=100, strict=True)]
Seconds = Annotated[float, Field(ge=1, le=7 * 86400, strict=True)]


class Light(StrEnum):
    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"


class Party(StrEnum):
    GRID = "grid"
    MARKET = "market"


class Target(StrEnum):
    CONSUMPTION = "consumption"
    FEED_IN = "feed-in"
    S1 = "S1"
    S2 = "S2"
    W3 = "W3"
    W4 = "W4"

    @property
    def is_relay(self) -> bool:
        return self not in (Target.CONSUMPTION, Target.FEED_IN)


class Function(StrEnum):
    RESERVE = "reserve"
    PROGRAMME = "programme"
    SCHEDULE = "schedule"
    WIPER = "wiper"
    DIRECT = "direct"
    SOFT_START = "soft-start"
    COMMUNICATION_LOSS = "communication-loss"
    FEEDER_SHARE = "feeder-share"
    """The site's part of a limit on its feeder."""
    EMERGENCY = "emergency"
    FAILSAFE = "failsafe"
    """Limits nothing by itself: it is what devices fall back to when they lose the box."""
    REVOKE = "revoke"


class Weekday(StrEnum):
    MON = "mon"
    TUE = "tue"
    WED = "wed"
    THU = "thu"
    FRI = "fri"
    SAT = "sat"
    SUN = "sun"


_WEEK = tuple(Weekday)
_DAY = timedelta(days=1)


class Level(Part):
    """What a command asks for. With nothing set it asks for no limit."""

    limit_w: Watts | None = None
    percent: Percent | None = None
    """Of the module power, for feed-in."""
    minimum: Literal[True] | None = None
    """The site's §14a minimum, for consumption."""
    closed: bool | None = None
    """For a relay."""

    @property
    def is_limit(self) -> bool:
        return self.limit_w is not None or self.percent is not None or self.minimum is not None


def _check_levels(levels: Sequence[Level], target: Target) -> None:
    """Raises ValueError unless each suits the target."""
    allowed = {Target.CONSUMPTION: ["limit_w", "minimum"], Target.FEED_IN: ["limit_w", "percent"]}
    keys = allowed.get(target, ["closed"])
    # A schedule has many levels, but few shapes of them.
    shapes = {
        (it.limit_w is None, it.percent is None, it.minimum is None, it.closed is None) for it in levels
    }
    for shape in shapes:
        unset = zip(("limit_w", "percent", "minimum", "closed"), shape, strict=True)
        given = [key for key, is_unset in unset if not is_unset]
        if len(given) > 1 or not set(given) <= set(keys) or (target.is_relay and not given):
            raise ValueError(f"{target} takes one of: {', '.join(keys)}")


class Stretch(NamedTuple):
    """A time in which a command asks for none but these levels."""

    start: datetime
    end: datetime
    levels: Sequence[Level]


class Span(NamedTuple):
    start: datetime
    end: datetime
    level: Level


def _without_zone(clock_time: time) -> time:
    if clock_time.tzinfo is not None:
        raise ValueError("must be a time on German clocks, without an offset")
    return clock_time


ClockTime = Annotated[time, AfterValidator(_without_zone)]


class Window(Part):
    """Part of a weekly programme, on German clocks. An end not after the start lies on the next day."""

    days: tuple[Weekday, ...] = Field(min_length=1, max_length=7)
    start: ClockTime
    end: ClockTime
    level: Level

    def spans(self, start: datetime, end: datetime) -> Iterator[Span]:
        day, final = start.astimezone(BERLIN).date() - _DAY, end.astimezone(BERLIN).date()
        while day <= final:
            if _WEEK[day.weekday()] in self.days:
                last_day = day + timedelta(days=self.end <= self.start)
                begins, ends = datetime.combine(day, self.start), datetime.combine(last_day, self.end)
                yield Span(from_wall_clock(begins), from_wall_clock(ends), self.level)
            day += _DAY


def _running_windows(windows: Sequence[Window], start: datetime, end: datetime) -> Stretch:
    """It compares clock times, since to place each window in time costs many times more."""
    wall = start.astimezone(BERLIN)
    if wall.fold:  # the clocks have already shown all of this hour once
        wall = wall.replace(minute=59, second=59, microsecond=999_999)
    now, today, yesterday = wall.time(), _WEEK[wall.weekday()], _WEEK[wall.weekday() - 1]
    levels, edge = [], time.max
    for window in windows:
        begins, ends, days = window.start, window.end, window.days
        if begins < ends:
            is_running = begins <= now < ends and today in days
        else:
            is_running = (begins <= now and today in days) or (now < ends and yesterday in days)
        if is_running:
            levels.append(window.level)
        if now < begins < edge:
            edge = begins
        if now < ends < edge:
            edge = ends
    change = datetime.combine(wall.date(), edge) if now < edge else datetime.combine(wall + _DAY, time())
    return Stretch(start, min(end, from_wall_clock(change)), levels)


class BaseCommand(Message):
    """Of the commands for one function, the newest whose window covers a moment holds.

    One without `start` also ends for good the older ones that had begun when it was issued.
    """

    id: Name
    issued_at: Instant
    """Orders commands. The sender makes it strictly increasing, whatever its clock does."""
    party: Party = Party.GRID
    sender: Text | None = None
    target: Target = Target.CONSUMPTION
    start: Instant | None = None
    until: Instant | None = None

    @model_validator(mode="after")
    def _window_is_not_empty(self) -> Self:
        if self.start and self.until and self.until <= self.start:
            raise ValueError("until must be later than start")
        return self

    @property
    def owner(self) -> tuple[Party, str | None]:
        """The grid speaks with one voice; each market party has its own."""
        return self.party, self.sender if self.party is Party.MARKET else None

    @property
    def end(self) -> datetime | None:
        return self.until

    def is_over(self, moment: datetime) -> bool:
        return self.end is not None and self.end <= moment

    def _replaces(self, other: "BaseCommand") -> bool:
        if other.issued_at >= self.issued_at or (other.owner, other.target) != (self.owner, self.target):
            return False
        if self.start is None and (other.start is None or other.start <= self.issued_at):
            return True
        starts_no_later = self.start is None or (other.start is not None and self.start <= other.start)
        ends_no_sooner = self.until is None or (other.until is not None and other.until <= self.until)
        return starts_no_later and ends_no_sooner

    @abstractmethod
    def spans(self, start: datetime, end: datetime) -> Iterator[Span]:
        """When, between the two moments, it asks for what."""

    def most_spans(self, start: datetime, end: datetime) -> int:
        """No fewer than `spans` gives, and found without making them."""
        start, end = self._narrowed(start, end)
        return int(start < end)

    def first_stretch(self, start: datetime, end: datetime) -> Stretch | None:
        """It asks for nothing before this, and for each of the levels throughout it."""
        span = next(self.spans(start, end), None)
        return span and Stretch(span.start, span.end, (span.level,))

    def outline(self, start: datetime, end: datetime, most: int) -> Iterator[Stretch]:
        """Covers its spans with at most so many stretches, one for each if that many will do."""
        return (Stretch(span.start, span.end, (span.level,)) for span in self.spans(start, end))

    def _narrowed(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        return max(start, self.start or start), min(end, self.until or end)

    def _within_window(self, span: Span, start: datetime, end: datetime) -> Iterator[Span]:
        start, end = self._narrowed(max(span.start, start), min(span.end, end))
        if start < end:
            yield Span(start, end, span.level)


class GridStateCommand(BaseCommand):
    """Sets the traffic light. With none the light is green."""

    kind: Literal["grid-state"] = "grid-state"
    party: Literal[Party.GRID] = Field(default=Party.GRID, exclude=True)
    target: Literal[Target.CONSUMPTION] = Field(default=Target.CONSUMPTION, exclude=True)
    state: Light
    limit_w: Watts | None = None
    """For yellow; without it the site's §14a minimum holds."""

    @property
    def level(self) -> Level:
        if self.state is Light.YELLOW:
            return Level(minimum=True) if self.limit_w is None else Level(limit_w=self.limit_w)
        return Level(limit_w=0) if self.state is Light.RED else Level()

    @property
    def all_levels(self) -> tuple[Level, ...]:
        return (self.level,)

    def spans(self, start: datetime, end: datetime) -> Iterator[Span]:
        return self._within_window(Span(start, end, self.level), start, end)

    def supersedes(self, other: "Command") -> bool:
        """Whether `other` can never hold again once this one has arrived."""
        return other.kind == self.kind and self._replaces(other)


_NEEDS = {
    Function.PROGRAMME: ["windows"],
    Function.SCHEDULE: ["levels", "seconds", "start"],
    Function.WIPER: ["until"],
    Function.SOFT_START: ["seconds"],
    Function.REVOKE: ["revokes"],
}


class FunctionCommand(BaseCommand):
    """Sets any other control function."""

    kind: Function
    level: Level = Level()
    windows: tuple[Window, ...] = Field(default=(), max_length=MOST_WINDOWS)
    """Of a programme."""
    levels: tuple[Level, ...] = Field(default=(), max_length=1000)
    """Of a schedule: one after the other from `start`."""
    seconds: Seconds | None = None
    """The length of each level of a schedule, of a soft start, or of the silence before a loss."""
    priority: int | None = Field(default=None, ge=0, lt=2**31)
    """Instead of the function's own. It counts among the commands of one owner only."""
    revokes: Name | None = None

    @model_validator(mode="after")
    def _suits_its_function(self) -> Self:
        if missing := [key for key in _NEEDS.get(self.kind, []) if not getattr(self, key)]:
            raise ValueError(f"{self.kind} needs {' and '.join(missing)}")
        if self.target.is_relay and self.party is Party.MARKET:
            raise ValueError("only the grid may drive a relay, since relays pass its limits on")
        if self.kind is not Function.REVOKE:
            _check_levels(self.all_levels, self.target)
        return self

    @property
    def all_levels(self) -> tuple[Level, ...]:
        if self.kind is Function.PROGRAMME:
            return tuple(window.level for window in self.windows)
        return self.levels if self.kind is Function.SCHEDULE else (self.level,)

    @property
    def end(self) -> datetime | None:
        if self.kind is not Function.SCHEDULE:
            return self.until
        last = self._entry_start(len(self.levels))
        return min(last, self.until or last)

    def spans(self, start: datetime, end: datetime) -> Iterator[Span]:
        start, end = self._narrowed(start, end)
        if start < end:
            for span in self._own_spans(start, end):
                yield from self._within_window(span, start, end)

    def most_spans(self, start: datetime, end: datetime) -> int:
        start, end = self._narrowed(start, end)
        if start >= end:
            return 0
        if self.kind is Function.PROGRAMME:
            weeks = ((end - start).days + 2) // 7 + 1
            return weeks * sum([len(window.days) for window in self.windows])
        return len(self._entries(start, end)) if self.kind is Function.SCHEDULE else 1

    def first_stretch(self, start: datetime, end: datetime) -> Stretch | None:
        if self.kind is not Function.PROGRAMME:
            return super().first_stretch(start, end)
        start, end = self._narrowed(start, end)
        return _running_windows(self.windows, start, end) if start < end else None

    def outline(self, start: datetime, end: datetime, most: int) -> Iterator[Stretch]:
        start, end = self._narrowed(start, end)
        if self.most_spans(start, end) <= most:
            yield from super().outline(start, end, most)
        elif self.kind is Function.SCHEDULE:
            entries = self._entries(start, end)
            size = -(-len(entries) // most)
            for first in entries[::size]:
                stop = min(first + size, entries.stop)
                begins, ends = max(start, self._entry_start(first)), min(end, self._entry_start(stop))
                yield Stretch(begins, ends, self.levels[first:stop])
        else:
            yield Stretch(start, end, self.all_levels)

    def supersedes(self, other: "Command") -> bool:
        """Whether `other` can never hold again once this one has arrived."""
        if self.kind is Function.REVOKE:
            return other.id == self.revokes and (self.party is Party.GRID or self.owner == other.owner)
        # Schedules run side by side, each at its own priority.
        return other.kind == self.kind != Function.SCHEDULE and self._replaces(other)

    def _own_spans(self, start: datetime, end: datetime) -> Iterator[Span]:
        if self.kind is Function.PROGRAMME:
            for window in self.windows:
                yield from window.spans(start, end)
        elif self.kind is Function.SCHEDULE:
            entries, interval = self._entries(start, end), timedelta(seconds=self.seconds or 0)
            begins = self._entry_start(entries.start) if entries else start
            for index in entries:
                yield Span(begins, begins + interval, self.levels[index])
                begins += interval
        elif self.kind not in (Function.REVOKE, Function.FAILSAFE):
            yield Span(start, end, self.level)

    def _entries(self, start: datetime, end: datetime) -> range:
        """Of a schedule: the places of the levels that fall between the two moments."""
        first, interval = self._entry_start(0), timedelta(seconds=self.seconds or 0)
        return range(max((start - first) // interval, 0), min(-((first - end) // interval), len(self.levels)))

    def _entry_start(self, index: int) -> datetime:
        return (self.start or self.issued_at) + index * timedelta(seconds=self.seconds or 0)


Command = GridStateCommand | FunctionCommand


class BackendTime(Message):
    """The answer to each `Hello`, so that a box with a wrong clock still ends its limits on time."""

    at: Instant


class Outcome(StrEnum):
    PENDING = "pending"
    """Only at the backend: the box has not answered."""
    RECEIVED = "received"
    APPLIED = "applied"
    """The devices have confirmed it. It stays so when the command later ends, is replaced or outranked."""
    SUPERSEDED = "superseded"
    EXPIRED = "expired"
    FAILED = "failed"
    """A device does not follow it. The box keeps trying, so `applied` can follow."""


class Receipt(Confirmed):
    command_id: Name
    outcome: Outcome
    step: int = Field(ge=0, lt=2**31)
    """Counts the receipts for this command, so that a repeated one cannot undo a later one."""
    at: Instant
    detail: Text | None = None
    detail_cause: Coded = None
    """For pages. It is not signed, so that a released backend can still check the signature."""
    outranked_by: Name | None = None
    """The command that holds in its place."""
    signature: Text | None = None
    """By the key of the box's records; see `clscore.records.signing`."""
