"""Stores the command book, together with the receipts that report its changes."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from clscore.messages import topics
from clscore.messages.base import new_id
from clscore.messages.commands import Receipt
from steuerbox.control.grid.book import CommandBook
from steuerbox.model.clock import SteadyClock
from steuerbox.model.commands import HeldCommand, TriggerState
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.limits_file import LimitsFile
from steuerbox.store.outbox import Outbox

# After a power cut that leaves the clock unset, time goes on from the last of these.
_NOTE_TIME_EVERY = timedelta(minutes=5)
_NOTE_TIME_UNDER_LIMIT_EVERY = timedelta(minutes=1)


@dataclass(frozen=True)
class _Moment:
    boot_id: str | None
    clock: SteadyClock
    circumstances: TriggerState
    book_id: str = ""
    revision: int = 0
    """Rises when the commands change, and so tells whether the database or the limits file is newer."""


@dataclass(frozen=True)
class _Copy:
    held: tuple[HeldCommand, ...]
    moment: _Moment
    v: Literal[1] = 1


LIMITS_COPY = TypeAdapter(_Copy)


def read_boot_id() -> str | None:
    """It changes when the monotonic clock starts anew."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return None


class CommandStore:
    def __init__(
        self, database: Database, outbox: Outbox, sign: Callable[[Receipt], Receipt] | None = None
    ) -> None:
        self._sign = sign
        self._database = database
        self._outbox = outbox
        self._boot_id = read_boot_id()
        self._commands = JsonStore(database, "commands", HeldCommand)
        self._moments = JsonStore(database, "command time", _Moment)
        self._held = tuple(sorted(self._commands.load().values(), key=lambda held: held.command.issued_at))
        self._moment = self._moments.load().get("last") or _Moment(None, SteadyClock(), TriggerState())
        self._file = LimitsFile(database.path)
        self._filed = self._newer_copy()
        self._latest = self._filed or _Copy(
            self._held, replace(self._moment, book_id=self._moment.book_id or new_id())
        )

    def _newer_copy(self) -> _Copy | None:
        """At the same revision the file's commands count, since only they have a checksum."""
        stored, copies = self._moment, []
        for content in self._file.read():
            with contextlib.suppress(ValidationError):
                copies.append(LIMITS_COPY.validate_json(content))
        own = [each for each in copies if stored.book_id in ("", each.moment.book_id)]
        newest = max(own, key=lambda each: each.moment.revision, default=None)
        if newest is None or newest.moment.revision < stored.revision:
            return None
        return replace(newest, moment=stored) if newest.moment.revision == stored.revision else newest

    @property
    def is_filed(self) -> bool:
        """Whether the commands would outlast a restart without the database."""
        return self._filed is self._latest

    def load(self) -> CommandBook:
        moment = self._latest.moment
        held, clock = tuple(held.at_rest() for held in self._latest.held), moment.clock
        if self._boot_id is None or self._boot_id != moment.boot_id:
            # From here on a correction of the clock is time that has really passed.
            held, clock = tuple(replace(each, is_timed=False) for each in held), SteadyClock(clock.now)
        return CommandBook(held, clock, moment.circumstances)

    def save(self, book: CommandBook) -> None:
        """Raises StoreError; the next call then writes what this one could not."""
        moment = replace(
            self._latest.moment, boot_id=self._boot_id, clock=book.clock, circumstances=book.circumstances
        )
        # The timers of a watch on the devices change often, and start anew after a restart anyway.
        held = tuple(each.at_rest() for each in book.held)
        if held != self._latest.held or not self.is_filed:
            moment = self._file_commands(held, moment)
        if held != self._held or self._is_news(moment):
            with self._database.transaction():
                self._save_commands(held, book.clock)
                self._moments.put("last", moment)
            self._held, self._moment = held, moment

    def _file_commands(self, held: tuple[HeldCommand, ...], moment: _Moment) -> _Moment:
        """First, and whatever becomes of the database."""
        if held != self._latest.held:
            # After a failed write the same file is tried again, so that the other stays whole.
            moment = replace(moment, revision=moment.revision + (1 if self.is_filed else 2))
        self._latest = _Copy(held, moment)
        with contextlib.suppress(OSError):
            self._file.write(moment.revision, LIMITS_COPY.dump_json(self._latest))
            self._filed = self._latest
        return moment

    def _is_news(self, moment: _Moment) -> bool:
        old, new = self._moment.clock, moment.clock
        every = _NOTE_TIME_EVERY if moment.circumstances.grid_w is None else _NOTE_TIME_UNDER_LIMIT_EVERY
        return (
            replace(moment, clock=old) != self._moment
            or (old.skew, old.is_confirmed) != (new.skew, new.is_confirmed)
            or abs(new.now - old.now) >= every
        )

    def _save_commands(self, book: tuple[HeldCommand, ...], clock: SteadyClock) -> None:
        before = {held.command.id: held for held in self._held}
        for held in book:
            old = before.pop(held.command.id, None)
            if held != old:
                self._commands.put(held.command.id, held)
            if held.wants_receipts and (old is None or old.step != held.step):
                self._issue(held.receipt(clock.now))
        for forgotten in before:
            self._commands.remove(forgotten)

    def _issue(self, receipt: Receipt) -> None:
        """Every receipt leaves the box here, in the transaction that stores what it reports."""
        self._outbox.add(topics.RECEIPT, self._sign(receipt) if self._sign else receipt)
