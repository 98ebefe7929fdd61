"""The commands that a box holds: which to accept, how they fare as time passes, and what became of each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from clscore.messages.base import new_id
from clscore.messages.commands import (
    Command,
    Function,
    GridStateCommand,
    Light,
    Outcome,
    Party,
    Target,
)
from steuerbox.config.grid import GridTerms
from steuerbox.control.grid.memory import is_before_memory, recalled, remembered, shortened
from steuerbox.control.grid.outlook import GridLimit, GridOutlook, lowest
from steuerbox.model.clock import JUMP, SteadyClock
from steuerbox.model.commands import BACKEND, Compliance, HeldCommand, TriggerState, compliance_of
from steuerbox.model.ramp_up import RampUp

MOST_OPEN = 200
# The backend answers a Hello with its time, and then with each command that the box lacks.
_RESYNC_TAKES = timedelta(minutes=1)


@dataclass(frozen=True)
class CommandBook:
    held: tuple[HeldCommand, ...] = ()
    """Oldest first."""
    clock: SteadyClock = field(default_factory=SteadyClock)
    circumstances: TriggerState = field(default_factory=TriggerState)
    outlook: GridOutlook = field(default_factory=GridOutlook)
    """As of the last `advanced`."""

    def open_commands(self) -> Iterator[Command]:
        return (held.command for held in self.held if held.is_open)

    def find(self, command_id: str) -> HeldCommand | None:
        return next((held for held in self.held if held.command.id == command_id), None)

    def accept(self, command: Command, now: datetime) -> "CommandBook":
        """From the backend. `now` is by the steady clock."""
        return self.admit(HeldCommand(command, now))

    def accept_bare(self, state: Light, now: datetime) -> "CommandBook":
        """A bare word has no time. It goes just after the newest command, so that any later one wins."""
        command = GridStateCommand(id=new_id(), issued_at=self.next_issue_time(BACKEND), state=state)
        return self.admit(HeldCommand(command, now, wants_receipts=False))

    def next_issue_time(self, source: str) -> datetime:
        times = (held.command.issued_at for held in self.held if held.source == source)
        return max(times, default=datetime.fromtimestamp(0, UTC)) + timedelta(microseconds=1)

    def admit(self, new: HeldCommand) -> "CommandBook":
        command = new.command
        own = [held for held in self.held if held.source == new.source]
        # An announcement or a market party must not fill the place that the grid's next command needs.
        is_market = command.party is Party.MARKET
        can_wait = command.kind != Function.REVOKE and (is_market or command.start is not None)
        most = MOST_OPEN // 2 if is_market else MOST_OPEN
        if (known := self.find(command.id)) is not None:
            is_full = can_wait and not known.is_open and sum(held.is_open for held in own) >= most
            # Or each Hello would bring back what was refused.
            again = replace(known, step=known.step + 1) if is_full else recalled(known, command)
            book = replace(self, held=tuple(again if held is known else held for held in self.held))
            book = book if is_full else book._repeated(again, new.received_at)
            return replace(book, held=tuple(map(shortened, book.held)))
        own = [
            held.closed(Outcome.SUPERSEDED) if held.is_open and command.supersedes(held.command) else held
            for held in map(shortened, own)
        ]
        if is_before_memory(command, own) or any(held.command.supersedes(command) for held in own):
            new = new.closed(Outcome.SUPERSEDED)
        elif command.is_over(new.received_at):
            new = new.closed(Outcome.EXPIRED)
        elif can_wait and sum(h.is_open for h in own) >= most:
            new = new.closed(Outcome.FAILED, f"the box already holds {most} commands")
        kept = remembered(own)
        others = (held for held in self.held if held.source != new.source)
        kept += [held.closed(Outcome.SUPERSEDED) if held.gives_way_to(new) else held for held in others]
        return replace(self, held=tuple(sorted([*kept, new], key=lambda held: held.command.issued_at)))

    def _repeated(self, known: HeldCommand, now: datetime) -> "CommandBook":
        """The backend repeats a command if it lacks the receipt, or if a wrong clock has ended it here."""
        command = known.command
        again = replace(known, step=known.step + 1)
        is_replaced = any(h.source == known.source and h.command.supersedes(command) for h in self.held)
        if not known.is_open and command.end and now < command.end and not is_replaced:
            outcome = Outcome.RECEIVED if known.outcome is Outcome.EXPIRED else known.outcome
            again = replace(again, is_open=True, outcome=outcome)
        return replace(self, held=tuple(again if held is known else held for held in self.held))

    def resynced(self) -> "CommandBook":
        """The backend has answered a Hello, so what it does not send again now is no longer wanted."""
        until = self.clock.now + _RESYNC_TAKES

        def ending(held: HeldCommand) -> HeldCommand:
            if not (held.is_open and held.stands_in_for and held.stands_in_for[0] == BACKEND):
                return held
            command = held.command
            if command.start and command.start >= until:
                return held.closed(Outcome.SUPERSEDED)
            return replace(
                held, command=command.model_copy(update={"until": min(until, command.until or until)})
            )

        return self._holding(tuple(map(ending, self.held)))

    def without_safe_limits(self) -> "CommandBook":
        return self._holding(
            tuple(held.closed(Outcome.SUPERSEDED) if held.is_safe_limit else held for held in self.held)
        )

    def ticked(self, wall: datetime, monotonic_s: float) -> "CommandBook":
        clock = self.clock.ticked(wall, monotonic_s)
        if self.clock.monotonic_s is None:
            return replace(self, clock=clock, circumstances=replace(self.circumstances, powered_at=clock.now))
        return self._on(clock, clock.now - self.clock.expected(monotonic_s))

    def confirmed(self, true_time: datetime, tolerance: timedelta) -> "CommandBook":
        """Takes the time from a source that is trusted. Call `ticked` first."""
        clock = self.clock.confirmed(true_time, tolerance)
        return self._on(clock, clock.now - self.clock.now)

    def _on(self, clock: SteadyClock, step: timedelta) -> "CommandBook":
        if abs(step) <= JUMP:
            return replace(self, clock=clock)
        held = tuple(held.shifted(step) for held in self.held)
        return replace(self, held=held, clock=clock, circumstances=self.circumstances.shifted(step))

    def linked(self, is_connected: bool) -> "CommandBook":
        if is_connected == (self.circumstances.silent_since is None):
            return self
        since = None if is_connected else self.clock.now
        return replace(self, circumstances=replace(self.circumstances, silent_since=since))

    def advanced(self, terms: GridTerms, wall: datetime, monotonic_s: float) -> "CommandBook":
        """Brings the clock, the commands and the outlook up to this moment."""
        book = self.ticked(wall, monotonic_s)
        now, before = book.clock.now, book.circumstances
        book = book._holding(tuple(_aged(held, terms, now) for held in book.held))._looking_ahead(terms)
        instruction = book.outlook.at(book.clock.checked).rulings[Target.CONSUMPTION].grid
        grid_w = instruction.max_w if instruction else None
        release = before.release if before.release and now < before.release.ends else None
        if before.grid_w is not None and lowest([grid_w, before.grid_w]) != grid_w:
            step_w = release.at(now) if release else None
            release = RampUp.of(before.grid_w if step_w is None else min(before.grid_w, step_w), terms, now)
        if (grid_w, release) == (before.grid_w, before.release):
            return book
        return replace(book, circumstances=replace(before, grid_w=grid_w, release=release))._looking_ahead(
            terms
        )

    def reviewed(
        self,
        limit: GridLimit,
        compliance: Mapping[Target, Compliance],
        failsafes: Mapping[Target, Compliance] | None = None,
    ) -> "CommandBook":
        """Draws each command's outcome from how the devices follow `limit` and store its failsafes."""
        rulings = limit.rulings.values()
        in_force = {
            instruction.command.id: instruction.max_w for ruling in rulings for instruction in ruling.in_force
        }
        outranked = dict(pair for ruling in rulings for pair in ruling.outranked)
        timetables = {c.id for c in self.open_commands() if c.kind in (Function.SCHEDULE, Function.PROGRAMME)}
        for held in self.held:
            # Timetables may take turns each second, and each turn would cost a receipt for every loser.
            if held.outranked_by in timetables and outranked.get(held.command.id) in timetables:
                outranked[held.command.id] = held.outranked_by

        def review(held: HeldCommand) -> HeldCommand:
            command = held.command
            if command.kind == Function.REVOKE:
                held = held.judged(self.clock.now, None, compliance.get(command.target, Compliance()))
                return held if held.outcome is Outcome.RECEIVED else replace(held, is_open=False)
            if command.kind == Function.FAILSAFE and failsafes and command.target in failsafes:
                return held.judged(self.clock.now, None, failsafes[command.target])
            if command.id in in_force or command.kind == Function.FAILSAFE:
                devices = compliance_of(command.target, compliance)
                held = held.judged(self.clock.now, in_force.get(command.id), devices)
                return held.outranked(outranked.get(command.id))
            return held.at_rest().outranked(outranked.get(command.id, held.outranked_by))

        return self._holding(tuple(review(held) if held.is_open else held for held in self.held))

    def _holding(self, held: tuple[HeldCommand, ...]) -> "CommandBook":
        return self if held == self.held else replace(self, held=held)

    def _looking_ahead(self, terms: GridTerms) -> "CommandBook":
        commands = tuple((held.source, held.command) for held in self.held if held.is_open)
        kinds, now = {command.kind for _, command in commands}, self.circumstances
        outlook = GridOutlook(
            commands,
            terms,
            now.release,
            # Left out where they do not matter, since a new outlook means a new plan.
            now.powered_at if Function.SOFT_START in kinds else None,
            now.silent_since if Function.COMMUNICATION_LOSS in kinds else None,
            self.clock.now - self.clock.checked,
        )
        return self if outlook == self.outlook else replace(self, outlook=outlook)


def _aged(held: HeldCommand, terms: GridTerms, now: datetime) -> HeldCommand:
    command = held.command
    if not held.is_open:
        return held
    if command.is_over(now):
        return held.closed(Outcome.EXPIRED)
    lacks_modules = command.target is Target.FEED_IN and terms.module_w is None
    levels = command.all_levels if lacks_modules else ()
    if any(level.percent is not None for level in levels):
        return held.closed(
            Outcome.FAILED, "a percentage needs the module power; set grid.module_w on the box"
        )
    return held
