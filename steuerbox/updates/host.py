"""Lets the updater see the box, and gives it a step after each cycle and each piece."""

import asyncio
import logging
import os
import signal
from pathlib import Path

from clscore import __version__
from clscore.errors import Failure
from clscore.messages.updates import OFFER_TOPIC, PIECE_TOPIC, Piece, UpdateOffer
from clscore.mqtt import Publication
from steuerbox.control.cycle import Decision
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.recording import Recording
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.updates.slots import FOLDER_VARIABLE, KEYS_VARIABLE, UpdateFolder
from steuerbox.updates.updater import Installation, Pace, Updater

log = logging.getLogger(__name__)

PACE = Pace()
# Gateways close channels every few minutes, which is no fault.
_RECONNECT_S = 10.0


class Updates:
    def __init__(self, box: Box) -> None:
        self._box = box
        self.version, self.database, self.outbox = __version__, box.database, box.outbox
        self._seen: tuple[Snapshot, Decision] | None = None
        self._linked_at_s: float | None = None
        self._due = asyncio.Event()
        folder, keys = os.environ.get(FOLDER_VARIABLE), os.environ.get(KEYS_VARIABLE)
        installation = Installation(UpdateFolder(Path(folder)), Path(keys)) if folder and keys else None
        self.updater = Updater(self, installation, PACE)
        box.follow(OFFER_TOPIC, UpdateOffer, self._take_offer)
        box.conversation.handle(PIECE_TOPIC, self._take_piece)
        box.after_cycle.append(self._see)
        box.jobs.append(self._run)

    @property
    def metrology(self) -> Metrology:
        records = self._box.feature(Recording)
        assert records is not None
        return records.metrology

    def is_busy(self) -> bool:
        """Also under a grid limit, which a restart must not lift, and while a withdrawal could not arrive."""
        if self._seen is None or not self._is_linked() or self.metrology.open_chargers:
            return True
        snapshot, decision = self._seen
        return (
            decision.grid.max_w is not None
            or any(bay.plugged and bay.charge for bay in decision.state.charge_points.values())
            or any((reading.power_w or 0) > FLOWING_W for reading in snapshot.chargers.values())
        )

    def faults(self) -> dict[str, str]:
        found = dict(self._box.problems)
        if not self._is_linked():
            found["link"] = f"no link to the backend: {self._box.link.problem or 'not connected yet'}"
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

    def _take_offer(self, document: UpdateOffer) -> None:
        self.updater.offer = document.offer

    def _take_piece(self, arrived: Publication) -> None:
        self.updater.take(Piece.decode(arrived.payload))
        self._due.set()

    def _see(self, snapshot: Snapshot, decision: Decision) -> None:
        if self._seen is None or not self.updater.is_idle:
            self._due.set()
        self._seen = snapshot, decision
        if self._box.link.connected:
            self._linked_at_s = snapshot.monotonic_s

    async def _run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            before = self.updater.attempt
            try:
                await self.updater.advance()
                self._box.problems.pop("updates", None)
            except Exception as error:
                if str(error) != self._box.problems.get("updates"):
                    is_expected = isinstance(error, Failure | OSError)
                    log.error(
                        "control goes on, but the update is held up: %s", error, exc_info=not is_expected
                    )
                self._box.problems["updates"] = str(error)
            if (attempt := self.updater.attempt) is not None and attempt != before:
                log.info("update: %s", attempt.step)


def attach(box: Box) -> Updates:
    return Updates(box)
