"""Records every intervention, and forgets it once it need no longer be kept."""

from steuerbox.control.cycle import Decision
from steuerbox.control.grid.evidence import observed
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.store.evidence import EvidenceStore

_TIDY_EVERY_S = 86400.0


def attach(box: Box) -> EvidenceStore:
    store = EvidenceStore(box.database, box.outbox)
    tidy_at_s = 0.0

    def record_evidence(snapshot: Snapshot, decision: Decision) -> None:
        nonlocal tidy_at_s
        book = decision.state.commands
        store.save(observed(store.running, book, decision.grid, decision.compliance))
        if book.clock.is_confirmed and snapshot.monotonic_s >= tidy_at_s:
            tidy_at_s = snapshot.monotonic_s + _TIDY_EVERY_S
            store.forget_old(book.clock.now)

    box.after_cycle.append(record_evidence)
    return store
