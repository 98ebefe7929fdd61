"""Stores the command book, together with the receipts that report its changes.

A receipt is born here, from the difference between the stored command and the new one, and in the transaction
that stores it. If it were sent first, a power cut could leave the grid operator with an `applied` for a limit
that the box has forgotten. If it were added afterwards, a power cut could leave a limit that nobody hears of.

An entry that cannot be read never lifts a limit: its twin in the other place counts, or what is left of it.
"""

import contextlib
import json
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from clscore.garbage import without_garbage_collection
from clscore.messages import topics
from clscore.messages.base import new_id
from clscore.messages.commands import Receipt
from clscore.times import read_boot_id, utc_now
from steuerbox.control.grid.book import CommandBook
from steuerbox.model.clock import SteadyClock
from steuerbox.model.commands import HeldCommand, TriggerState
from steuerbox.store.command_texts import CommandTexts
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.limits_file import LimitsFile
from steuerbox.store.outbox import Outbox
from steuerbox.store.rescue import fields_of, read_as, rescued_circumstances, rescued_commands

log = logging.getLogger(__name__)

_FILES = "limits files"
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
_MOMENT = TypeAdapter(_Moment)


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
        self._file = LimitsFile(database.path)
        # Schedules can have 200,000 levels, which the collector would go through again and again.
        with without_garbage_collection():
            self._held = _in_order(self._commands.load().values())
        self._texts = CommandTexts(self._held)
        self._damaged = self._commands.damaged()
        stored = self._moments.load().get("last")
        self._moment = stored or _Moment(None, SteadyClock(), TriggerState())
        self._filed: _Copy | None = None
        self._latest = self._recovered(stored)
        self._note_safe_limit(self._latest.held)

    def _recovered(self, stored: _Moment | None) -> _Copy:
        """From the database or a limits file, whichever is newer, and with what can be rescued."""
        texts = [] if stored else list(self._moments.damaged().values())
        moment = _rescued_moment(fields_of(texts[0]), self._held) if texts else self._moment
        copies = [self._read_copy(content) for content in self._file.read()]
        own = [each for each in copies if moment.book_id == "" or each.moment.book_id in ("", moment.book_id)]
        newest = max(own, key=lambda each: each.moment.revision, default=None)
        if newest is None or newest.moment.revision < moment.revision:
            held = self._rescued(self._damaged, self._held, newest.held if newest else ())
            if self._file.is_garbled() and (self._database.has_lost_rows or not (stored or texts)):
                self._database.unreadable.add(_FILES)
                held = self._rescued({_FILES: ""}, held)
            return _Copy(held, replace(moment, book_id=moment.book_id or new_id()))
        # At the same revision the file's commands count, since only they have a checksum.
        if texts:
            # Which of the two is newer may be lost, so what only the database holds counts too.
            filed = {each.command.id for each in newest.held}
            held = (*newest.held, *(each for each in self._held if each.command.id not in filed))
            moment = replace(moment, book_id=newest.moment.book_id, revision=newest.moment.revision)
            return _Copy(self._rescued(self._damaged, held), moment)
        self._filed = replace(newest, moment=moment) if newest.moment.revision == moment.revision else newest
        return self._filed

    def _read_copy(self, content: bytes) -> _Copy:
        with contextlib.suppress(ValidationError):
            rest, known = self._texts.without_known(content)
            copy = LIMITS_COPY.validate_json(rest)
            filed = (replace(it, command=known.get(it.command.id, it.command)) for it in copy.held)
            return replace(copy, held=tuple(filed))
        self._database.unreadable.add(_FILES)
        fields, whole, damaged = fields_of(content), [], {}
        entries = fields.get("held")
        for number, entry in enumerate(entries if isinstance(entries, list) else [None]):
            if (held := read_as(HeldCommand, entry)) is not None:
                whole.append(held)
            else:
                key = fields_of(fields_of(entry).get("command")).get("id", number)
                damaged[str(key)] = json.dumps(entry)
        rescued = self._rescued(damaged, whole, self._held)
        moment = fields_of(fields.get("moment"))
        return _Copy(rescued, read_as(_Moment, moment) or _rescued_moment(moment, rescued))

    def _rescued(
        self, damaged: dict[str, str], whole: Iterable[HeldCommand], elsewhere: Iterable[HeldCommand] = ()
    ) -> tuple[HeldCommand, ...]:
        """`whole`, and for each damaged entry its twin from `elsewhere`, or else what is left of it."""
        # A safe limit that has ended is forgotten, since it may be needed again.
        book = {each.command.id: each for each in whole if each.is_open or not each.stands_in_for}
        twins = {each.command.id: each for each in elsewhere}
        last_known = self._moment.clock.now if self._moment.book_id else utc_now()
        now = max([last_known, *(each.received_at for each in book.values())])
        found = []
        for key, text in damaged.items():
            log.error("the stored command %s cannot be read: %.2000s", key, text)
            if key not in book:
                found += [twins[key]] if key in twins else rescued_commands(key, text, now)
        everything = [*book.values(), *found]
        for each in found:
            # That it had ended may be what was lost, and a stale command can outrank a limit.
            is_over = any(
                it.source == each.source and it.command.supersedes(each.command) for it in everything
            )
            book.setdefault(each.command.id, replace(each, is_open=False) if is_over else each)
        return _in_order(book.values())

    def _note_safe_limit(self, held: tuple[HeldCommand, ...]) -> None:
        self._database.has_safe_limit = any(each.is_safe_limit for each in held)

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
        self._note_safe_limit(held)
        if held != self._latest.held or not self.is_filed:
            moment = self._file_commands(held, moment)
        if held != self._held or self._damaged or self._is_news(moment):
            with self._database.transaction():
                for key in self._damaged:  # `held` has what was left of them
                    self._commands.remove(key)
                self._save_commands(held, book.clock)
                self._moments.put("last", moment)
            self._held, self._moment, self._damaged = held, moment, {}

    def _file_commands(self, held: tuple[HeldCommand, ...], moment: _Moment) -> _Moment:
        """First, and whatever becomes of the database."""
        if held != self._latest.held:
            # After a failed write the same file is tried again, so that the other stays whole.
            moment = replace(moment, revision=moment.revision + (1 if self.is_filed else 2))
        self._latest = _Copy(held, moment)
        content = b'{"held":%b,"moment":%b,"v":1}' % (self._texts.listed(held), _MOMENT.dump_json(moment))
        with contextlib.suppress(OSError):
            self._file.write(moment.revision, content)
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
                self._commands.put_json(held.command.id, self._texts.entry(held))
            if held.wants_receipts and (old is None or old.step != held.step):
                self._issue(held.receipt(clock.now))
        for forgotten in before:
            self._commands.remove(forgotten)

    def _issue(self, receipt: Receipt) -> None:
        """Every receipt leaves the box here, in the transaction that stores what it reports."""
        self._outbox.add(topics.RECEIPT, self._sign(receipt) if self._sign else receipt)


def _in_order(held: Iterable[HeldCommand]) -> tuple[HeldCommand, ...]:
    return tuple(sorted(held, key=lambda each: each.command.issued_at))


def _rescued_moment(fields: dict[str, Any], held: tuple[HeldCommand, ...]) -> _Moment:
    """As after a power cut. Time goes on from the last that is known, so that what had begun stays begun."""
    times = [
        read_as(datetime, fields_of(fields.get("clock")).get("now")),
        *(each.received_at for each in held),
    ]
    known = [each for each in times if each is not None and each.tzinfo]
    return _Moment(
        None,
        SteadyClock(max(known)) if known else SteadyClock(),
        rescued_circumstances(fields_of(fields.get("circumstances"))),
        read_as(str, fields.get("book_id")) or "",
        read_as(int, fields.get("revision")) or 0,
    )
