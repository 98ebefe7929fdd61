"""What the control functions mean in watts, now and ahead."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from clscore.messages.commands import Command, Function, GridStateCommand, Light, Party, Target
from steuerbox.config.grid import GridTerms
from steuerbox.control.grid.ranking import Instruction, Ruling, rule
from steuerbox.model.ramp_up import RampUp, random_delay

# Every weekly programme changes within this.
_HORIZON = timedelta(days=8)
_PLANNED = timedelta(days=3)


@dataclass(frozen=True)
class Origin:
    command_id: str
    kind: str
    party: Party
    sender: str | None


@dataclass(frozen=True)
class Limit:
    max_w: float | None = None
    until: datetime | None = None
    origin: Origin | None = None


@dataclass(frozen=True)
class GridLimit:
    """Everything that holds at one moment. `max_w`, `until` and `origin` are those of consumption."""

    state: Light = Light.GREEN
    """What the grid asks for. Under green, a market party or a release can still set `max_w`."""
    max_w: float | None = None
    until: datetime | None = None
    origin: Origin | None = None
    is_releasing: bool = False
    """`max_w` is a step on the way back from a limit."""
    feed_in: Limit = Limit()
    """At the grid connection point."""
    device_w: Mapping[str, float] = field(default_factory=dict)
    """Under direct §14a control, each device's own limit."""
    relays: Mapping[str, bool] = field(default_factory=dict)
    """Whether each relay that a command drives by itself is to be closed."""
    rulings: Mapping[Target, Ruling] = field(default_factory=dict, repr=False)
    failsafe_w: Mapping[Target, float] = field(default_factory=dict)
    """What all devices together are to fall back to when they lose the box, where a command says so."""


class _Period(NamedTuple):
    start: datetime
    end: datetime
    instruction: Instruction


class _Timeline(NamedTuple):
    edges: tuple[datetime, ...]
    rulings: tuple[Ruling, ...]
    """Each holds from its edge to the next."""
    end: datetime

    def between(self, start: datetime, end: datetime) -> tuple[Ruling, ...]:
        first = bisect_right(self.edges, start) - 1
        return self.rulings[first : max(first + 1, bisect_left(self.edges, end))]


@dataclass(frozen=True)
class GridOutlook:
    """It takes and gives times by the wall clock; its fields are by the steady clock."""

    commands: tuple[tuple[str, Command], ...] = ()
    """Each with its source."""
    terms: GridTerms = field(default_factory=GridTerms)
    release: RampUp | None = None
    powered_at: datetime | None = None
    silent_since: datetime | None = None
    skew: timedelta = timedelta(0)
    _last: list[tuple[datetime, datetime, GridLimit]] = field(
        default_factory=list, init=False, compare=False, repr=False
    )
    """The last answer of `at` and the time for which it holds, since every cycle asks."""
    _timelines: dict[Target, _Timeline] = field(default_factory=dict, init=False, compare=False, repr=False)
    """Kept since a plan asks for each of its slots."""

    def at(self, moment: datetime) -> GridLimit:
        moment += self.skew
        if not any(start <= moment < end for start, end, _ in self._last):
            self._last[:] = [(moment, *self._work_out(moment))]
        return self._last[0][2]

    def lowest_w(self, start: datetime, end: datetime, target: Target = Target.CONSUMPTION) -> float | None:
        start, end = start + self.skew, end + self.skew
        minimum_w = self.terms.minimum_w if target is Target.CONSUMPTION else None
        ramp = timedelta(seconds=self.terms.ramp_s + self.terms.ramp_offset_s)
        timeline = self._timeline(target, start - ramp, end)
        limits = [ruling.max_w for ruling in timeline.between(start, end)]
        if minimum_w is not None:
            # A limit that ends shortly before is still being released.
            before = (ruling.grid for ruling in timeline.between(start - ramp, start))
            limits += [max(c.max_w, minimum_w) for c in before if c and c.max_w is not None]
            limits.append(self.release.at(start) if self.release else None)
        return lowest(limits)

    def _timeline(self, target: Target, start: datetime, end: datetime) -> _Timeline:
        known = self._timelines.get(target)
        if known is None or start < known.edges[0] or end > known.end:
            end = max(end, start + _PLANNED)
            edges, rulings = zip(*self._rulings(target, start, end), strict=True)
            known = self._timelines[target] = _Timeline(edges, rulings, end)
        return known

    def _work_out(self, moment: datetime) -> tuple[datetime, GridLimit]:
        targets = {Target.CONSUMPTION, Target.FEED_IN} | {command.target for _, command in self.commands}
        rulings, limits = {}, {}
        edges = [moment + timedelta(hours=1), *(self.release.edges() if self.release else [])]
        for target in targets:
            ahead = self._rulings(target, moment, moment + _HORIZON)
            _, ruling = next(ahead)
            until = None
            for edge, later in ahead:
                edges.append(edge)
                if (later.max_w, _light(later)) != (ruling.max_w, _light(ruling)):
                    until = edge
                    break
            else:
                until = self._distant_end(ruling, moment)
            rulings[target] = ruling
            limits[target] = Limit(ruling.max_w, until and until - self.skew, _origin(ruling))
        return min(edge for edge in edges if edge > moment), self._together(moment, rulings, limits)

    def _together(
        self, moment: datetime, rulings: Mapping[Target, Ruling], limits: Mapping[Target, Limit]
    ) -> GridLimit:
        limit, grid = limits[Target.CONSUMPTION], rulings[Target.CONSUMPTION].grid
        step_w = self.release.at(moment) if self.release else None
        is_releasing = lowest([step_w, limit.max_w]) != limit.max_w
        if self.release and is_releasing:
            limit = Limit(step_w, self.release.ends - self.skew)
        grid_w, direct_w = lowest([step_w, grid.max_w if grid else None]), self.terms.direct_w
        shares = {name: own_w / sum(direct_w.values()) for name, own_w in direct_w.items()}
        winners = {target: ruling.winner for target, ruling in rulings.items() if target.is_relay}
        return GridLimit(
            state=_light(rulings[Target.CONSUMPTION]),
            max_w=limit.max_w,
            until=limit.until,
            origin=limit.origin,
            is_releasing=is_releasing,
            feed_in=limits[Target.FEED_IN],
            device_w={}
            if grid_w is None
            else {name: round(grid_w * part, 3) for name, part in shares.items()},
            relays={target.value: bool(winner.level.closed) for target, winner in winners.items() if winner},
            rulings=rulings,
            failsafe_w=self._failsafes_w(),
        )

    def _failsafes_w(self) -> dict[Target, float]:
        lowest_w: dict[Target, float] = {}
        for source, command in self.commands:
            max_w = Instruction.of(source, command, command.level, self.terms).max_w
            if command.kind == Function.FAILSAFE and max_w is not None:
                lowest_w[command.target] = min(max_w, lowest_w.get(command.target, max_w))
        return lowest_w

    def _distant_end(self, ruling: Ruling, moment: datetime) -> datetime | None:
        until = ruling.winner.command.until if ruling.winner and ruling.max_w is not None else None
        return until if until and until >= moment + _HORIZON else None

    def _rulings(self, target: Target, start: datetime, end: datetime) -> Iterator[tuple[datetime, Ruling]]:
        """At `start`, and wherever it may change before `end`."""
        beginning = defaultdict(list)
        edges = {start}
        for period in self._periods(target, start, end):
            beginning[period.start].append(period)
            edges |= {period.start, period.end}
        running: list[_Period] = []
        for edge in sorted(edges - {end}):
            running = [period for period in running if edge < period.end] + beginning[edge]
            yield edge, rule(target, (period.instruction for period in running))

    def _periods(self, target: Target, start: datetime, end: datetime) -> Iterator[_Period]:
        for source, command in self.commands:
            if command.target is target:
                for span in command.spans(*self._triggered(command, start, end)):
                    yield _Period(
                        span.start, span.end, Instruction.of(source, command, span.level, self.terms)
                    )

    def _triggered(self, command: Command, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """Narrows the time to that in which the command's occasion lasts."""
        if isinstance(command, GridStateCommand) or command.seconds is None:
            return start, end
        length = timedelta(seconds=command.seconds)
        if command.kind is Function.COMMUNICATION_LOSS:
            return (max(start, self.silent_since + length), end) if self.silent_since else (end, end)
        if command.kind is Function.SOFT_START:
            if self.powered_at is None or self.powered_at < command.issued_at:
                return end, end
            delay = random_delay(self.terms, command.issued_at, command.seconds)
            return start, min(end, self.powered_at + length + delay)
        return start, end


def _light(ruling: Ruling) -> Light:
    instruction = ruling.grid
    if instruction is None or instruction.max_w is None:
        return Light.GREEN
    if isinstance(instruction.command, GridStateCommand):
        return instruction.command.state
    return Light.YELLOW if instruction.max_w else Light.RED


def _origin(ruling: Ruling) -> Origin | None:
    if ruling.winner is None or ruling.max_w is None:
        return None
    command = ruling.winner.command
    return Origin(command.id, command.kind, command.party, command.sender)


def lowest(limits: Iterable[float | None]) -> float | None:
    """None is no limit."""
    return min((limit for limit in limits if limit is not None), default=None)
