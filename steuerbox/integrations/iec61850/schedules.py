"""Keeps the schedules, and one command for each run of an enabled one. Its sender names the node."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from clscore.messages.commands import Function
from steuerbox.integrations.iec61850.schedule import DEVICES, NODES, EnableError, Invalid, Schedule, Setting
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.model.commands import HeldCommand
from steuerbox.store.database import Database, StoreError
from steuerbox.store.json_store import JsonStore


class Schedules:
    def __init__(self, commands: LocalCommands, database: Database, writable: set[str]) -> None:
        self.commands = commands
        self._writable = writable
        self._store = JsonStore(database, "iec61850", Schedule)
        blank = (Schedule(target, node) for target in DEVICES for node in NODES)
        self.by_reference = {each.reference: each for each in blank} | self._store.load()
        self._unsaved: set[str] = set()
        # The runs of a schedule that cannot be read go on, until a client enables or disables it.
        self._unreadable = self._store.damaged().keys() & writable

    def runs(self, schedule: Schedule) -> list[HeldCommand]:
        own = (held for held in self.commands.open() if held.command.sender == schedule.reference)
        return [held for held in own if held.command.kind != Function.REVOKE]

    def is_active(self, schedule: Schedule) -> bool:
        """Enabled and not yet over, or waiting for a start time."""
        return schedule.is_enabled and (schedule.is_reused or bool(self._starts(schedule)))

    def write(self, reference: str, settings: Mapping[str, Setting]) -> str | None:
        schedule = self.by_reference[reference]
        changed = replace(schedule, settings={**schedule.settings, **settings})
        if self.is_active(schedule):
            if self.runs(schedule) or not all(name.startswith("StrTm01$") for name in settings):
                return "the schedule is enabled; operate DsaReq first"
            try:
                changed.check(self.commands.now())
            except Invalid as invalid:
                return str(invalid)
            return self._commit(changed)
        self.by_reference[reference] = replace(changed, is_enabled=False)
        self._unsaved.add(reference)
        return None

    def save(self) -> None:
        """Before the answer to a write goes out, so that many values cost one access. Raises StoreError."""
        for reference in sorted(self._unsaved):
            self._store.put(reference, self.by_reference[reference])
            self._unsaved.discard(reference)

    def enable(self, reference: str) -> str | None:
        schedule = self.by_reference[reference]
        try:
            schedule.check(self.commands.now())
            if not self.commands.reaches(schedule.target):
                raise Invalid(
                    EnableError.OTHER, f"no device or free relay on this site follows {schedule.target}"
                )
        except Invalid as invalid:
            return self._commit(replace(schedule, is_enabled=False, error=invalid.error)) or str(invalid)
        return self._commit(replace(schedule, is_enabled=True, error=EnableError.NONE))

    def disable(self, reference: str) -> str | None:
        return self._commit(replace(self.by_reference[reference], is_enabled=False))

    def catch_up(self) -> str | None:
        """Gives the next run of a repeating schedule, and mends what a power cut has left half done."""
        problems = [
            self._commit(each if reference in self._writable else replace(each, is_enabled=False))
            for reference, each in list(self.by_reference.items())
            if reference not in self._unreadable
        ]
        return next(filter(None, problems), None)

    def _starts(self, schedule: Schedule) -> list[datetime | None]:
        if not schedule.is_enabled:
            return []
        return [None] if schedule.is_reserve else [*schedule.starts(self.commands.now())]

    def _commit(self, schedule: Schedule) -> str | None:
        reference = schedule.reference
        if is_changed := schedule != self.by_reference[reference] or reference in self._unreadable:
            try:
                self._store.put(reference, schedule)
            except StoreError as error:
                return str(error)
            self.by_reference[reference] = schedule
            self._unreadable.discard(reference)
            self._unsaved.discard(reference)
        wanted, given = (
            self._starts(schedule),
            {it.command.start: it.command.id for it in self.runs(schedule)},
        )
        for start in wanted:
            if start not in given:
                self._submit(schedule, start)
        for start, command_id in given.items():
            if start not in wanted:
                self.commands.revoke(command_id)
        if is_changed:
            self.commands.refresh()  # the status is drawn from the last cycle
        return None

    def _submit(self, schedule: Schedule, start: datetime | None) -> None:
        levels, own = schedule.levels(), {"target": schedule.target, "sender": schedule.reference}
        if start is None:
            self.commands.submit(Function.RESERVE, duration_s=None, level=levels[0], **own)
        else:
            timing = {"start": start, "seconds": schedule.interval_s, "priority": schedule.priority}
            self.commands.submit(Function.SCHEDULE, duration_s=None, levels=levels, **timing, **own)
