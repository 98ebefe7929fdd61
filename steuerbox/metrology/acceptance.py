"""The installer's deliberate step after a change of code or parameters. The box must be stopped."""

import contextlib
from collections.abc import Iterator

from steuerbox.config.box import BoxConfig
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.seal import Seal
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox


def read_seal(config: BoxConfig) -> Seal:
    with _opened(config) as metrology:
        return metrology.seal()


def accept_changes(config: BoxConfig, by: str, reason: str) -> tuple[Seal, str | None]:
    """Also says what had changed."""
    with _opened(config) as metrology:
        seal = metrology.seal()
        if (change := seal.mismatch) is not None:
            metrology.sign_waiting()  # what was measured under the broken seal is signed as such
            seal.accept(by, reason)
    return seal, change


def accept_upgrade(config: BoxConfig, earlier_sha256: str, by: str, reason: str) -> tuple[Seal, str | None]:
    """Accepts new code and nothing else. What waits to be signed stays billable, as after a signed update."""
    with _opened(config) as metrology:
        seal = metrology.seal()
        if (change := seal.mismatch) is not None:
            seal.accept_upgrade(earlier_sha256, by, reason)
    return seal, change


@contextlib.contextmanager
def _opened(config: BoxConfig) -> Iterator[Metrology]:
    """Raises Failure while the box runs."""
    with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
        metrology = Metrology(config, database, Outbox(database))
        with contextlib.closing(metrology.key):
            yield metrology
