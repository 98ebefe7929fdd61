"""The fleet's evidence."""

from dataclasses import dataclass
from datetime import datetime

from clscore.messages.evidence import Sample, SignedText
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, TheCaller
from emt_backend.boxes.sections import BoxSection
from emt_backend.commands.evidence import find_interventions, find_samples
from emt_backend.commands.signed_evidence import find_reports
from emt_backend.core.database import Database
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from steuerbox_web.evidence import BoxIntervention, Selection, evidence_router
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry

_ON_A_BOX_PAGE = 5

NAVIGATION = [NavEntry(N_("Evidence"), "/evidence", icon="shield", order=40)]


@dataclass(frozen=True)
class _FleetArchive:
    database: Database
    caller: Caller

    async def interventions(self, chosen: Selection, limit: int, offset: int) -> list[BoxIntervention]:
        return await self.database.read(find_interventions, self.caller, chosen, limit, offset)

    async def samples(self, of: BoxIntervention, start: datetime, limit: int) -> list[Sample]:
        return await self.database.read(find_samples, of, start, limit)

    async def reports(self, of: BoxIntervention, limit: int, offset: int) -> list[SignedText]:
        return await self.database.read(find_reports, of, limit, offset)


async def _archive(fleet: TheFleet, caller: TheCaller) -> _FleetArchive:
    return _FleetArchive(fleet.database, caller)


async def _latest(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, object] | None:
    found = await _FleetArchive(fleet.database, caller).interventions(Selection(box_id), _ON_A_BOX_PAGE, 0)
    return {"interventions": found, "is_fleet": False} if found else None


BOX_SECTIONS = [BoxSection("evidence", N_("Evidence"), "evidence/box.html", _latest, order=40)]
router = evidence_router(_archive, EVERY_ROLE, is_fleet=True)
