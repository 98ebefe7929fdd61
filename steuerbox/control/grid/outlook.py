"""What the control functions mean in watts, now and ahead.

What holds now is always exact, and costs one look at each command. The look ahead ranks the commands anew at
each edge, which a flood of them would make take minutes. So it has a budget, and beyond that it errs on the
strict side: a limit's end is unknown, and a plan counts on the lowest level that any command may ask for.
"""

import heapq
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from clscore.messages.commands import Command, Function, GridStateCommand, Light, Party, Target
from steuerbox.config.grid import GridTerms
from steuerbox.control.grid.ranking import Instruction, Ruling, rule, strictest
from steuerbox.model.ramp_up import RampUp, random_delay

# Every weekly programme changes within this.
_HORIZON = timedelta(days=8)
_PLANNED = timedelta(days=3)
_HOUR = timedelta(hours=1)
# The budget of one look ahead, some 20 ms. A step is one instruction ranked at one edge.
_MOST_SPANS = 1200
_MOST_STEPS = 4000


class _OverBudget(Exception):
    pass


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


class _Occasion(NamedTuple):
    """A command, and the time in which to look at it."""

    source: str
    command: Command
    start: datetime
    end: datetime

    def most_spans(self) -> int:
        return self.command.most_spans(self.start, self.end)


class _Period(NamedTuple):
    start: datetime
    end: datetime
    instruction: Instruction


class _Ceiling(NamedTuple):
    max_w: float | None
    grid_w: float | None


class _Timeline(NamedTuple):
    edges: tuple[datetime, ...]
    ceilings: tuple[_Ceiling, ...]
    """Each holds from its edge to the next."""
    end: datetime

    def between(self, start: datetime, end: datetime) -> tuple[_Ceiling, ...]:
        first = bisect_right(self.edges, start) - 1
        return self.ceilings[first : max(first + 1, bisect_left(self.edges, end))]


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
        limits = [ceiling.max_w for ceiling in timeline.between(start, end)]
        if minimum_w is not None:
            # A limit that ends shortly before is still being released.
            before = (ceiling.grid_w for ceiling in timeline.between(start - ramp, start))
            limits += [max(grid_w, minimum_w) for grid_w in before if grid_w is not None]
            limits.append(self.release.at(start) if self.release else None)
        return lowest(limits)

    def _timeline(self, target: Target, start: datetime, end: datetime) -> _Timeline:
        known = self._timelines.get(target)
        if known is None or start < known.edges[0] or end > known.end:
            end = max(end, start + _PLANNED)
            try:
                steps = [(edge, _ceiling(ruling)) for edge, ruling in self._rulings(target, start, end)]
            except _OverBudget:
                steps = list(self._lowest_levels(target, start, end))
            edges, ceilings = zip(*steps, strict=True)
            known = self._timelines[target] = _Timeline(edges, ceilings, end)
        return known

    def _work_out(self, moment: datetime) -> tuple[datetime, GridLimit]:
        targets = {Target.CONSUMPTION, Target.FEED_IN} | {command.target for _, command in self.commands}
        rulings = {}
        edges = [moment + _HOUR, *(self.release.edges() if self.release else [])]
        for target in targets:
            rulings[target], edge = self._present(target, moment)
            edges.append(edge)
        limits = {
            target: Limit(ruling.max_w, self._until(target, ruling, moment), _origin(ruling))
            for target, ruling in rulings.items()
            if not target.is_relay
        }
        return min(edge for edge in edges if edge > moment), self._together(moment, rulings, limits)

    def _present(self, target: Target, moment: datetime) -> tuple[Ruling, datetime]:
        """The ruling, and a time before which it does not change."""
        instructions, edge = [], moment + _HOUR
        for source, command, start, end in self._occasions(target, moment, edge):
            if stretch := command.first_stretch(start, end):
                has_begun = stretch.start <= moment
                edge = min(edge, stretch.end if has_begun else stretch.start)
                if has_begun and stretch.levels:
                    level = strictest(stretch.levels, self.terms)
                    instructions.append(Instruction.of(source, command, level, self.terms))
        return rule(target, instructions), edge

    def _until(self, target: Target, ruling: Ruling, moment: datetime) -> datetime | None:
        """By the wall clock."""
        ahead = self._rulings(target, moment, moment + _HORIZON)
        present = ruling.max_w, _light(ruling)
        try:
            change = next((edge for edge, later in ahead if (later.max_w, _light(later)) != present), None)
        except _OverBudget:
            return None
        until = change or self._distant_end(ruling, moment)
        return until and until - self.skew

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
        """At `start`, and wherever it may change before `end`. Raises _OverBudget."""
        beginning = defaultdict(list)
        edges = {start}
        for period in self._periods(target, start, end):
            beginning[period.start].append(period)
            edges |= {period.start, period.end}
        running: list[_Period] = []
        steps = 0
        for edge in sorted(edges - {end}):
            running = [period for period in running if edge < period.end] + beginning[edge]
            if (steps := steps + len(running) + 1) > _MOST_STEPS:
                raise _OverBudget
            yield edge, rule(target, (period.instruction for period in running))

    def _periods(self, target: Target, start: datetime, end: datetime) -> Iterator[_Period]:
        occasions, spans = self._occasions(target, start, end), 0
        for each in occasions:
            if (spans := spans + each.most_spans()) > _MOST_SPANS:
                raise _OverBudget
        for source, command, begins, ends in occasions:
            for span in command.spans(begins, ends):
                yield _Period(span.start, span.end, Instruction.of(source, command, span.level, self.terms))

    def _lowest_levels(
        self, target: Target, start: datetime, end: datetime
    ) -> Iterator[tuple[datetime, _Ceiling]]:
        """Whatever their ranks, and so never above the ruling."""
        beginning = defaultdict(list)
        edges = {start}
        for period in self._outlines(target, start, end):
            if (max_w := period.instruction.max_w) is not None:
                beginning[period.start].append((max_w, period.end))
                edges |= {period.start, period.end}
        running: list[tuple[float, datetime]] = []
        for edge in sorted(edges - {end}):
            for each in beginning[edge]:
                heapq.heappush(running, each)
            while running and running[0][1] <= edge:
                heapq.heappop(running)
            max_w = running[0][0] if running else None
            yield edge, _Ceiling(max_w, max_w)

    def _outlines(self, target: Target, start: datetime, end: datetime) -> Iterator[_Period]:
        """Small commands keep their spans, and the large ones share the rest of the budget.

        The grid has a budget of its own, so that no market party blurs its timetables.
        """
        occasions = sorted(self._occasions(target, start, end), key=_Occasion.most_spans)
        for party in Party:
            own, left = [each for each in occasions if each.command.party is party], _MOST_SPANS
            for done, (source, command, begins, ends) in enumerate(own):
                for stretch in command.outline(begins, ends, max(1, left // (len(own) - done))):
                    left -= 1
                    instruction = Instruction.of(
                        source, command, strictest(stretch.levels, self.terms), self.terms
                    )
                    yield _Period(stretch.start, stretch.end, instruction)

    def _occasions(self, target: Target, start: datetime, end: datetime) -> list[_Occasion]:
        return [
            _Occasion(source, command, *self._triggered(command, start, end))
            for source, command in self.commands
            if command.target is target
        ]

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


def _ceiling(ruling: Ruling) -> _Ceiling:
    grid = ruling.grid
    return _Ceiling(ruling.max_w, grid.max_w if grid else None)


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
