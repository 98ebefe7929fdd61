"""The commands that a box holds: which to accept, which holds when, and what became of each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from clscore.messages.base import new_id
from clscore.messages.commands import GridStateCommand, Light, Outcome
from clscore.times import Instant

CONFIRM_WITHIN = timedelta(seconds=30)
MOST_OPEN = 1000
_CLOSED_TO_REMEMBER = 200


@dataclass(frozen=True)
class HeldCommand:
    command: GridStateCommand
    received_at: Instant
    outcome: Outcome = Outcome.RECEIVED
    detail: str | None = None
    step: int = 0
    """Rises whenever a receipt is due."""
    is_open: bool = True
    """In force or still to come. Closed ones are remembered to recognise stale and repeated commands."""
    wants_receipts: bool = True
    in_force_since: Instant | None = None

    def concluded(self, outcome: Outcome, detail: str | None = None) -> "HeldCommand":
        if self.outcome in (outcome, Outcome.APPLIED):
            return self
        return replace(self, outcome=outcome, detail=detail, step=self.step + 1)

    def closed(self, outcome: Outcome, detail: str | None = None) -> "HeldCommand":
        # That a device never followed matters more than how the command ended.
        held = self if self.outcome is Outcome.FAILED else self.concluded(outcome, detail)
        return replace(held, is_open=False)


@dataclass(frozen=True)
class CommandBook:
    held: tuple[HeldCommand, ...] = ()
    """Oldest first."""

    def open_commands(self) -> Iterator[GridStateCommand]:
        return (held.command for held in self.held if held.is_open)

    def accept(self, command: GridStateCommand, now: datetime, wants_receipts: bool = True) -> "CommandBook":
        if any(held.command.id == command.id for held in self.held):
            # The backend repeats a command only if it lacks the receipt.
            return CommandBook(
                tuple(replace(h, step=h.step + 1) if h.command.id == command.id else h for h in self.held)
            )
        others = [
            held.closed(Outcome.SUPERSEDED) if held.is_open and command.supersedes(held.command) else held
            for held in self.held
        ]
        new = HeldCommand(command, now, wants_receipts=wants_receipts)
        closed = [held for held in others if not held.is_open]
        is_before_memory = (
            len(closed) >= _CLOSED_TO_REMEMBER and command.issued_at < closed[0].command.issued_at
        )
        if is_before_memory or any(held.command.supersedes(command) for held in others):
            new = new.closed(Outcome.SUPERSEDED)
        elif command.is_over(now):
            new = new.closed(Outcome.EXPIRED)
        elif command.start and len(others) - len(closed) >= MOST_OPEN:
            new = new.closed(Outcome.FAILED, f"the box already holds {MOST_OPEN} commands")
        forgotten = {held.command.id for held in closed[:-_CLOSED_TO_REMEMBER]}
        kept = [held for held in others if held.command.id not in forgotten]
        return CommandBook(tuple(sorted([*kept, new], key=lambda held: held.command.issued_at)))

    def accept_bare(self, state: Light, now: datetime) -> "CommandBook":
        """A bare word has no time. It goes just after the newest command, so that any later one wins."""
        newest = self.held[-1].command.issued_at if self.held else datetime.fromtimestamp(0, UTC)
        command = GridStateCommand(id=new_id(), issued_at=newest + timedelta(microseconds=1), state=state)
        return self.accept(command, now, wants_receipts=False)

    def reviewed(self, now: datetime, in_force: str | None, unconfirmed: str | None) -> "CommandBook":
        """`unconfirmed` names a device that does not yet follow the command `in_force`."""
        held = tuple(_reviewed(held, now, in_force, unconfirmed) for held in self.held)
        return self if held == self.held else CommandBook(held)


def _reviewed(held: HeldCommand, now: datetime, in_force: str | None, unconfirmed: str | None) -> HeldCommand:
    if not held.is_open:
        return held
    if held.command.is_over(now):
        return held.closed(Outcome.EXPIRED)
    if held.command.id != in_force:
        return held
    if unconfirmed is None:
        return held.concluded(Outcome.APPLIED)
    if held.in_force_since is None:
        return replace(held, in_force_since=now)
    if now - held.in_force_since >= CONFIRM_WITHIN:
        return held.concluded(Outcome.FAILED, unconfirmed[:500])
    return held
