"""Which command holds.

The rule: no market party loosens a grid limit, and no source lifts another's. An owner's commands from one
source form a lane. Within a lane the highest priority wins, be it stricter or looser, since an owner must be
able to override its own standing orders. Between lanes the strictest wins. The result depends only on the
commands and the time, never on the order of arrival, so a repeated or late message changes nothing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.commands import Command, Function, GridStateCommand, Level, Light, Party, Target
from steuerbox.config.grid import GridTerms

_PRIORITIES: dict[str, int] = {
    Function.RESERVE: 0,
    Function.PROGRAMME: 20,
    Function.SCHEDULE: 30,
    Function.WIPER: 60,
    Function.DIRECT: 70,
    Light.YELLOW: 75,
    Light.RED: 90,
    Function.EMERGENCY: 100,
}
# Nobody is there to correct these, so each has a lane of its own and can only tighten.
_UNATTENDED = (Function.SOFT_START, Function.COMMUNICATION_LOSS, Function.FEEDER_SHARE)


def _watts(level: Level, terms: GridTerms) -> float | None:
    if level.percent is not None and terms.module_w is not None:
        return terms.module_w * level.percent / 100
    return terms.yellow_w if level.minimum else level.limit_w


def strictest(levels: Sequence[Level], terms: GridTerms) -> Level:
    """The first of those that allow least."""
    watts = [_watts(level, terms) if (own_w := level.limit_w) is None else own_w for level in levels]
    return levels[watts.index(min([each for each in watts if each is not None], default=None))]


@dataclass(frozen=True)
class Instruction:
    """What a command asks for at some moment."""

    source: str
    command: Command
    level: Level
    max_w: float | None

    @classmethod
    def of(cls, source: str, command: Command, level: Level, terms: GridTerms) -> "Instruction":
        return cls(source, command, level, _watts(level, terms))

    @property
    def is_grid(self) -> bool:
        return self.command.party is Party.GRID

    @property
    def looseness(self) -> float:
        return math.inf if self.max_w is None else self.max_w

    @property
    def lane(self) -> object:
        kind = self.command.kind
        return self.source, self.command.owner, kind if kind in _UNATTENDED else None

    @property
    def rank(self) -> tuple[int, datetime, datetime]:
        command = self.command
        if isinstance(command, GridStateCommand):
            # Green asks for nothing, so whatever else the grid has set shows through.
            return _PRIORITIES.get(command.state, -1), command.issued_at, command.issued_at
        priority = _PRIORITIES.get(command.kind, 0) if command.priority is None else command.priority
        # IEC 61850 settles a tie between schedules by the later start.
        start = command.start if command.kind is Function.SCHEDULE else None
        return priority, start or command.issued_at, command.issued_at


@dataclass(frozen=True)
class Ruling:
    """The outcome for one target at one moment."""

    winner: Instruction | None = None
    in_force: tuple[Instruction, ...] = ()
    """The winner, and the grid's looser commands, which are kept along with it."""
    outranked: tuple[tuple[str, str], ...] = ()
    """Pairs of a command's id and that of the one which holds in its place."""

    @property
    def max_w(self) -> float | None:
        return self.winner.max_w if self.winner else None

    @property
    def grid(self) -> Instruction | None:
        """The strictest that the grid asks for."""
        return min(
            (instruction for instruction in self.in_force if instruction.is_grid),
            key=_strictness,
            default=None,
        )


def rule(target: Target, instructions: Iterable[Instruction]) -> Ruling:
    newest: dict[object, Instruction] = {}
    outranked: dict[str, str] = {}
    # Where the windows of one programme overlap, the strictest comes first.
    for instruction in sorted(
        instructions,
        key=lambda instruction: (instruction.command.issued_at, -instruction.looseness),
        reverse=True,
    ):
        kind = instruction.command.kind
        first = newest.setdefault(
            (instruction.lane, instruction.command.id if kind == Function.SCHEDULE else kind), instruction
        )
        outranked[instruction.command.id] = first.command.id
    leaders: dict[object, Instruction] = {}
    for instruction in sorted(newest.values(), key=lambda instruction: instruction.rank, reverse=True):
        outranked[instruction.command.id] = leaders.setdefault(instruction.lane, instruction).command.id
    if not leaders:
        return Ruling()
    if target.is_relay:
        winner = max(leaders.values(), key=_hold_on_relay)
    else:
        winner = min(leaders.values(), key=_strictness)
    in_force = []
    for instruction in leaders.values():
        is_met = instruction.level == winner.level if target.is_relay else instruction.max_w == winner.max_w
        if is_met or (instruction.is_grid and not target.is_relay):
            in_force.append(instruction)
        if not is_met and (winner.is_grid or not instruction.is_grid):
            outranked[instruction.command.id] = winner.command.id
    return Ruling(winner, tuple(in_force), tuple(pair for pair in outranked.items() if pair[0] != pair[1]))


def _strictness(instruction: Instruction) -> tuple[float, bool, int]:
    return instruction.looseness, not instruction.is_grid, -instruction.rank[0]


def _hold_on_relay(instruction: Instruction) -> tuple[bool, bool, tuple[int, datetime, datetime]]:
    """A protocol may bring priorities of any size, and none of them is above an emergency."""
    return instruction.is_grid, instruction.command.kind == Function.EMERGENCY, instruction.rank
