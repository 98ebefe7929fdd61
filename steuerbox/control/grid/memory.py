"""What a box remembers of one source's closed commands, to recognise stale and repeated ones."""

from collections.abc import Sequence
from dataclasses import replace

from clscore.messages.commands import Command, FunctionCommand, Party
from steuerbox.model.commands import HeldCommand

_MOST_CLOSED = 200


def remembered(own: Sequence[HeldCommand]) -> list[HeldCommand]:
    """The party with more closed commands loses its oldest, so that neither pushes out all of the other's."""
    closed = [_closed(own, party) for party in Party]
    forgotten = {max(closed, key=len).pop(0).command.id for _ in range(sum(map(len, closed)) - _MOST_CLOSED)}
    return [held for held in own if held.command.id not in forgotten]


def is_before_memory(command: Command, own: Sequence[HeldCommand]) -> bool:
    """Whether what ended it may be forgotten. A flood from the market never makes a late red look stale."""
    alike = _closed(own, command.party)
    may_have_lost = sum(not held.is_open for held in own) >= _MOST_CLOSED and len(alike) >= _MOST_CLOSED // 2
    return may_have_lost and command.issued_at < alike[0].command.issued_at


def shortened(held: HeldCommand) -> HeldCommand:
    """A closed schedule keeps only its first level, since a thousand take half a megabyte."""
    command = held.command
    if held.is_open or not isinstance(command, FunctionCommand) or len(command.levels) <= 1:
        return held
    return replace(held, command=command.model_copy(update={"levels": command.levels[:1]}))


def recalled(known: HeldCommand, repeated: Command) -> HeldCommand:
    """With the levels that `shortened` has dropped."""
    if known.is_open or not isinstance(repeated, FunctionCommand):
        return known
    whole = replace(known, command=repeated)
    return whole if shortened(whole) == shortened(known) else known


def _closed(own: Sequence[HeldCommand], party: Party) -> list[HeldCommand]:
    return [held for held in own if not held.is_open and held.command.party is party]
