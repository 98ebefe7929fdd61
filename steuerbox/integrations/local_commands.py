"""How a source on the box gives commands, with the backend's priorities, outcomes and evidence."""

import asyncio
import contextlib
from datetime import datetime, timedelta
from typing import Any, Protocol

from clscore.messages.base import new_id
from clscore.messages.commands import Function, FunctionCommand, Level, Outcome, Target
from steuerbox.config.box import BoxConfig
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.ranking import Instruction, rule
from steuerbox.model.commands import CONFIRM_WITHIN, HeldCommand
from steuerbox.model.site import Site

# The names of sources are stored with their commands.
EEDI, IEC_61850, INPUT_PREFIX = "CLS.EEDI", "IEC 61850", "input "

_WAIT_S = CONFIRM_WITHIN.total_seconds() + 5


class CommandHost(Protocol):
    """The controller, as far as a source of commands needs it."""

    @property
    def site(self) -> Site: ...

    @property
    def commands(self) -> CommandBook: ...

    def present_commands(self) -> CommandBook: ...

    def replace_commands(self, commands: CommandBook) -> None: ...

    async def next_cycle(self) -> None: ...


class LocalCommands:
    """One source's commands. They are stored, and outlast a restart.

    No other source can replace, revoke or loosen them.
    """

    def __init__(self, host: CommandHost, source: str) -> None:
        self.source = source
        self._host = host

    @property
    def site(self) -> Site:
        return self._host.site

    def now(self) -> datetime:
        """The time by which commands begin and end."""
        return self._host.present_commands().clock.now

    def reaches(self, target: Target) -> bool:
        """Whether the site has anything that a command for the target would act on."""
        site = self.site
        if target.is_relay:
            return target.value in site.relays.spare
        roles = {output.role for output in site.relays.outputs.values()}
        if target is Target.FEED_IN:
            return bool(site.inverters or "feed-in" in roles)
        return bool(site.chargers or site.batteries or site.limited_loads or roles & {"grid", "load"})

    def submit(self, kind: Function, *, duration_s: float | None = None, **fields: Any) -> str:
        """Takes the fields of a `FunctionCommand` and returns its id. Raises pydantic's ValidationError.

        `duration_s` counts from now on the monotonic clock, in place of `until`.
        """
        book = self._admitted(self._host.present_commands(), command_id := new_id(), kind, duration_s, fields)
        self._host.replace_commands(book)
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
        book = self._host.present_commands()
        for command in own:
            book = self._admitted(book, new_id(), Function.REVOKE, None, {"revokes": command.id})
        if level is not None:
            book = self._admitted(book, new_id(), kind, None, {"target": target, "level": level})
        self._host.replace_commands(book)

    def withdraw(self) -> None:
        for target in Target:
            self.hold(target, None)

    def refresh(self) -> None:
        """Runs a cycle, so that what is drawn from the last one is current."""
        self._host.replace_commands(self._host.commands)

    def open(self) -> list[HeldCommand]:
        """This source's commands that are in force or still to come, oldest first."""
        return [held for held in self._host.commands.held if held.source == self.source and held.is_open]

    def leader(self, target: Target) -> Instruction | None:
        """What this source asks of the target now, whatever other sources ask."""
        now = self._host.commands.clock.now
        claims = (
            Instruction.of(self.source, held.command, span.level, self.site.grid)
            for held in self.open()
            if held.command.target is target
            for span in held.command.spans(now, now + timedelta(microseconds=1))
        )
        return rule(target, claims).winner

    def find(self, command_id: str) -> HeldCommand | None:
        """With its `outcome`, `detail` and `outranked_by`. The last 200 that have ended are remembered."""
        return self._host.commands.find(command_id)

    async def outcome(self, command_id: str, timeout_s: float = _WAIT_S) -> HeldCommand | None:
        """Waits until the devices have confirmed the command, or it has failed, ended or been outranked."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while (held := self.find(command_id)) and held.outcome is Outcome.RECEIVED:
                    if held.outranked_by is not None and held.unconfirmed_since is None:
                        break
                    await self._host.next_cycle()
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
        own = {"id": command_id, "kind": kind, "issued_at": max(now, book.next_issue_time(self.source))}
        if duration_s is not None:
            own["until"] = now + timedelta(seconds=duration_s)
        command = FunctionCommand.model_validate({"sender": self.source} | fields | own)
        is_timed = duration_s is not None
        return book.admit(HeldCommand(command, now, self.source, wants_receipts=False, is_timed=is_timed))


async def withdraw_removed_sources(host: CommandHost, config: BoxConfig) -> None:
    """A command outlasts a restart, and so would outlast the removal of its source from the configuration."""
    is_configured = {EEDI: config.eedi is not None, IEC_61850: config.iec61850 is not None}
    for source in sorted({held.source for held in host.commands.held if held.is_open}):
        if source.startswith(INPUT_PREFIX):
            is_configured[source] = source.removeprefix(INPUT_PREFIX) in config.relays.inputs
        if not is_configured.get(source, True):
            LocalCommands(host, source).withdraw()
