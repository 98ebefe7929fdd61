"""Lets the updater see the box, and gives it a step after each cycle and each piece."""

import asyncio
import logging
import os
import signal
from pathlib import Path

from clscore import __version__
from clscore.messages.updates import Piece, UpdateOffer
from clscore.mqtt import Publication
from steuerbox.control.cycle import Decision
from steuerbox.metrology.core import Metrology
from steuerbox.model.problems import Problems
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import LinkState
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox
from steuerbox.updates.slots import FOLDER_VARIABLE, KEYS_VARIABLE, UpdateFolder
from steuerbox.updates.updater import Installation, Pace, Updater

log = logging.getLogger(__name__)

PACE = Pace()
# Gateways close channels every few minutes, which is no fault.
_RECONNECT_S = 10.0


class Updates:
    def __init__(
        self, database: Database, outbox: Outbox, metrology: Metrology, problems: Problems, link: LinkState
    ) -> None:
        self.metrology = metrology
        self._problems = problems
        self._link = link
        self.version, self.database, self.outbox = __version__, database, outbox
        self._seen: tuple[Snapshot, Decision] | None = None
        self._linked_at_s: float | None = None
        self._due = asyncio.Event()
        folder, keys = os.environ.get(FOLDER_VARIABLE), os.environ.get(KEYS_VARIABLE)
        installation = Installation(UpdateFolder(Path(folder)), Path(keys)) if folder and keys else None
        self.updater = Updater(self, installation, PACE)

    def is_busy(self) -> bool:
        """Also under a grid limit, which a restart must not lift, and while a withdrawal could not arrive."""
        if self._seen is None or not self._is_linked() or self.metrology.open_chargers:
            return True
        snapshot, decision = self._seen
        return (
            decision.grid.max_w is not None
            or any(point.plugged and point.charge for point in decision.state.charge_points.values())
            or any((reading.power_w or 0) > FLOWING_W for reading in snapshot.chargers.values())
        )

    def faults(self) -> dict[str, str]:
        found = dict(self._problems)
        if not self._is_linked():
            found["link"] = f"no link to the backend: {self._link.problem or 'not connected yet'}"
        for name, reading in self._seen[0].chargers.items() if self._seen else ():
            if not reading.online:
                found[f"charger {name}"] = f"the wallbox {name} does not answer"
        return found

    def restart(self) -> None:
        log.info("restarting, to switch releases")
        signal.raise_signal(signal.SIGTERM)

    def _is_linked(self) -> bool:
        if self._seen is None or self._linked_at_s is None:
            return False
        return self._seen[0].monotonic_s - self._linked_at_s < _RECONNECT_S

    def take_offer(self, document: UpdateOffer) -> None:
        self.updater.offer = document.offer

    def take_piece(self, arrived: Publication) -> None:
        self.updater.take(Piece.decode(arrived.payload))
        self._due.set()

    def see(self, snapshot: Snapshot, decision: Decision) -> None:
        if self._seen is None or not self.updater.is_idle:
            self._due.set()
        self._seen = snapshot, decision
        if self._link.connected:
            self._linked_at_s = snapshot.monotonic_s

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            before = self.updater.attempt
            with self._problems.guarded("updates"):
                await self.updater.advance()
            if (attempt := self.updater.attempt) is not None and attempt != before:
                log.info("update: %s", attempt.step)
