"""The certificates on a box's way to the backend."""

from fastapi import APIRouter
from sqlalchemy import Connection, select

from clscore.messages.certificates import Certificate
from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, VisibleBox
from emt_backend.boxes.sections import BoxSection
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.gateways.tables import certificates
from steuerbox_web.i18n import N_

router = APIRouter(prefix="/api/v1/boxes/{box_id}", tags=["boxes"], dependencies=[EVERY_ROLE])


@router.get("/certificates")
async def get_certificates(fleet: TheFleet, box_id: VisibleBox) -> dict[str, Certificate]:
    """Under `box`, `box-next`, `gateway-han`, `gateway-wan` and `emt`, as far as they have been seen."""
    return await fleet.database.read(_of_box, box_id)


def _of_box(connection: Connection, box_id: str) -> dict[str, Certificate]:
    rows = connection.execute(select(certificates).where(certificates.c.box_id == box_id)).mappings()
    return {row["purpose"]: Certificate.model_validate(dict(row)) for row in rows}


async def _section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, object] | None:
    held = await fleet.database.read(_of_box, box_id)
    return {"held": held, "checked_at": utc_now()} if held else None


BOX_SECTIONS = [BoxSection("certificates", N_("Certificates"), "trust/certificates.html", _section, order=70)]
