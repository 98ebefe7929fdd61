"""How a feature gives commands of its own, with the backend's priorities, outcomes and evidence."""

import asyncio
import contextlib
import time
from datetime import datetime, timedelta
from typing import Any

from clscore.messages.base import new_id
from clscore.messages.commands import Function, FunctionCommand, Level, Outcome, Target
from clscore.times import utc_now
from steuerbox.control.cycle import Decision
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.ranking import Instruction, rule
from steuerbox.model.commands import CONFIRM_WITHIN, HeldCommand
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box

_WAIT_S = CONFIRM_WITHIN.total_seconds() + 5


def present_book(box: Box) -> CommandBook:
    return box.state.commands.ticked(utc_now(), time.monotonic())


def confirm_time(box: Box, true_time: datetime, tolerance: timedelta) -> None:
    """For a source of time that is trusted. From then on no jump of the wall clock moves a limit."""
    box.change(commands=present_book(box).confirmed(true_time, tolerance))


def withdraw_commands(box: Box, source: str) -> None:
    """For the `attach` of a source that is no longer configured, since its commands would outlast it."""

    async def withdraw() -> None:
        commands = LocalCommands(box, source)
        for target in Target:
            commands.hold(target, None)

    if any(held.source == source and held.is_open for held in box.state.commands.held):
        box.jobs.append(withdraw)


class LocalCommands:
    """Make it in `attach`, and use it from a job or a handler. Commands are stored, and outlast a restart.

    No other source can replace, revoke or loosen them.
    """

    def __init__(self, box: Box, source: str) -> None:
        self._box = box
        self._source = source
        self._cycle_done = asyncio.Event()
        box.after_cycle.append(self._wake_waiters)

    def now(self) -> datetime:
        """The time by which commands begin and end."""
        return present_book(self._box).clock.now

    def reaches(self, target: Target) -> bool:
        """Whether the site has anything that a command for the target would act on."""
        site, relays = self._box.site, self._box.relays
        if target.is_relay:
            return relays is not None and target.value in relays.read().spare
        roles = {output.role for output in site.relays.outputs.values()}
        if target is Target.FEED_IN:
            return bool(site.inverters or "feed-in" in roles)
        return bool(site.chargers or site.batteries or site.limited_loads or roles & {"grid", "load"})

    def submit(self, kind: Function, *, duration_s: float | None = None, **fields: Any) -> str:
        """Takes the fields of a `FunctionCommand` and returns its id. Raises pydantic's ValidationError.

        `duration_s` counts from now on the monotonic clock, in place of `until`.
        """
        book = self._admitted(present_book(self._box), command_id := new_id(), kind, duration_s, fields)
        self._box.change(commands=book)
        return command_id

    def revoke(self, command_id: str) -> str:
        held = self.find(command_id)
        target = held.command.target if held else Target.CONSUMPTION
        return self.submit(Function.REVOKE, revokes=command_id, target=target)

    def hold(self, target: Target, level: Level | None, kind: Function = Function.DIRECT) -> None:
        """For a source that has a state, such as a contact: this is now all that it asks of the target."""
        own = [held.command for held in self.open() if held.command.target is target]
        own = [command for command in own if command.kind != Function.REVOKE]
        if [(command.kind, command.level) for command in own] == ([] if level is None else [(kind, level)]):
            return
        # In one step, so that no cycle sees the gap between the old limit and the new one.
        book = present_book(self._box)
        for command in own:
            book = self._admitted(book, new_id(), Function.REVOKE, None, {"revokes": command.id})
        if level is not None:
            book = self._admitted(book, new_id(), kind, None, {"target": target, "level": level})
        self._box.change(commands=book)

    def open(self) -> list[HeldCommand]:
        """This source's commands that are in force or still to come, oldest first."""
        return [
            held for held in self._box.state.commands.held if held.source == self._source and held.is_open
        ]

    def leader(self, target: Target) -> Instruction | None:
        """What this source asks of the target now, whatever other sources ask."""
        now = self._box.state.commands.clock.now
        claims = (
            Instruction.of(self._source, held.command, span.level, self._box.site.grid)
            for held in self.open()
            if held.command.target is target
            for span in held.command.spans(now, now + timedelta(microseconds=1))
        )
        return rule(target, claims).winner

    def find(self, command_id: str) -> HeldCommand | None:
        """With its `outcome`, `detail` and `outranked_by`. The last 200 that have ended are remembered."""
        return self._box.state.commands.find(command_id)

    async def outcome(self, command_id: str, timeout_s: float = _WAIT_S) -> HeldCommand | None:
        """Waits until the devices have confirmed the command, or it has failed, ended or been outranked."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while (held := self.find(command_id)) and held.outcome is Outcome.RECEIVED:
                    if held.outranked_by is not None and held.unconfirmed_since is None:
                        break
                    await self._cycle_done.wait()
        return self.find(command_id)

    def _admitted(
        self,
        book: CommandBook,
        command_id: str,
        kind: Function,
        duration_s: float | None,
        fields: dict[str, Any],
    ) -> CommandBook:
        now = book.clock.now
        own = {"id": command_id, "kind": kind, "issued_at": max(now, book.next_issue_time(self._source))}
        if duration_s is not None:
            own["until"] = now + timedelta(seconds=duration_s)
        command = FunctionCommand.model_validate({"sender": self._source} | fields | own)
        is_timed = duration_s is not None
        return book.admit(HeldCommand(command, now, self._source, wants_receipts=False, is_timed=is_timed))

    def _wake_waiters(self, snapshot: Snapshot, decision: Decision) -> None:
        self._cycle_done.set()
        self._cycle_done.clear()
