"""The box's own evidence."""

import asyncio
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.evidence import Sample, SignedText
from steuerbox.api.access import TheBox
from steuerbox.store.evidence import EvidenceStore
from steuerbox_web.auth import require_role
from steuerbox_web.evidence import BoxIntervention, Selection, evidence_router
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry

NAVIGATION = [NavEntry(N_("Evidence"), "/evidence", icon="shield", order=70, roles=("owner",))]


@dataclass(frozen=True)
class _BoxArchive:
    box_id: str
    store: EvidenceStore

    async def interventions(self, chosen: Selection, limit: int, offset: int) -> list[BoxIntervention]:
        if chosen.box not in (None, self.box_id):
            return []
        await _let_the_cycle_run()
        found = self.store.interventions(limit, offset, only=chosen.id, start=chosen.start, end=chosen.end)
        return [
            BoxIntervention(
                box=self.box_id,
                signature="signed" if self.store.is_signed(each.id) else "unsigned",
                **dict(each),
            )
            for each in found
        ]

    async def samples(self, of: BoxIntervention, start: datetime, limit: int) -> list[Sample]:
        await _let_the_cycle_run()
        return self.store.samples(of.id, start, limit)

    async def reports(self, of: BoxIntervention, limit: int, offset: int) -> list[SignedText]:
        await _let_the_cycle_run()
        return self.store.reports(of.id, limit, offset)


async def _let_the_cycle_run() -> None:
    """A long export reads in batches, on the event loop."""
    await asyncio.sleep(0)


async def _archive(box: TheBox) -> _BoxArchive:
    return _BoxArchive(box.config.id, box.evidence)


router = evidence_router(_archive, require_role("owner"), is_fleet=False)
