"""Stores what the cycle has changed, together with the receipts that report it."""

from dataclasses import dataclass
from datetime import datetime

from clscore.messages import topics
from clscore.messages.commands import Receipt
from clscore.times import Instant
from steuerbox.control.charges import Bay, Charge
from steuerbox.control.commands import CommandBook, HeldCommand
from steuerbox.control.cycle import ControlState
from steuerbox.control.metering import Counter
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox
from steuerbox.store.shelf import Shelf

# Spares the memory card. The wallbox's counter makes up for what a power cut loses.
_PROGRESS_EVERY_S = 60.0


@dataclass(frozen=True)
class StoredBay:
    plugged: bool
    charge: Charge | None
    counter: Counter | None

    @property
    def identity(self) -> tuple[bool, str | None, bool]:
        return self.plugged, self.charge.id if self.charge else None, self.counter is None


@dataclass(frozen=True)
class PastCharge:
    charger: str
    charge: Charge
    ended_at: Instant


class ControlStore:
    def __init__(self, database: Database, outbox: Outbox) -> None:
        self._database = database
        self._outbox = outbox
        self._command_shelf = Shelf(database, "commands", HeldCommand)
        self._bay_shelf = Shelf(database, "bays", StoredBay)
        self.past_charges = Shelf(database, "past charges", PastCharge)
        held = sorted(self._command_shelf.load().values(), key=lambda held: held.command.issued_at)
        self._commands = CommandBook(tuple(held))
        self._bays = self._bay_shelf.load()
        self._running = {name: bay.charge for name, bay in self._bays.items()}
        self._saved_at_s = 0.0

    def load(self) -> ControlState:
        bays = {name: Bay(bay.plugged, bay.charge, bay.counter) for name, bay in self._bays.items()}
        return ControlState(self._commands, bays)

    def save(self, state: ControlState, now: datetime, *, with_progress: bool = False) -> None:
        """Raises StoreError; the next call then writes what this one could not."""
        now_s = state.monotonic_s or 0.0
        with_progress = with_progress or now_s - self._saved_at_s >= _PROGRESS_EVERY_S
        changed = {}
        for name, live in state.bays.items():
            bay, old = StoredBay(live.plugged, live.charge, live.counter), self._bays.get(name)
            if old is None or old.identity != bay.identity or (with_progress and old != bay):
                changed[name] = bay
        if changed or state.commands is not self._commands:
            with self._database.transaction():
                self._save_commands(state.commands, now)
                for name, bay in changed.items():
                    self._save_bay(name, bay, now)
            self._commands = state.commands
            self._bays |= changed
        if with_progress:
            self._saved_at_s = now_s
        self._running = {name: bay.charge for name, bay in state.bays.items()}

    def _save_commands(self, book: CommandBook, now: datetime) -> None:
        before = {held.command.id: held for held in self._commands.held}
        for held in book.held:
            old = before.pop(held.command.id, None)
            if held != old:
                self._command_shelf.put(held.command.id, held)
            if held.wants_receipts and (old is None or old.step != held.step):
                receipt = Receipt(
                    command_id=held.command.id,
                    outcome=held.outcome,
                    step=held.step,
                    at=now,
                    detail=held.detail,
                )
                self._outbox.add(topics.RECEIPT, receipt)
        for forgotten in before:
            self._command_shelf.remove(forgotten)

    def _save_bay(self, name: str, bay: StoredBay, now: datetime) -> None:
        self._bay_shelf.put(name, bay)
        last = self._running.get(name)
        if last is not None and last.energy_wh > 0 and (bay.charge is None or bay.charge.id != last.id):
            self.past_charges.put(last.id, PastCharge(name, last, now))
