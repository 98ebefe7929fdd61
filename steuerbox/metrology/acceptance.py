"""The installer's deliberate step after a change of code or parameters."""

import contextlib

from steuerbox.config.box import BoxConfig
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.seal import Seal
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox


def accept_changes(config: BoxConfig, by: str, reason: str) -> tuple[Seal, str | None]:
    """Also says what had changed. Raises Failure while the box runs."""
    with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
        metrology = Metrology(config, database, Outbox(database))
        with contextlib.closing(metrology.key):
            seal = metrology.seal()
            if (change := seal.mismatch) is not None:
                metrology.sign_waiting()  # what was measured under the broken seal is signed as such
                seal.accept(by, reason)
    return seal, change
